//! Pinning, on a crossbeam-epoch collector of our own.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr;

#[cfg(any(not(loom), crossbeam_loom))]
pub(crate) use crossbeam_epoch::Guard;
#[cfg(any(not(loom), crossbeam_loom))]
use crossbeam_epoch::{Collector, LocalHandle};

#[cfg(all(loom, not(crossbeam_loom)))]
pub(crate) use super::stand_in::Guard;
#[cfg(all(loom, not(crossbeam_loom)))]
use super::stand_in::{Collector, LocalHandle};
use crate::sync::{Stage, on_thread_exit, per_thread};

per_thread! {
    static HANDLE: Cell<Option<ManuallyDrop<LocalHandle>>> = Cell::new(None);
}

#[cfg(loom)]
fn collector() -> &'static Collector {
    crate::sync::global! {
        static COLLECTOR: Collector = Collector::new();
    }
    &COLLECTOR
}

/// Racing threads each make a collector and one wins, so that `fork` never copies a held lock.
#[cfg(not(loom))]
fn collector() -> &'static Collector {
    static COLLECTOR: once_cell::race::OnceBox<Collector> = once_cell::race::OnceBox::new();
    COLLECTOR.get_or_init(|| Box::new(Collector::new()))
}

/// Pins this thread. It runs no user code: our deferred closures only move batches to a list.
#[inline]
pub(crate) fn pin() -> Guard {
    let handle = HANDLE.with(ptr::from_ref);
    // SAFETY: the cell lives as long as this thread, and pinning does not re-enter this module.
    match unsafe { &*(*handle).as_ptr() } {
        Some(handle) => handle.pin(),
        None => register_and_pin(),
    }
}

/// A guard keeps its participant alive, so an exiting thread gets one just for this guard.
#[cold]
#[inline(never)]
fn register_and_pin() -> Guard {
    let handle = collector().register();
    let guard = handle.pin();
    if on_thread_exit(Stage::Retire, super::thread_exits) {
        HANDLE.with(|cell| cell.set(Some(ManuallyDrop::new(handle))));
    } else {
        super::batch::count_last_bag(|| &guard);
    }
    guard
}

pub(super) fn unregister() {
    if let Some(handle) = HANDLE.with(Cell::take) {
        let handle = ManuallyDrop::into_inner(handle);
        super::batch::count_last_bag(|| handle.pin());
    }
}
