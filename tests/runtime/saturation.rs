//! Counts near their limits, on every path that adds one.
//!
//! Getting there one handle at a time would take minutes, so the tests add to the header directly.

use std::mem::forget;
use std::sync::atomic::Ordering::Relaxed;

use tallyrc::{Activation, Borrowed, Ref, Slot, Weak, WeakSlot, drain, pin};

use crate::support::*;

/// What the handle from `another` adds to a header.
fn unit<H>(another: impl Fn(&Ref<()>) -> H) -> u64 {
    let object = Ref::new(());
    let (before, _handle) = (header(&object).load(Relaxed), another(&object));
    header(&object).load(Relaxed) - before
}

/// What to add to a header to leave room for 16 more strong counts. The limit is the count's top bit.
fn nearly_all_strong() -> u64 {
    let (object, unit) = (Ref::new(()), unit(Ref::clone));
    let is_counted = |&counts: &u64| {
        let before = header(&object).fetch_add(counts * unit, Relaxed);
        let counted = Ref::strong_count(&object) as u64 == counts + 1;
        header(&object).store(before, Relaxed);
        counted
    };
    let limit = (1..).map(|bit| 1 << bit).take_while(is_counted).last().unwrap();
    (limit - 16) * unit
}

/// The same for weak counts, which have the top of the word.
fn nearly_all_weak() -> u64 {
    (16 * unit(Ref::downgrade)).wrapping_neg()
}

struct Holders {
    object: Ref<Canary>,
    weak: Weak<Canary>,
    slot: Slot<Canary>,
    weak_slot: WeakSlot<Canary>,
}

/// Takes each path across the limit: plain and hot, spread and not, in an activation and out.
fn saturate(paths: &[fn(&Holders)], nearly_all: u64) {
    for (path, mode) in paths.iter().flat_map(|path| (0..8).map(move |mode| (path, mode))) {
        tallyrc::force_spreading(mode & 4 == 4);
        let activation = (mode & 1 == 1).then(Activation::enter);
        let object = if mode & 2 == 2 { hot(Canary::new()) } else { Ref::new(Canary::new()) };
        let (weak, slot) = (Ref::downgrade(&object), Slot::new(object.clone()));
        let holders = Holders { weak_slot: weak.clone().into(), weak, slot, object };
        drop(vec![holders.object.clone(); 3]);
        header(&holders.object).fetch_add(nearly_all, Relaxed);
        assert_ne!(on_thread(|| holders.weak.strong_count()), usize::MAX);
        assert_eq!(is_spread(&holders.object), mode & 4 == 4);
        (0..32).for_each(|_| path(&holders));
        assert_eq!(Ref::strong_count(&holders.object), usize::MAX);
        let (weak, alive) = (holders.weak.clone(), canaries());
        drop((holders, activation));
        drain();
        weak.upgrade().unwrap().check();
        assert_eq!(canaries(), alive);
    }
}

#[test]
fn a_strong_count_saturates() {
    let paths: [fn(&Holders); 7] = [
        |it| forget(it.object.clone()),
        |it| forget(it.weak.upgrade()),
        |it| forget(it.slot.load()),
        |it| forget(it.weak_slot.upgrade()),
        |it| forget(it.slot.peek(&pin()).map(Borrowed::to_ref)),
        |it| forget(peeked(it.object.clone()).take()),
        // SAFETY: a strong count exists.
        |it| unsafe { Ref::increment_strong_count(Ref::as_ptr(&it.object)) },
    ];
    isolated(|| saturate(&paths, nearly_all_strong()));
}

#[test]
fn a_weak_count_saturates() {
    let paths: [fn(&Holders); 3] = [
        |it| forget(Ref::downgrade(&it.object)),
        |it| forget(it.weak.clone()),
        |it| forget(it.weak_slot.load()),
    ];
    isolated(|| saturate(&paths, nearly_all_weak()));
}

#[test]
fn too_many_weak_handles_to_a_dead_object_abort() {
    let Some(path) = child_argument() else {
        return (0..2).for_each(|path| assert_aborted(&run_child(path), "too many weak handles"));
    };
    let object = Ref::new(1);
    let (weak, slot) = (Ref::downgrade(&object), WeakSlot::new(Ref::downgrade(&object)));
    header(&object).fetch_add(nearly_all_weak(), Relaxed);
    drop(object);
    (0..32).for_each(|_| forget(if path == 0 { Some(weak.clone()) } else { slot.load() }));
}
