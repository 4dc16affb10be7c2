//! crossbeam-epoch's contract in a few loom operations: a closure runs after the guards that
//! existed when it was deferred. It serves `--cfg loom` without `--cfg crossbeam_loom`, where loom
//! could not see the real collector, and keeps models small.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::Arc;

use loom::sync::Mutex;

#[derive(Default)]
struct Shared {
    clock: u64,
    /// When each live guard was made.
    guards: Vec<u64>,
    deferred: VecDeque<(u64, Box<dyn FnOnce()>)>,
}

#[derive(Clone)]
pub(super) struct Collector(Arc<Mutex<Shared>>);
pub(super) type LocalHandle = Collector;

pub(crate) struct Guard {
    collector: Collector,
    since: u64,
    not_send: PhantomData<*mut ()>,
}

impl Collector {
    #[allow(clippy::arc_with_non_send_sync)]
    pub(super) fn new() -> Self {
        Self(Arc::default())
    }

    fn with<R>(&self, f: impl FnOnce(&mut Shared) -> R) -> Option<R> {
        // A failed model unwinds through guards, and loom's primitives no longer work by then.
        (!std::thread::panicking()).then(|| f(&mut self.0.lock().unwrap()))
    }

    pub(super) fn register(&self) -> LocalHandle {
        self.clone()
    }

    pub(super) fn pin(&self) -> Guard {
        let since = self.with(|shared| {
            shared.clock += 1;
            shared.guards.push(shared.clock);
            shared.clock
        });
        Guard { collector: self.clone(), since: since.unwrap_or(0), not_send: PhantomData }
    }
}

impl Guard {
    pub(super) unsafe fn defer_unchecked(&self, f: impl FnOnce() + 'static) {
        self.collector.with(|shared| shared.deferred.push_back((shared.clock, Box::new(f))));
    }

    pub(super) fn flush(&self) {
        let due = self.collector.with(|shared| {
            let oldest = shared.guards.iter().min().copied().unwrap_or(u64::MAX);
            let due = shared.deferred.iter().take_while(|(when, _)| *when < oldest).count();
            shared.deferred.drain(..due).collect::<Vec<_>>()
        });
        due.into_iter().flatten().for_each(|(_, f)| f());
    }

    pub(crate) fn repin(&mut self) {
        *self = self.collector.pin();
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.collector.with(|shared| shared.guards.retain(|&since| since != self.since));
    }
}
