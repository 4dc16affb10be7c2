//! Counts the cache lines that a read touches, and how many of them other readers write.
//!
//! valgrind's lackey lists every memory access, those in crossbeam-epoch included. The readers are
//! all alive but take turns, so the count needs no core for each.

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use tallyrc::{Ref, Slot, pin};

use crate::table::{Style, Table};

const LINE: u64 = 64;
/// Enough for a collector to do its periodic work twice.
const READS: usize = 256;
const THREADS: [usize; 2] = [2, 32];
/// Each read's title, and whether it should share a line. `Arc` shows that the count can see one.
const READERS: [(&str, bool); 4] = [
    ("pin + peek", false),
    ("slot load + drop, spread", false),
    ("clone + drop, spread", false),
    ("Arc clone + drop", true),
];

/// A store here starts or ends a reader's turn.
static MARK: AtomicU8 = AtomicU8::new(0);

/// One kind of read among so many threads. The figures are the most for any one of them.
#[derive(Serialize)]
pub struct Lines {
    read: &'static str,
    threads: usize,
    touched: usize,
    written_by_others: usize,
    /// Whether it shares lines when it should not, or the other way round.
    pub fault: bool,
}

/// Runs every kind of read in this process, which lackey is watching.
pub fn probe(threads: usize) {
    // In one write, or the trace would come between its parts.
    let mark = format!("mark {:x}\n", MARK.as_ptr().addr());
    eprint!("{mark}");
    // Spreading at once spares tracing the thousands of reads after which it would happen anyway.
    tallyrc::force_spreading(true);
    let (object, arc) = (Ref::new([1u64; 3]), Arc::new([1u64; 3]));
    let slot = Slot::new(object.clone());
    let reads: [&(dyn Fn() + Sync); READERS.len()] = [
        &|| _ = black_box(slot.peek(&pin())),
        &|| drop(black_box(slot.load())),
        &|| drop(black_box(object.clone())),
        &|| drop(black_box(arc.clone())),
    ];
    let (turn, all) = (Mutex::new(()), Barrier::new(threads));
    let reader = || {
        for read in reads {
            (0..4).for_each(|_| read());
            all.wait();
            let alone = turn.lock();
            // Lets the others get to where they wait, or their accesses would count as ours.
            std::thread::sleep(Duration::from_millis(20));
            MARK.store(1, SeqCst);
            (0..READS).for_each(|_| read());
            MARK.store(0, SeqCst);
            drop(alone);
            all.wait();
        }
    };
    std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(reader)));
}

/// The lines touched in one turn, and whether each was written.
type Turn = BTreeMap<u64, bool>;

fn turns(trace: impl BufRead) -> Result<Vec<Turn>> {
    let (mut turns, mut open, mut mark) = (Vec::new(), None::<Turn>, None);
    for line in trace.lines() {
        let line = line?;
        let mut words = line.split([' ', ',']).filter(|word| !word.is_empty());
        let (kind, address) = (words.next(), words.next());
        let Some(address) = address.and_then(|hex| u64::from_str_radix(hex, 16).ok()) else {
            continue;
        };
        match (kind, &mut open) {
            (Some("mark"), _) => mark = Some(address),
            (Some("S" | "M"), None) if mark == Some(address) => open = Some(Turn::new()),
            (Some("S" | "M"), Some(_)) if mark == Some(address) => turns.extend(open.take()),
            (Some(kind @ ("L" | "S" | "M")), Some(turn)) if mark != Some(address) => {
                *turn.entry(address / LINE).or_default() |= kind != "L";
            }
            _ => (),
        }
    }
    Ok(turns)
}

fn written_by_others(turns: &[Turn], own: usize) -> usize {
    let others = turns.iter().enumerate().filter(|&(index, _)| index != own);
    let written = others.flat_map(|(_, turn)| turn).filter(|&(_, &written)| written);
    let written: BTreeSet<_> = written.map(|(line, _)| line).collect();
    turns[own].keys().filter(|line| written.contains(line)).count()
}

/// Traces each kind of read among few threads and among many.
pub fn count() -> Result<Vec<Lines>> {
    ensure!(!cfg!(debug_assertions), "tracing needs a --release build");
    let mut counts = Vec::new();
    for threads in THREADS {
        let mut valgrind = Command::new("valgrind")
            .args(["--tool=lackey", "--quiet", "--trace-mem=yes", "--basic-counts=no"])
            .arg(env::current_exe()?)
            .args(["probe-lines", &threads.to_string()])
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot run valgrind; is it installed?")?;
        let turns = turns(BufReader::new(valgrind.stderr.take().context("no trace")?))?;
        ensure!(valgrind.wait()?.success(), "lackey failed");
        ensure!(turns.len() == threads * READERS.len(), "the trace has {} turns", turns.len());
        for ((read, shares), turns) in READERS.into_iter().zip(turns.chunks(threads)) {
            let touched = turns.iter().map(Turn::len).max().unwrap_or(0);
            let shared = (0..threads).map(|own| written_by_others(turns, own)).max().unwrap_or(0);
            let fault = (shared != 0) != shares;
            counts.push(Lines { read, threads, touched, written_by_others: shared, fault });
        }
    }
    counts.sort_by_key(|count| READERS.iter().position(|&(read, _)| read == count.read));
    Ok(counts)
}

/// The counts as a table.
pub fn render(counts: &[Lines], style: Style) -> String {
    let mut table = Table::new(1, ["Read", "Threads", "Lines touched", "Written by other readers"]);
    for count in counts {
        let figures = [count.threads, count.touched, count.written_by_others];
        table.push([count.read.into()].into_iter().chain(figures.map(|it| it.to_string())));
    }
    table.render(style)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_lines_that_another_turn_writes_are_shared() {
        let trace = "mark 10\n S 80,8\n M 10,1\nI  400,3\n L 80,8\n S c0,8\n L 100,8\n M 10,1\n\
                     \x20M 10,1\n M 88,8\n L 100,8\n M 10,1\n";
        let turns = turns(trace.as_bytes()).unwrap();
        assert_eq!(turns.iter().map(Turn::len).collect::<Vec<_>>(), [3, 2]);
        assert_eq!([0, 1].map(|own| written_by_others(&turns, own)), [1, 0]);
    }
}
