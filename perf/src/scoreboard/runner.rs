//! Takes the samples. Each comes from a new process, so that no contestant inherits another's
//! heap, the peak memory is its own, and the median is taken over address-space layouts too.

use std::ffi::OsStr;
use std::io::{IsTerminal, stderr};
use std::num::NonZero;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::panic;
use std::process::{self, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::results::{Board, Entry, Failure, Machine, Outcome};
use super::row::{Contestant, Group, Row, Unit};
use super::{catalogue, from_c};
use crate::allocator::MIMALLOC_VARIABLE;
use crate::harness::{Load, Sample};
use crate::system;
use crate::workloads::{OURS, cycles};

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
    /// Samples of each contestant, of which the median is shown [default: 7, or 1 for memory and
    /// the slowest rows]
    #[arg(long, value_name = "N")]
    pub samples: Option<NonZero<usize>>,
    /// Take 3 samples, unless `samples` says otherwise, and abridge the slowest rows.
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
            if self.brief {
                row.load.count /= row.abridgement;
            }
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
    if row.group == Group::Cycles {
        // A collector that hangs is ended by the alarm, and one that crashes leaves no core file.
        // SAFETY: the limit is a valid `rlimit`, and `alarm` has no preconditions.
        unsafe {
            libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
            libc::alarm(time_limit(count));
        }
    }
    if row.unit == Unit::Nanoseconds && row.warm_up {
        // Warm the caches, the branch predictors and the allocator.
        run(Load { count: count.div_ceil(4), ..row.load });
    }
    let sample = run(Load { count, ..row.load });
    Ok(Answer { sample, peak_bytes: system::peak_resident_bytes() })
}

/// The seconds after which a collector is taken to have hung: over ten times what the slowest needs.
fn time_limit(count: u64) -> u32 {
    let seconds = 10 + count / 50_000;
    (seconds * if cfg!(debug_assertions) { 10 } else { 1 }).try_into().unwrap_or(u32::MAX)
}

/// Says how a worker came to grief, from its status and what it wrote to standard error.
fn diagnose(name: &str, status: ExitStatus, errors: &str) -> Failure {
    let mut from_panic = errors.lines().skip_while(|line| !line.contains("panicked at"));
    let (cause, detail) = if errors.contains("has overflowed its stack") {
        ("overflowed", "it ran out of stack".into())
    } else if status.signal() == Some(libc::SIGALRM) {
        ("hung", "it was stopped at the time limit".into())
    } else if let Some(message) = from_panic.nth(1) {
        (if message.starts_with(cycles::LEAK) { "leaked" } else { "panicked" }, message.into())
    } else {
        ("crashed", status.to_string())
    };
    Failure { name: name.into(), cause: cause.into(), detail }
}

/// One sample from a new process. Only another cycle collector may fail without ending the run.
fn ask(row: &Row, contestant: &Contestant) -> Result<Result<Answer, Failure>> {
    let mut worker = Command::new(std::env::current_exe()?);
    worker.args(["worker", &row.name, &contestant.name, &row.load.count.to_string()]);
    let variable = OsStr::from_bytes(MIMALLOC_VARIABLE.to_bytes());
    if contestant.mimalloc {
        worker.env(variable, "1");
    } else {
        worker.env_remove(variable);
    }
    let may_fail = row.group == Group::Cycles && !contestant.name.starts_with(OURS);
    let output =
        worker.stderr(if may_fail { Stdio::piped() } else { Stdio::inherit() }).output()?;
    if may_fail && !output.status.success() {
        let errors = String::from_utf8_lossy(&output.stderr);
        return Ok(Err(diagnose(&contestant.name, output.status, &errors)));
    }
    ensure!(output.status.success(), "the worker ended with {}", output.status);
    Ok(Ok(serde_json::from_slice(&output.stdout)?))
}

