//! Takes the samples. Each comes from a new process, so that no contestant inherits another's
//! heap, the peak memory is its own, and the median is taken over address-space layouts too.

use std::ffi::OsStr;
use std::io::{IsTerminal, stderr};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::results::{Board, Entry, Machine, Outcome};
use super::row::{Contestant, Group, Row, Unit};
use super::{catalogue, from_c};
use crate::allocator::MIMALLOC_VARIABLE;
use crate::harness::{Load, Sample};
use crate::system;
use crate::workloads::OURS;

/// Which rows to measure, and how thoroughly.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct Plan {
    /// Measure only rows whose name contains one of these (see `list`); end one with $ to match
    /// the end of the name
    #[arg(value_name = "FILTER")]
    pub filters: Vec<String>,
    /// Measure only tallyrc and the peers that a target names
    #[arg(long)]
    pub targets_only: bool,
    /// Take 3 samples of an eighth of the work: a rough look, not a result
    #[arg(long)]
    pub quick: bool,
    /// Samples of each contestant, of which the median is shown [default: 7, or 1 for memory]
    #[arg(long, value_name = "N")]
    pub samples: Option<NonZero<usize>>,
}

impl Plan {
    /// The rows that the filters select. A filter that selects none is an error.
    pub fn rows(&self) -> Result<Vec<Row>> {
        let matches = |row: &Row, filter: &String| format!("{}$", row.name).contains(filter);
        let mut rows = catalogue::rows();
        for filter in &self.filters {
            ensure!(
                rows.iter().any(|row| matches(row, filter)),
                "no row's name contains `{filter}`; the `list` command shows the names"
            );
        }
        if !self.filters.is_empty() {
            rows.retain(|row| self.filters.iter().any(|filter| matches(row, filter)));
        }
        for row in &mut rows {
            if self.quick {
                row.load.count = row.load.count.div_ceil(8);
            }
            if self.targets_only && !row.targets.is_empty() {
                row.contestants.retain(|entry| {
                    entry.name == OURS || row.targets.iter().any(|target| target.names(&entry.name))
                });
            }
        }
        Ok(rows)
    }
}

/// What a worker process is asked for.
#[derive(clap::Args, Debug)]
pub struct Order {
    /// The row's full name
    row: String,
    /// The contestant's name
    contestant: String,
    /// Repetitions on each thread
    count: NonZero<u64>,
}

/// What a worker process answers.
#[derive(Serialize, Deserialize)]
pub struct Answer {
    sample: Sample,
    peak_bytes: u64,
}

/// Takes one sample in this process.
pub fn work(order: &Order) -> Result<Answer> {
    let rows = catalogue::rows();
    let row = rows.iter().find(|row| row.name == order.row).context("no such row")?;
    let mut contestants = row.contestants.iter();
    let entry = contestants.find(|entry| entry.name == order.contestant);
    let run = entry.context("no such contestant")?.run;
    let count = order.count.get();
    if row.unit == Unit::Nanoseconds {
        // Warm the caches, the branch predictors and the allocator.
        run(Load { count: count.div_ceil(4), ..row.load });
    }
    let sample = run(Load { count, ..row.load });
    Ok(Answer { sample, peak_bytes: system::peak_resident_bytes() })
}

fn ask(row: &Row, contestant: &Contestant) -> Result<Answer> {
    let mut worker = Command::new(std::env::current_exe()?);
    worker.args(["worker", &row.name, &contestant.name, &row.load.count.to_string()]);
    let variable = OsStr::from_bytes(MIMALLOC_VARIABLE.to_bytes());
    if contestant.mimalloc {
        worker.env(variable, "1");
    } else {
        worker.env_remove(variable);
    }
    let output = worker.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the worker ended with {}", output.status);
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn measure(row: &Row, samples: usize) -> Result<Vec<Entry>> {
    let mut entries: Vec<_> = row.contestants.iter().map(|entry| Entry::new(&entry.name)).collect();
    let mut expected = None;
    for round in 0..samples {
        // Each round starts one contestant later, so that none always follows the same other.
        for turn in 0..entries.len() {
            let index = (round + turn) % entries.len();
            let contestant = &row.contestants[index];
            let Answer { sample, peak_bytes } = ask(row, contestant)
                .with_context(|| format!("measuring {} on {}", row.name, contestant.name))?;
            let expected = *expected.get_or_insert(sample.checksum);
            if sample.checksum != expected {
                bail!(
                    "{}: {} computed {}, but {} computed {expected}",
                    row.name,
                    contestant.name,
                    sample.checksum,
                    row.contestants[0].name
                );
            }
            entries[index].record(sample.value, peak_bytes);
        }
    }
    Ok(entries)
}

/// Measures the plan's rows, with progress on standard error.
pub fn run(plan: &Plan) -> Result<Board> {
    let mut rows = plan.rows()?;
    let samples = plan.samples.map_or(if plan.quick { 3 } else { 7 }, NonZero::get);
    let mut board =
        Board { machine: Machine::this(), samples, notes: Vec::new(), rows: Vec::new() };
    let once = |row: &Row| row.once && plan.samples.is_none();
    let caveats = [
        (rows.iter().any(once), "Memory figures and the largest growth row come from one sample."),
        (plan.quick, "Quick mode: an eighth of the stated work, so these are rough figures."),
        (cfg!(debug_assertions), "This is a debug build: use --release for figures that count."),
        (system::cores() < 2, "With one core, the threads of a row take turns and never contend."),
        (system::peak_resident_bytes() == 0, "This system reports no memory figures: they read 0."),
    ];
    board
        .notes
        .extend(caveats.iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_string()));
    if rows.iter().any(|row| row.group == Group::C)
        && let Some(obstacle) = from_c::obstacle()
    {
        board.notes.push(format!("The C rows were skipped: {obstacle}."));
        rows.retain(|row| row.group != Group::C);
    }
    let mut c_samples = None;
    // On a terminal each line of progress replaces the last.
    let (clear, end) = if stderr().is_terminal() { ("\r\x1b[K", "") } else { ("", "\n") };
    for (index, row) in rows.iter().enumerate() {
        eprint!("{clear}[{}/{}] {}{end}", index + 1, rows.len(), row.name);
        let entries = match (row.group, &c_samples) {
            (Group::C, Some(taken)) => from_c::Samples::entries(taken, &row.name)?,
            (Group::C, None) => {
                eprint!("{clear}building and running the C benchmark{end}");
                c_samples.insert(from_c::Samples::take(samples, plan.quick)?).entries(&row.name)?
            }
            _ => measure(row, if once(row) { 1 } else { samples })?,
        };
        let Row { group, name, title, unit, targets, .. } = row.clone();
        board.rows.push(Outcome { group, name, title, unit, targets, entries });
    }
    eprint!("{clear}");
    Ok(board)
}
