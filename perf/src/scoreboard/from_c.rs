//! The rows measured from C. `capi/bench/run` builds the libraries and a C program, and runs it.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::results::Entry;
use super::row::{Group, Row};
use crate::workloads::OURS;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../capi/bench/run");

/// The row whose only peer is written in C++. With no compiler for that, the others lose one peer.
const NEEDS_CPLUSPLUS: &str = "c/retain-release";

/// One line of the script's output.
#[derive(Deserialize)]
struct Line {
    row: String,
    contender: String,
    ns_per_op: f64,
}

/// The samples of every C row.
pub(super) struct Samples(Vec<Line>);

/// Says that the compiler named by `variable`, or else `usual`, is missing, if it is.
fn missing_compiler(language: &str, variable: &str, usual: &str) -> Option<String> {
    let compiler = env::var(variable).unwrap_or_else(|_| usual.into());
    let program = compiler.split_whitespace().next().unwrap_or(usual);
    Command::new(program).arg("--version").output().is_err().then(|| {
        format!("there is no {language} compiler (`{program}`; set {variable} to name another)")
    })
}

/// Why no C row can be measured here, if none can.
fn obstacle() -> Option<String> {
    missing_compiler("C", "CC", "cc").or_else(|| {
        let lost = !Path::new(SCRIPT).exists();
        lost.then(|| "they need the source tree that this program was built from".into())
    })
}

/// Removes the C rows that cannot be measured here, and says why if there were any.
pub(super) fn skip_unbuildable(rows: &mut Vec<Row>) -> Option<String> {
    if rows.iter().any(|row| row.group == Group::C)
        && let Some(obstacle) = obstacle()
    {
        rows.retain(|row| row.group != Group::C);
        return Some(format!("The C rows were skipped: {obstacle}."));
    }
    let index = rows.iter().position(|row| row.name == NEEDS_CPLUSPLUS)?;
    let obstacle = missing_compiler("C++", "CXX", "c++")?;
    rows.remove(index);
    Some(format!("{NEEDS_CPLUSPLUS} was skipped: {obstacle}."))
}

impl Samples {
    /// Builds and runs the programs of the C rows among `rows`.
    pub(super) fn take(rows: &[Row], samples: usize, quick: bool) -> Result<Self> {
        let output = Command::new(SCRIPT)
            .args(["--samples", &samples.to_string()])
            .args(quick.then_some("--quick"))
            .args(rows.iter().filter(|row| row.group == Group::C).map(|row| &row.name))
            .stdin(Stdio::null())
            .output()
            .context("cannot run capi/bench/run")?;
        let errors = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "capi/bench/run ended with {}:\n{errors}", output.status);
        let lines = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
        Ok(Self(lines.collect::<Result<_, _>>().context("cannot read capi/bench/run's output")?))
    }

    /// The figures of one row, tallyrc's first.
    pub(super) fn entries(&self, row: &str) -> Result<Vec<Entry>> {
        let mut entries = vec![Entry::new(OURS)];
        for line in self.0.iter().filter(|line| line.row == row) {
            let known = entries.iter().position(|entry| entry.name == line.contender);
            let index = known.unwrap_or_else(|| {
                entries.push(Entry::new(&line.contender));
                entries.len() - 1
            });
            entries[index].record(line.ns_per_op, 0);
        }
        ensure!(!entries[0].samples.is_empty(), "capi/bench/run did not measure {row}");
        Ok(entries)
    }
}