/// Takes one sample of each contestant, starting with the one at `first`. A peer that fails is
/// added to `failures`, and those that are there already are left out.
fn round(row: &Row, first: usize, failures: &mut Vec<Failure>) -> Result<Vec<Option<Answer>>> {
    let order = row.contestants.iter().cycle().skip(first).take(row.contestants.len());
    let answers = order.map(|contestant| {
        if failures.iter().any(|failure| failure.name == contestant.name) {
            return Ok(None);
        }
        let attempt = || {
            ask(row, contestant)
                .with_context(|| format!("measuring {} on {}", row.name, contestant.name))
        };
        let mut answer = attempt()?;
        for _ in 0..RETAKES {
            if answer.as_ref().is_ok_and(|answer| answer.sample.disturbed) {
                answer = attempt()?;
            }
        }
        Ok(answer.map_err(|failure| failures.push(failure)).ok())
    });
    let mut answers = answers.collect::<Result<Vec<_>>>()?;
    answers.rotate_right(first);
    let checksum = |answer: &Option<Answer>| answer.as_ref().map(|answer| answer.sample.checksum);
    let expected = checksum(&answers[0]).expect("a failure of ours ends the run");
    for (answer, Contestant { name, .. }) in answers.iter().zip(&row.contestants) {
        let found = checksum(answer).unwrap_or(expected);
        ensure!(found == expected, "{}: {name} computed {found}, but {OURS} {expected}", row.name);
    }
    Ok(answers)
}

/// Measures a row, and adds its name to `disturbed` if its medians cannot be trusted. A peer that
/// fails in any round has no entry, and is in `failures`.
fn measure(
    row: &Row,
    samples: usize,
    disturbed: &mut Vec<String>,
    failures: &mut Vec<Failure>,
) -> Result<Vec<Entry>> {
    let mut entries: Vec<_> = row.contestants.iter().map(|entry| Entry::new(&entry.name)).collect();
    let mut spoilt = 0;
    for number in 0..samples {
        // Each round starts one contestant later, so that none is always first.
        let answers = round(row, number % entries.len(), failures)?;
        spoilt += usize::from(answers.iter().flatten().any(|answer| answer.sample.disturbed));
        for (entry, answer) in entries.iter_mut().zip(answers) {
            if let Some(answer) = answer {
                entry.record(answer.sample.value, answer.peak_bytes);
            }
        }
    }
    if 2 * spoilt >= samples {
        disturbed.push(row.name.clone());
    }
    entries.retain(|entry| entry.samples.len() == samples);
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
        (
            rows.iter().any(once),
            "Memory figures, pauses and the slowest rows come from one sample.",
        ),
        (
            plan.brief,
            "The pauses and the three slowest rows of cycles had a part of the stated work.",
        ),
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
        let mut failures = Vec::new();
        let entries = match (row.group, &c_samples) {
            (Group::C, Some(taken)) => from_c::Samples::entries(taken, &row.name)?,
            (Group::C, None) => {
                eprint!("{clear}building and running the C benchmark{end}");
                let taken = from_c::Samples::take(&rows, samples, plan.quick)?;
                c_samples.insert(taken).entries(&row.name)?
            }
            _ => measure(row, if once(row) { 1 } else { samples }, &mut disturbed, &mut failures)?,
        };
        let Row { group, name, title, unit, targets, .. } = row.clone();
        board.rows.push(Outcome { group, name, title, unit, targets, entries, failures });
    }
    eprint!("{clear}");
    if !disturbed.is_empty() {
        let names = disturbed.join(", ");
        board.notes.push(format!("The machine was busy with other work, so distrust: {names}."));
    }
    Ok(board)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_is_named_for_what_the_peer_did() {
        let cause = |status, errors| diagnose("peer", ExitStatus::from_raw(status), errors).cause;
        assert_eq!(cause(libc::SIGABRT, "thread 'a' has overflowed its stack"), "overflowed");
        assert_eq!(cause(libc::SIGALRM, ""), "hung");
        assert_eq!(cause(libc::SIGSEGV, ""), "crashed");
        assert_eq!(cause(101 << 8, "\nthread 'a' panicked at a.rs:1:\nbug\n"), "panicked");
        let leak = format!("thread 'a' panicked at a.rs:1:\n{} 1 of 2", cycles::LEAK);
        assert_eq!(cause(101 << 8, &leak), "leaked");
    }
}
