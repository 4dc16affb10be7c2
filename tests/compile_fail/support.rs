//! Has the compiler check a case and its twin.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

const PRELUDE: &str = "
    #![allow(warnings)]
    use std::{cell::Cell, fmt::Debug, sync::MutexGuard};
    use tallyrc::*;
    fn send<T: Send>() {}
    fn sync<T: Sync>() {}
    /// Can be shared between threads, but not sent.
    type Stays = MutexGuard<'static, u8>;
";

/// Something borrowed does not live long enough, or escapes.
pub const TOO_SHORT: &[&str] = &["E0597", "E0716", "E0521", "E0515", "E0373"];
pub const STILL_BORROWED: &[&str] = &["E0499", "E0502", "E0505", "E0506"];
pub const MOVED: &[&str] = &["E0382"];
pub const UNMET_BOUND: &[&str] = &["E0277", "E0599"];

struct Error {
    code: String,
    text: String,
}

fn errors(library: &Path, body: &str) -> Vec<Error> {
    let output = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!(
        "compile-fail-{}-{:?}",
        std::process::id(),
        std::thread::current().id()
    ));
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args(["-", "--edition=2024", "--crate-type=lib", "--emit=metadata", "--error-format=json"])
        .arg(format!("--extern=tallyrc={}", library.display()))
        .arg(format!("-Ldependency={}", library.parent().unwrap().display()))
        .arg("--out-dir")
        .arg(&output)
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("rustc is not on the path");
    write!(rustc.stdin.take().unwrap(), "{PRELUDE} fn case() {{ {body} }}").unwrap();
    let result = rustc.wait_with_output().unwrap();
    _ = std::fs::remove_dir_all(output);

    let messages = serde_json::Deserializer::from_slice(&result.stderr).into_iter();
    let errors: Vec<_> = messages
        .map(|message: Result<serde_json::Value, _>| message.unwrap())
        .filter(|message| message["level"] == "error")
        .filter(|message| message["code"].is_object() || message["spans"][0].is_object())
        .map(|message| Error {
            code: message["code"]["code"].as_str().unwrap_or("none").into(),
            text: message["rendered"].as_str().unwrap().into(),
        })
        .collect();
    assert_eq!(result.status.success(), errors.is_empty(), "{result:?}");
    errors
}

/// The newest build of the library beside this test that this compiler can read, and that has the
/// features which the cases need.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let beside = std::env::current_exe().unwrap().parent().unwrap().read_dir().unwrap();
    let mut builds: Vec<_> = beside.map(|entry| entry.unwrap().path()).collect();
    builds.retain(|path| {
        let name = path.file_name().unwrap().to_string_lossy();
        name.starts_with("libtallyrc-") && name.ends_with(".rlib")
    });
    builds.sort_by_key(|path| path.metadata().unwrap().modified().unwrap());
    let probe = if cfg!(feature = "cycles") { "use tallyrc::cycles;" } else { "" };
    builds.into_iter().rfind(|path| errors(path, probe).is_empty()).expect("no usable libtallyrc")
});

fn variant(case: &str, bad: bool) -> String {
    let (before, rest) = case.split_once('«').unwrap();
    let (choice, after) = rest.split_once('»').unwrap();
    let choice = choice.split_once('|').unwrap();
    format!("{{ {before}{}{after}; }}\n", if bad { choice.1 } else { choice.0 })
}

#[track_caller]
pub fn rejected(codes: &[&str], cases: impl IntoIterator<Item: AsRef<str>>) {
    rejected_saying("", codes, cases);
}

/// As [`rejected`], for errors in this project's own words: the first must contain `message`.
#[track_caller]
pub fn rejected_saying(message: &str, codes: &[&str], cases: impl IntoIterator<Item: AsRef<str>>) {
    let mut twins = String::new();
    for case in cases {
        twins += &variant(case.as_ref(), false);
        let bad = variant(case.as_ref(), true);
        let errors = errors(&LIBRARY, &bad);
        assert!(!errors.is_empty(), "this compiles: {bad}");
        assert!(errors[0].text.contains(message), "not {message:?}: {}", errors[0].text);
        for error in errors {
            assert!(codes.contains(&&*error.code), "rejected for another reason: {}", error.text);
        }
    }
    if let Some(error) = errors(&LIBRARY, &twins).first() {
        panic!("a twin does not compile: {}", error.text);
    }
}
