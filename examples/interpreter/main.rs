//! A small interpreter whose closures and records form cycles. It runs on rayon with shared globals,
//! in flat memory, and never calls `collect`.
//!
//! `cargo run --release --features cycles --example interpreter`
//!
//! Start with `value.rs`, which has the heap's types, and `program.lisp`, which is what runs. With
//! `Arc` in place of `Gc`, every job of that program would leak.

mod builtins;
mod evaluator;
mod reader;
mod value;

use value::{Outcome, Value};

/// Each thread keeps a little garbage between its passes, so the limit on memory depends on this.
const THREADS: usize = 4;
const MOST_LIVE_OBJECTS: usize = 6_000 * THREADS;
const ROUNDS: i64 = 10;
const JOBS_IN_A_ROUND: i64 = 1_000;

/// What `(job n)` should give: an account of `n` after a deposit of 1 + 2 + 3 + 4, and a parity.
fn expected(n: i64) -> i64 {
    n + 10 + n % 2
}

fn run() -> Outcome<()> {
    let globals = builtins::globals();
    let evaluate = |source| evaluator::run(&reader::read(source)?, &globals);
    evaluate(include_str!("program.lisp"))?;
    let main = evaluate("main")?;

    println!("{:>8} {:>14} {:>12} {:>8}", "jobs", "live objects", "collected", "passes");
    for round in 0..ROUNDS {
        let (from, to) = (round * JOBS_IN_A_ROUND, (round + 1) * JOBS_IN_A_ROUND);
        let sum = main.call(vec![Value::Number(from), Value::Number(to)])?.number()?;
        assert_eq!(sum, (from..to).map(expected).sum(), "jobs {from} to {to} went wrong");

        let stats = tallyrc::stats();
        let (live, collected) = (stats.live_objects, stats.cycle_objects_collected);
        println!("{to:>8} {live:>14} {collected:>12} {:>8}", stats.cycle_passes);
        assert!(live < MOST_LIVE_OBJECTS, "memory is not flat");
    }
    let collected = tallyrc::stats().cycle_objects_collected;
    assert!(collected > 5 * MOST_LIVE_OBJECTS, "too few cycles were made to show anything");

    // An error on one of the threads comes back as a value.
    let error = evaluate("(parallel-sum 0 100 (fn (n) (total (if (= n 57) n (ring 3)))))").err();
    assert_eq!(error.as_deref(), Some("expected a record, found a number"));
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    Ok(rayon::ThreadPoolBuilder::new().num_threads(THREADS).build()?.install(run)?)
}
