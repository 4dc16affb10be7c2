//! What users do: plain `loom::model` and `loom::thread::spawn`, with none of our helpers.
//!
//! Each payload holds a loom `Arc`, which loom reports if it is never dropped.

use std::cell::RefCell;

use loom::sync::Arc;
use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::thread;
use tallyrc::fields::{FieldRef, Runtime, TypeId};
use tallyrc::{Ref, Slot, activation, pin};

fn tracked(number: u32) -> Ref<Arc<u32>> {
    Ref::new(Arc::new(number))
}

#[test]
fn handles_and_activations() {
    loom::model(|| {
        let shared = tracked(1);
        Ref::mark_hot(&shared);
        let other = shared.clone();
        let thread = thread::spawn(|| activation(|act| **act.hold(other) + 1));
        drop(shared);
        assert_eq!(thread.join().unwrap(), 2);
    });
}

#[test]
fn a_field_changes_threads() {
    loom::model(|| {
        let runtime = Runtime::new();
        let field = runtime.new_bytes(b"abc", TypeId::BYTES_UNALIGNED).unwrap();
        let kept = thread::spawn(|| FieldRef::keep(field).unwrap()).join().unwrap();
        assert_eq!(kept.take().unwrap().bytes().unwrap(), b"abc");
    });
}

/// Nobody calls `drain`, and the writer exits with the old value retired.
#[test]
fn a_retired_value_is_not_reported_as_leaked() {
    loom::model(|| {
        let slot = Ref::new(Slot::new(tracked(1)));
        let writer = slot.clone();
        let thread = thread::spawn(move || writer.store(tracked(2)));
        assert!(matches!(**slot.peek(&pin()).unwrap(), 1 | 2));
        thread.join().unwrap();
    });
}

#[test]
fn a_slot_in_a_loom_static() {
    loom::lazy_static! {
        static ref CONFIG: Slot<Arc<u32>> = Slot::new(tracked(1));
    }
    loom::model(|| {
        assert_eq!(**CONFIG.load().unwrap(), 1);
        let thread = thread::spawn(|| CONFIG.store(CONFIG.swap(tracked(2))));
        assert!(matches!(**CONFIG.load().unwrap(), 1 | 2));
        thread.join().unwrap();
    });
}

loom::thread_local! {
    static KEPT: RefCell<Option<Ref<Arc<u32>>>> = RefCell::new(None);
}

#[test]
fn a_handle_in_a_spawned_threads_local() {
    loom::model(|| {
        let slot = Ref::new(Slot::new(tracked(1)));
        let reader = slot.clone();
        let thread = thread::spawn(move || KEPT.with(|kept| *kept.borrow_mut() = reader.load()));
        slot.store(None);
        thread.join().unwrap();
    });
}

#[test]
fn a_handle_in_the_main_threads_local() {
    loom::model(|| {
        let slot = Ref::new(Slot::new(tracked(1)));
        let reader = slot.clone();
        let thread = thread::spawn(move || drop(reader.load()));
        KEPT.with(|kept| *kept.borrow_mut() = slot.take());
        thread.join().unwrap();
    });
}

#[test]
fn a_thread_that_is_never_joined() {
    loom::model(|| {
        let slot = Ref::new(Slot::new(tracked(1)));
        let reader = slot.clone();
        thread::spawn(move || assert!(matches!(**reader.load().unwrap(), 1 | 2)));
        slot.store(tracked(2));
    });
}

#[test]
#[should_panic(expected = "lost an update")]
fn a_users_own_race_is_still_found() {
    loom::model(|| {
        let counter = Ref::new(AtomicUsize::new(0));
        let add = |counter: &AtomicUsize| counter.store(counter.load(Relaxed) + 1, Relaxed);
        let other = counter.clone();
        let thread = thread::spawn(move || add(&other));
        add(&counter);
        thread.join().unwrap();
        assert_eq!(counter.load(Relaxed), 2, "lost an update");
    });
}

#[test]
#[should_panic(expected = "Arc leaked")]
fn a_users_own_leak_is_still_found() {
    loom::model(|| std::mem::forget(tracked(1)));
}
