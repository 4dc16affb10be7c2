//! What the loom models share.

use loom::thread::JoinHandle;
use tallyrc::model;

/// Checks a model, and that it frees every block. Its threads must come from [`spawn`] and be joined.
pub fn check(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.max_branches = 10_000;
    builder.check(move || {
        model();
        tallyrc::drain();
        model::exit_thread();
        assert_eq!(model::live_blocks(), 0, "blocks leaked");
    });
}

/// Starts a thread that runs its exit clean-up before `join` returns.
pub fn spawn<R: 'static>(body: impl FnOnce() -> R + 'static) -> JoinHandle<R> {
    loom::thread::spawn(move || {
        let result = body();
        model::exit_thread();
        result
    })
}
