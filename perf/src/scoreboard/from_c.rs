//! The rows measured from C. `capi/bench/run` builds the libraries and a C program, and runs it.

use std::env;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::results::Entry;
use crate::workloads::OURS;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../capi/bench/run");

/// One line of the script's output.
#[derive(Deserialize)]
struct Line {
    row: String,
    contender: String,
    ns_per_op: f64,
}

/// The samples of every C row.
pub(super) struct Samples(Vec<Line>);

/// Why the C rows cannot be measured here, if they cannot.
pub(super) fn obstacle() -> Option<String> {
    let compiler = env::var("CC").unwrap_or_else(|_| "cc".into());
    let program = compiler.split_whitespace().next().unwrap_or("cc");
    if Command::new(program).arg("--version").output().is_err() {
        Some(format!("there is no C compiler (`{program}`; set CC to name another)"))
    } else if !Path::new(SCRIPT).exists() {
        Some("they need the source tree that this program was built from".into())
    } else {
        None
    }
}

impl Samples {
    /// Builds and runs the C program.
    pub(super) fn take(samples: usize, quick: bool) -> Result<Self> {
        let output = Command::new(SCRIPT)
            .args(["--samples", &samples.to_string()])
            .args(quick.then_some("--quick"))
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
