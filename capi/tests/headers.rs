//! The generated parts of the headers match the source. `TALLY_UPDATE=1` rewrites them instead.

use std::{env, fs};

use cbindgen::{Builder, Config, DocumentationStyle, Language, Style};

const BEGIN: &str = "/* Generated from ";
const END: &str = "/* End of generated part. */";

/// The C declarations of one source file's public constants, and of its exported functions with the
/// types that they use.
fn declarations(source: &str) -> String {
    let config = Config {
        language: Language::C,
        style: Style::Both,
        no_includes: true,
        usize_is_size_t: true,
        documentation_style: DocumentationStyle::Doxy,
        ..Config::default()
    };
    let bindings = Builder::new().with_config(config).with_src(source).generate();
    let mut text = Vec::new();
    bindings.unwrap_or_else(|error| panic!("{source}: {error}")).write(&mut text);
    let text = String::from_utf8(text).unwrap();
    // cbindgen names the tag only of the structs that it sees; the typedef does for all.
    let untagged = |line: &str| match line.starts_with("typedef struct") {
        true => line.to_owned(),
        false => line.replace("struct tally_", "tally_"),
    };
    let mut lines: Vec<String> = Vec::new();
    for line in text.trim().lines() {
        lines.push(untagged(line));
        // A comment of one line takes one line.
        if let [.., open, only, close] = &lines[..]
            && (open.trim(), close.trim()) == ("/**", "*/")
        {
            let joined = format!("{open}{} */", &only.trim_start()[1..]);
            lines.splice(lines.len() - 3.., [joined]);
        }
    }
    lines.join("\n")
}

fn regenerate(header: &str) -> String {
    let mut output = String::new();
    let mut lines = header.lines();
    while let Some(line) = lines.next() {
        output += &format!("{line}\n");
        if let Some(source) = line.strip_prefix(BEGIN).and_then(|rest| rest.strip_suffix(". */")) {
            assert!(lines.any(|line| line == END), "`{line}` has no `{END}`");
            output += &format!("\n{}\n\n{END}\n", declarations(source));
        }
    }
    output
}

#[test]
fn headers_match_the_source() {
    let mut generated_parts = 0;
    for entry in fs::read_dir("include").unwrap() {
        let path = entry.unwrap().path();
        let committed = fs::read_to_string(&path).unwrap();
        generated_parts += committed.matches(BEGIN).count();
        let fresh = regenerate(&committed);
        if fresh != committed {
            assert!(
                env::var_os("TALLY_UPDATE").is_some(),
                "{} is out of date: run `TALLY_UPDATE=1 cargo test -p tallyrc-capi`",
                path.display()
            );
            fs::write(&path, fresh).unwrap();
        }
    }
    assert_ne!(generated_parts, 0);
}
