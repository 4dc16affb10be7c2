//! What the cyclic workloads and the driver that suspends threads tell each other.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

thread_local! {
    /// Atomic, since a signal handler reads it.
    static IN_PASS: AtomicBool = const { AtomicBool::new(false) };
}

static ONLY_ON_REQUEST: AtomicBool = AtomicBool::new(false);
static REQUESTED: AtomicBool = AtomicBool::new(false);

/// Makes a call in which the collector may work.
pub fn may_run_one<R>(call: impl FnOnce() -> R) -> R {
    let before = is_in_one();
    let result = call();
    IN_PASS.with(|flag| flag.store(before, Relaxed));
    result
}

/// Notes that the collector is tracing a value on this thread.
pub fn note_scan() {
    IN_PASS.with(|flag| flag.store(true, Relaxed));
}

/// Whether this thread is in a call in which the collector has traced something.
pub fn is_in_one() -> bool {
    IN_PASS.with(|flag| flag.load(Relaxed))
}

/// Whether a batch is to call `collect`: by `chance`, unless that has been rationed.
pub fn is_time_to_collect(chance: bool) -> bool {
    if ONLY_ON_REQUEST.load(Relaxed) { REQUESTED.swap(false, Relaxed) } else { chance }
}

/// While it lives, batches call `collect` only on request, since it waits for a suspended pass.
pub struct Ration(());

impl Ration {
    pub fn begin() -> Self {
        ONLY_ON_REQUEST.store(true, Relaxed);
        Self(())
    }

    /// Has the next batch that begins call `collect`.
    pub fn request(&self) {
        REQUESTED.store(true, Relaxed);
    }
}

impl Drop for Ration {
    fn drop(&mut self) {
        ONLY_ON_REQUEST.store(false, Relaxed);
        REQUESTED.store(false, Relaxed);
    }
}
