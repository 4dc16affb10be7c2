//! What a run found.

use std::error::Error;
use std::fmt;

use serde::Serialize;

use crate::table::{Style, Table};

/// A run in which every check held.
#[derive(Serialize, Debug)]
pub struct Report {
    pub(super) seed: u64,
    pub(super) trials: Vec<Row>,
}

#[derive(Serialize, Debug)]
pub(super) struct Row {
    pub workloads: Vec<String>,
    pub threads: usize,
    pub operations: u64,
    /// Payloads that were made, checked, and destroyed once.
    pub payloads: u64,
    /// Objects that the cycle collector destroyed.
    pub collected: usize,
    #[serde(flatten)]
    pub finding: Finding,
}

/// What a trial measured besides the audit.
#[derive(Serialize, Debug)]
#[serde(tag = "trial", rename_all = "snake_case")]
pub(super) enum Finding {
    Pool,
    Stall {
        /// Retirements that were waiting when the reader woke.
        backlog: usize,
        peak_slab_bytes: usize,
        final_slab_bytes: usize,
    },
    Suspend {
        /// Suspensions in tallyrc, its dependencies or the workload. The others got past each.
        in_program: u64,
        /// At how many different instructions those were.
        instructions: usize,
        /// How many of them were seen to be in the middle of a gather.
        in_gather: u64,
        /// How many were seen to be in a pass of the cycle collector.
        in_pass: u64,
        /// Suspensions, not among those, that held up a workload with `GcCell`s, which are locks.
        behind_locks: u64,
        in_c_library: u64,
        /// Those in the C library that the others did not get past in time.
        held_up: u64,
    },
    Soak {
        threads_started: u64,
        /// Medians of the run's second and last quarters.
        early_resident_bytes: u64,
        late_resident_bytes: u64,
        final_live_objects: usize,
    },
}

pub(super) fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}

impl Finding {
    /// Fills in the figures from after the audit.
    pub fn conclude(&mut self, end: &tallyrc::Stats) {
        match self {
            Self::Stall { final_slab_bytes, .. } => *final_slab_bytes = end.slab_bytes,
            Self::Soak { final_live_objects, .. } => *final_live_objects = end.live_objects,
            Self::Pool | Self::Suspend { .. } => (),
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Pool => f.write_str("pool"),
            Self::Stall { backlog, peak_slab_bytes, final_slab_bytes } => {
                let [peak, end] = [peak_slab_bytes, final_slab_bytes].map(|b| mebibytes(b as u64));
                write!(f, "stalled reader: {backlog} waited; slabs {peak}, then {end}")
            }
            Self::Suspend {
                in_program,
                instructions,
                in_gather,
                in_pass,
                behind_locks,
                in_c_library,
                held_up,
            } => {
                write!(f, "{in_program} stops at {instructions} places, ")?;
                match (in_pass, behind_locks) {
                    (0, 0) => write!(f, "{in_gather} in gathers; "),
                    (_, 0) => write!(f, "{in_pass} in passes; "),
                    _ => write!(f, "{in_pass} in passes; {behind_locks} behind locks; "),
                }?;
                write!(f, "{in_c_library} in libc, {held_up} blocking")
            }
            Self::Soak {
                threads_started,
                early_resident_bytes,
                late_resident_bytes,
                final_live_objects,
            } => {
                let [early, late] = [early_resident_bytes, late_resident_bytes].map(mebibytes);
                write!(
                    f,
                    "soak: {threads_started} threads; resident {early}, then {late}; \
                     {final_live_objects} live objects at the end"
                )
            }
        }
    }
}

impl Report {
    /// A table of the trials, and a closing line.
    pub fn render(&self, style: Style) -> String {
        let mut table = Table::new(2, ["Workload", "Trial", "Threads", "Operations", "Payloads"]);
        for row in &self.trials {
            table.push([
                if let [only] = &row.workloads[..] { only.clone() } else { "mixed".into() },
                row.finding.to_string(),
                row.threads.to_string(),
                row.operations.to_string(),
                row.payloads.to_string(),
            ]);
        }
        format!("{}\n{}\n", table.render(style), self.summary())
    }

    /// The verdict, in one line.
    pub fn summary(&self) -> String {
        let payloads: u64 = self.trials.iter().map(|row| row.payloads).sum();
        format!(
            "Stress passed with seed {}: {payloads} payloads stayed intact and died exactly once.",
            self.seed
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(Style::Text))
    }
}

/// The first check that did not hold, or the first panic.
#[derive(Debug)]
pub struct Failure {
    pub(super) seed: u64,
    pub(super) trial: String,
    pub(super) cause: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "stress failed with --seed {} ({}): {}", self.seed, self.trial, self.cause)
    }
}

impl Error for Failure {}
