//! crossbeam-epoch's contract in one loom operation a call: a closure runs after the guards that
//! existed when it was deferred. It serves `--cfg loom` without `--cfg crossbeam_loom`, where loom
//! could not see the real collector, and keeps models small.
//!
//! It runs closures as early as that contract allows, and orders little beyond it: a deferral
//! before later pins, and an unpin before later flushes. A lock here would hide races elsewhere.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use crate::sync::Ordering::{Acquire, Release, SeqCst};
use crate::sync::{AtomicU64, fence};

type Deferred = (u64, Box<dyn FnOnce()>);

/// loom switches threads only before an atomic operation, so the cells change in one step with it.
#[derive(Default)]
struct Shared {
    clock: AtomicU64,
    unpins: AtomicU64,
    /// When each live guard was made.
    guards: RefCell<Vec<u64>>,
    deferred: RefCell<VecDeque<Deferred>>,
}

#[derive(Clone)]
pub(super) struct Collector(Rc<Shared>);
pub(super) type LocalHandle = Collector;

pub(crate) struct Guard {
    collector: Collector,
    since: u64,
}

impl Collector {
    pub(super) fn new() -> Self {
        Self(Rc::default())
    }

    pub(super) fn register(&self) -> LocalHandle {
        self.clone()
    }

    pub(super) fn pin(&self) -> Guard {
        // Acquire: pairs with `defer_unchecked`, so that this guard cannot find what was retired.
        let since = self.0.clock.fetch_add(1, Acquire);
        self.0.guards.borrow_mut().push(since);
        // SeqCst: pairs with the fence before a search for guards, as the real pin's does.
        fence(SeqCst);
        Guard { collector: self.clone(), since }
    }
}

impl Guard {
    pub(super) unsafe fn defer_unchecked<R>(&self, f: impl FnOnce() -> R + 'static) {
        let shared = &self.collector.0;
        // Release: pairs with `pin`.
        let now = shared.clock.fetch_add(1, Release);
        shared.deferred.borrow_mut().push_back((now, Box::new(|| drop(f()))));
    }

    pub(super) fn flush(&self) {
        let shared = &self.collector.0;
        // Acquire: pairs with `drop`, for the readers and for the thread that deferred.
        shared.unpins.fetch_add(0, Acquire);
        let oldest = shared.guards.borrow().iter().copied().min().unwrap_or(u64::MAX);
        let due = shared.deferred.borrow().iter().take_while(|(when, _)| *when < oldest).count();
        let due: Vec<_> = shared.deferred.borrow_mut().drain(..due).collect();
        due.into_iter().for_each(|(_, f)| f());
    }

    pub(crate) fn repin(&mut self) {
        *self = self.collector.pin();
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        // A failed model unwinds through guards, and loom's atomics may no longer work by then.
        if !std::thread::panicking() {
            // Release: pairs with `flush`.
            self.collector.0.unpins.fetch_add(1, Release);
            self.collector.0.guards.borrow_mut().retain(|&since| since != self.since);
        }
    }
}
