//! Takes the samples. Each comes from a new process, so that no contestant inherits another's
//! heap, the peak memory is its own, and the median is taken over address-space layouts too.

use std::ffi::OsStr;
use std::io::{IsTerminal, stderr};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::panic;
use std::process::{self, Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::results::{Board, Entry, Machine, Outcome};
use super::row::{Contestant, Group, Row, Unit};
use super::{catalogue, from_c};
use crate::allocator::MIMALLOC_VARIABLE;
use crate::harness::{Load, Sample};
use crate::system;
use crate::workloads::OURS;

/// How often a disturbed sample is taken again, whichever contestant it belongs to.
const RETAKES: usize = 2;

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
    /// Take 3 samples of the full work, unless `samples` says otherwise.
    #[arg(skip)]
    pub brief: bool,
}

impl Plan {
    /// The rows that the filters select. A filter that selects none is an error.
    pub fn rows(&self) -> Result<Vec<Row>> {
        let matches = |row: &Row, filter: &String| {
            row.names().any(|name| format!("{name}$").contains(filter))
        };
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
    let row =
        rows.iter().find(|row| row.names().any(|name| name == order.row)).context("no such row")?;
    let mut contestants = row.contestants.iter();
    let entry = contestants.find(|entry| entry.name == order.contestant);
    let run = entry.context("no such contestant")?.run;
    // The other threads of a workload would wait for ever for one that panicked.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        report(info);
        process::exit(101);
    }));
    let count = order.count.get();
    if row.unit == Unit::Nanoseconds && row.warm_up {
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

/// Takes one sample of each contestant, starting with the one at `first`.
fn round(row: &Row, first: usize) -> Result<Vec<Answer>> {
    let order = row.contestants.iter().cycle().skip(first).take(row.contestants.len());
    let answers = order.map(|contestant| {
        let attempt = || {
            ask(row, contestant)
                .with_context(|| format!("measuring {} on {}", row.name, contestant.name))
        };
        let mut answer = attempt()?;
        for _ in 0..RETAKES {
            if answer.sample.disturbed {
                answer = attempt()?;
            }
        }
        Ok(answer)
    });
    let mut answers = answers.collect::<Result<Vec<_>>>()?;
    answers.rotate_right(first);
    let expected = answers[0].sample.checksum;
    for (answer, Contestant { name, .. }) in answers.iter().zip(&row.contestants) {
        let found = answer.sample.checksum;
        ensure!(found == expected, "{}: {name} computed {found}, but {OURS} {expected}", row.name);
    }
    Ok(answers)
}

/// Measures a row, and adds its name to `disturbed` if its medians cannot be trusted.
fn measure(row: &Row, samples: usize, disturbed: &mut Vec<String>) -> Result<Vec<Entry>> {
    let mut entries: Vec<_> = row.contestants.iter().map(|entry| Entry::new(&entry.name)).collect();
    let mut spoilt = 0;
    for number in 0..samples {
        // Each round starts one contestant later, so that none is always first.
        let answers = round(row, number % entries.len())?;
        spoilt += usize::from(answers.iter().any(|answer| answer.sample.disturbed));
        for (entry, answer) in entries.iter_mut().zip(answers) {
            entry.record(answer.sample.value, answer.peak_bytes);
        }
    }
    if 2 * spoilt >= samples {
        disturbed.push(row.name.clone());
    }
    Ok(entries)
}

/// Measures the plan's rows, with progress on standard error.
pub fn run(plan: &Plan) -> Result<Board> {
    let mut rows = plan.rows()?;
    let samples = plan.samples.map_or(if plan.quick || plan.brief { 3 } else { 7 }, NonZero::get);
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
    board.notes.extend(from_c::skip_unbuildable(&mut rows));
    let (mut c_samples, mut disturbed) = (None, Vec::new());
    // On a terminal each line of progress replaces the last.
    let (clear, end) = if stderr().is_terminal() { ("\r\x1b[K", "") } else { ("", "\n") };
    for (index, row) in rows.iter().enumerate() {
        eprint!("{clear}[{}/{}] {}{end}", index + 1, rows.len(), row.name);
        let entries = match (row.group, &c_samples) {
            (Group::C, Some(taken)) => from_c::Samples::entries(taken, &row.name)?,
            (Group::C, None) => {
                eprint!("{clear}building and running the C benchmark{end}");
                let taken = from_c::Samples::take(&rows, samples, plan.quick)?;
                c_samples.insert(taken).entries(&row.name)?
            }
            _ => measure(row, if once(row) { 1 } else { samples }, &mut disturbed)?,
        };
        let Row { group, name, title, unit, targets, .. } = row.clone();
        board.rows.push(Outcome { group, name, title, unit, targets, entries });
    }
    eprint!("{clear}");
    if !disturbed.is_empty() {
        let names = disturbed.join(", ");
        board.notes.push(format!("The machine was busy with other work, so distrust: {names}."));
    }
    Ok(board)
}
