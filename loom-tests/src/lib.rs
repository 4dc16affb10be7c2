//! What the loom models share. See `docs/loom.md`.

mod value;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use loom::thread::JoinHandle;
use tallyrc::model;
pub use value::{Value, alive, expect_permanent, new, read};

thread_local! {
    /// Which of a race's closures runs on the main thread, and how many closures there are.
    static TURN: Cell<usize> = const { Cell::new(0) };
    static TURNS: Cell<usize> = const { Cell::new(1) };
}

/// One search of a model.
#[derive(Clone, Copy)]
enum Pass {
    Plain,
    /// Loads of one atomic conflict with each other.
    Reorder,
    /// Every clone, upgrade and load spreads its object.
    Spread,
}

/// Checks a model with up to three preemptions, and that it frees every block and destroys every
/// [`Value`]. Its threads must come from [`race`] or [`spawn`], and be joined.
pub fn check(model: impl Fn() + Send + Sync + 'static) {
    outcomes(3, model);
}

/// As [`check`] with up to `preemptions`, which `LOOM_MAX_PREEMPTIONS` overrides. Returns all that
/// the model returned, in order, so that a test can show that it reached the cases it is about.
pub fn outcomes<R: Ord + Send + 'static>(
    preemptions: usize,
    model: impl Fn() -> R + Send + Sync + 'static,
) -> Vec<R> {
    let model = Arc::new(model);
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let mut builder = loom::model::Builder::new();
    builder.max_branches = 10_000;
    let preemptions = builder.preemption_bound.unwrap_or(preemptions);
    TURNS.set(1);
    // The first pass is short, and finds the globals. Reordering loads costs about as much as one
    // or two more preemptions, and so does spreading.
    let fewer = preemptions.div_ceil(2);
    let passes = [
        (1, Pass::Plain),
        (preemptions, Pass::Plain),
        (fewer, Pass::Reorder),
        (fewer, Pass::Spread),
    ];
    for (bound, pass) in passes {
        builder.preemption_bound = Some(bound);
        let mut turn = 0;
        while turn < TURNS.get() {
            TURN.set(turn);
            let (model, seen, globals) = (model.clone(), seen.clone(), model::known_globals());
            builder.check(move || {
                let outcome = execute(globals, pass, &*model);
                seen.lock().unwrap().insert(outcome);
            });
            // A global that was made late may have hidden a race.
            turn += usize::from(model::known_globals() == globals);
        }
    }
    std::mem::take(&mut *seen.lock().unwrap()).into_iter().collect()
}

fn execute<R>(globals: usize, pass: Pass, body: impl FnOnce() -> R) -> R {
    value::reset();
    model::make_globals(globals);
    match pass {
        Pass::Plain => (),
        Pass::Reorder => model::reorder_loads(),
        Pass::Spread => tallyrc::force_spreading(true),
    }
    let outcome = body();
    tallyrc::drain();
    model::exit_thread();
    assert_eq!(alive(), value::permanent(), "values leaked");
    assert_eq!(model::live_blocks(), value::permanent(), "blocks leaked");
    outcome
}

/// Starts a thread that runs its exit clean-up before `join` returns.
pub fn spawn<R: 'static>(body: impl FnOnce() -> R + 'static) -> JoinHandle<R> {
    loom::thread::spawn(move || {
        let result = body();
        model::exit_thread();
        result
    })
}

/// Runs two closures at once, and returns their results.
///
/// The model is explored once with each closure on the main thread, which goes first at no cost in
/// preemptions and keeps its per-thread state. The other thread exits while the race is on.
pub fn race<A, B>(a: impl FnOnce() -> A, b: impl FnOnce() -> B) -> (A, B) {
    let (mut first, mut second) = (None, None);
    run_all(vec![Box::new(|| first = Some(a())), Box::new(|| second = Some(b()))]);
    (first.unwrap(), second.unwrap())
}

/// As [`race`], with three closures.
pub fn race3<A, B, C>(
    a: impl FnOnce() -> A,
    b: impl FnOnce() -> B,
    c: impl FnOnce() -> C,
) -> (A, B, C) {
    let (mut first, mut second, mut third) = (None, None, None);
    run_all(vec![
        Box::new(|| first = Some(a())),
        Box::new(|| second = Some(b())),
        Box::new(|| third = Some(c())),
    ]);
    (first.unwrap(), second.unwrap(), third.unwrap())
}

fn run_all<'a>(mut jobs: Vec<Box<dyn FnOnce() + 'a>>) {
    TURNS.set(TURNS.get().max(jobs.len()));
    let turn = TURN.get() % jobs.len();
    jobs.rotate_left(turn);
    let own = jobs.remove(0);
    // SAFETY: the threads are joined below, and loom resumes none after a panic.
    let jobs: Vec<Box<dyn FnOnce()>> = unsafe { std::mem::transmute(jobs) };
    let threads: Vec<_> = jobs.into_iter().map(spawn).collect();
    own();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
}
