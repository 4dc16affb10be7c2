//! Counts each path's instructions and calls with callgrind, and compares them with a baseline.

use std::collections::BTreeMap;
use std::env::consts::{ARCH, OS};
use std::hint::black_box;
use std::path::Path as FilePath;
use std::process::{self, Command};
use std::{env, fs, io};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::operations::{OPERATIONS, PATHS, Path};
use crate::table::{Style, Table};

/// The committed baseline.
pub const BASELINE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/instructions.json");

/// How far a count may grow beyond its baseline.
const TOLERANCE: f64 = 1.1;

/// The calls per operation that an inlined path may make, for its occasional slow path.
const STRAY_CALLS: f64 = 0.05;

/// Instructions per operation, by platform and then by path.
type Baseline = BTreeMap<String, BTreeMap<String, f64>>;

/// One path's counts, for one operation and its share of the loop.
#[derive(Serialize)]
pub struct Count {
    path: &'static str,
    title: &'static str,
    instructions: f64,
    calls: f64,
    baseline: Option<f64>,
    /// Why the path fails the check, if it does.
    pub fault: Option<&'static str>,
}

/// Callgrind collects only while this function runs.
#[inline(never)]
fn counted_by_callgrind(run: &mut dyn FnMut()) {
    black_box(run)();
    black_box(()); // Keeps the call from becoming a jump.
}

/// Runs one path in this process, which callgrind is watching.
pub fn probe(name: &str) -> Result<()> {
    let path = PATHS.iter().find(|path| path.name == name).context("no such path")?;
    (path.run)(&mut counted_by_callgrind);
    Ok(())
}

/// The instructions and the calls in a callgrind profile.
fn totals(profile: &str) -> Option<(u64, u64)> {
    let numbers = |prefix: &'static str| {
        let lines = profile.lines().filter_map(move |line| line.strip_prefix(prefix));
        lines.filter_map(|rest| rest.split_whitespace().next()?.parse::<u64>().ok())
    };
    let instructions = numbers("totals:").next().filter(|&total| total >= OPERATIONS)?;
    Some((instructions, numbers("calls=").sum()))
}

/// The instructions and calls of one operation of `path`.
fn profile(path: &Path) -> Result<(f64, f64)> {
    let program = env::current_exe()?;
    let file = program.with_file_name(format!("callgrind.{}.out", process::id()));
    let output = Command::new("valgrind")
        .args(["--tool=callgrind", "--quiet", "--toggle-collect=*counted_by_callgrind*"])
        .arg("--zero-before=*counted_by_callgrind*")
        .arg(format!("--callgrind-out-file={}", file.display()))
        .arg(&program)
        .args(["probe", path.name])
        .output()
        .context("cannot run valgrind; is it installed?")?;
    let text = fs::read_to_string(&file);
    _ = fs::remove_file(&file);
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "callgrind failed on {}:\n{errors}", path.name);
    let (instructions, calls) = totals(&text?).context("callgrind counted nothing")?;
    let each = |total| (total as f64 / OPERATIONS as f64 * 100.0).round() / 100.0;
    Ok((each(instructions), each(calls)))
}

fn judge(
    path: &Path,
    instructions: f64,
    calls: f64,
    baseline: Option<f64>,
) -> Option<&'static str> {
    match baseline {
        None => Some("no baseline"),
        Some(baseline) if instructions > baseline * TOLERANCE => Some("grew by over a tenth"),
        Some(_) if path.inlined && calls > STRAY_CALLS => Some("not inlined"),
        Some(_) => None,
    }
}

/// Counts every path and judges it against the baseline in `file`, after rewriting that if asked.
pub fn count(file: &FilePath, update: bool) -> Result<Vec<Count>> {
    ensure!(!cfg!(debug_assertions), "instruction counts need a --release build");
    let mut baseline: Baseline = match fs::read(file) {
        Err(error) if update && error.kind() == io::ErrorKind::NotFound => Baseline::new(),
        read => read
            .and_then(|bytes| Ok(serde_json::from_slice(&bytes)?))
            .with_context(|| format!("cannot read the baseline {}", file.display()))?,
    };
    let known = baseline.entry(format!("{ARCH}-{OS}")).or_default();
    if update {
        known.clear();
    }
    let mut counts = Vec::new();
    for path in PATHS {
        let (instructions, calls) = profile(path)?;
        if update {
            known.insert(path.name.into(), instructions);
        }
        let baseline = known.get(path.name).copied();
        let fault = judge(path, instructions, calls, baseline);
        counts.push(Count {
            path: path.name,
            title: path.title,
            instructions,
            calls,
            baseline,
            fault,
        });
    }
    if update {
        fs::write(file, serde_json::to_string_pretty(&baseline)? + "\n")
            .with_context(|| format!("cannot write the baseline {}", file.display()))?;
    }
    Ok(counts)
}

/// The counts as a table.
pub fn render(counts: &[Count], style: Style) -> String {
    let mut table = Table::new(1, ["Path", "Instructions", "Baseline", "Calls", "Check"]);
    for count in counts {
        table.push([
            count.title.into(),
            format!("{:.1}", count.instructions),
            count.baseline.map_or("-".into(), |baseline| format!("{baseline:.1}")),
            format!("{:.2}", count.calls),
            count.fault.unwrap_or("ok").into(),
        ]);
    }
    table.render(style)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_calls_and_a_missing_baseline_each_fail() {
        let path = PATHS.iter().find(|path| path.inlined).unwrap();
        assert_eq!(judge(path, 21.9, 0.0, Some(20.0)), None);
        assert_eq!(judge(path, 22.1, 0.0, Some(20.0)), Some("grew by over a tenth"));
        assert_eq!(judge(path, 20.0, 1.0, Some(20.0)), Some("not inlined"));
        assert_eq!(judge(path, 20.0, 0.0, None), Some("no baseline"));
    }

    #[test]
    fn a_profile_that_missed_the_loop_is_refused() {
        let profile = "calls=3 0\n0 9\ncalls=4 12\n0 9\ntotals: 2000000\n";
        assert_eq!(totals(profile), Some((2_000_000, 7)));
        assert_eq!(totals("totals: 0\n"), None);
    }
}
