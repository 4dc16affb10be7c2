//! The programs, compiled once. Each `on-*` binary adds only its `#[global_allocator]`.

mod inputs;
mod programs;

use std::time::Instant;

pub use programs::PROGRAMS;

/// Runs the program that the first argument names. Prints its seconds, the process's peak resident
/// KiB, and the digest of its output.
pub fn run_one() {
    let name = std::env::args().nth(1).expect("the name of a program");
    let (_, prepare) = PROGRAMS.iter().find(|program| program.0 == name).expect("no such program");
    let work = prepare();
    let start = Instant::now();
    let digest = work();
    let seconds = start.elapsed().as_secs_f64();
    let status = std::fs::read_to_string("/proc/self/status").expect("Linux");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).expect("a peak");
    println!("{seconds} {} {digest}", peak.trim_end_matches("kB"));
}
