//! Readers and writers on a few slots.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use tallyrc::{Borrowed, Ref, Slot, Tag, pin};

use super::common::{STEPS, Workload, pick};
use crate::stress::ledger::{Witness, assert_dies};

#[derive(Default)]
pub struct Slots {
    /// Never peeked, so that what comes out is often unique.
    loaded: [Slot<Witness>; 2],
    peeked: [Slot<Node>; 2],
    slice: Slot<[Witness]>,
    /// Only ever replaced by its successor, so a lost or repeated update shows.
    counter: Slot<(u64, Witness)>,
    increments: AtomicU64,
}

/// A value whose destructor empties a slot.
struct Node {
    witness: Witness,
    inner: Slot<Witness>,
}

fn fresh(rng: &mut Rng) -> Ref<Witness> {
    Ref::new(Witness::new(rng))
}

/// Writes to a value that has left its slot, if no late reader has it.
pub fn claim(mut value: Ref<Witness>) {
    if let Some(witness) = Ref::get_mut(&mut value) {
        witness.rewrite();
        assert_dies(witness.check(), || drop(value));
    }
}

impl Slots {
    fn use_loaded(&self, rng: &mut Rng) -> Option<()> {
        let slot = pick(&self.loaded, rng);
        match rng.u8(..10) {
            0 => slot.store(fresh(rng)),
            1 | 2 => claim(slot.swap(fresh(rng))?),
            3 => claim(slot.take()?),
            // One object in two slots, or back in the same one.
            4 => pick(&self.loaded, rng).store(slot.load()),
            5 => {
                let (seen, new) = (slot.load(), fresh(rng));
                let name = new.check();
                match slot.compare_exchange(seen.as_deref(), new) {
                    Ok(old) => {
                        let [old, seen] =
                            [&old, &seen].map(|value| value.as_ref().map(Ref::as_ptr));
                        assert_eq!(old, seen, "an exchange replaced an unexpected value");
                    }
                    Err(error) => assert_dies(name, || drop(error.new)),
                }
            }
            _ => {
                // Loading again is what makes a value hot.
                let first = slot.load()?;
                let name = first.check();
                (0..rng.u8(..4)).filter_map(|_| slot.load()).for_each(|again| _ = again.check());
                assert_eq!(first.check(), name, "a loaded value changed");
            }
        }
        Some(())
    }

    fn use_peeked(&self, rng: &mut Rng) -> Option<()> {
        let slot = pick(&self.peeked, rng);
        let node =
            |rng: &mut Rng| Ref::new(Node { witness: Witness::new(rng), inner: fresh(rng).into() });
        if rng.u8(..4) == 0 {
            let mut old = slot.swap(node(rng))?;
            let old = Ref::get_mut(&mut old)?;
            old.witness.rewrite();
            return old.inner.set(None).map(claim);
        }
        let guard = pin();
        let (seen, tag) = slot.peek_tagged(&guard);
        let seen = seen?;
        let inner = seen.inner.peek(&guard);
        let names = || (seen.witness.check(), inner.map(|inner| inner.check()));
        let before = names();
        let new_tag = *pick(&[Tag::Zero, Tag::One, Tag::Two, Tag::Three], rng);
        match rng.u8(..8) {
            0 => slot.store(node(rng)),
            1 => _ = slot.compare_and_store((Some(&seen), tag), node(rng), new_tag),
            2 => _ = slot.compare_and_tag((Some(&seen), tag), new_tag),
            3 => seen.inner.store(fresh(rng)),
            4 => pick(&self.peeked, rng).store(Borrowed::to_ref(seen)),
            5 => _ = slot.load().map(|node| node.witness.check()),
            _ => (),
        }
        assert_eq!(names(), before, "a peeked value changed under its guard");
        Some(())
    }

    fn use_slice(&self, rng: &mut Rng) -> Option<()> {
        let check = |items: &[Witness]| items.iter().for_each(|item| _ = item.check());
        match rng.u8(..3) {
            0 => {
                self.slice.store((0..rng.u8(..6)).map(|_| Witness::new(rng)).collect::<Ref<[_]>>())
            }
            1 => check(&self.slice.load()?),
            _ => check(&self.slice.peek(&pin())?),
        }
        Some(())
    }

    fn count(&self) -> u64 {
        self.counter.load().map_or(0, |counter| counter.0)
    }

    /// Returns the new count.
    fn increment(&self, rng: &mut Rng) -> u64 {
        let after = |old: Option<&(u64, Witness)>| old.map_or(0, |old| old.0) + 1;
        self.increments.fetch_add(1, Relaxed);
        after(self.counter.rcu(|old| Ref::new((after(old), Witness::new(rng)))).as_deref())
    }
}

impl Workload for Slots {
    fn batch(&self, rng: &mut Rng) {
        let (own, mut newest) = (Slot::new(fresh(rng)), 0);
        for _ in 0..STEPS {
            match rng.u8(..16) {
                0..6 => _ = self.use_loaded(rng),
                6..12 => _ = self.use_peeked(rng),
                12 => _ = self.use_slice(rng),
                13 | 14 => {
                    let count = if rng.bool() { self.count() } else { self.increment(rng) };
                    assert!(count >= newest, "a slot went back from {newest} to {count}");
                    newest = count;
                }
                _ => {
                    // Whatever guards other threads hold, an unpeeked value dies as it is replaced.
                    let name = own.load().expect("it is never emptied").check();
                    assert_dies(name, || own.store(fresh(rng)));
                }
            }
        }
    }

    fn finish(self: Box<Self>) -> usize {
        assert_eq!(self.count(), self.increments.load(Relaxed), "updates were lost or repeated");
        0
    }
}
