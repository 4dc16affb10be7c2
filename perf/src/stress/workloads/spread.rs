//! Spread objects whose counts move between threads while others gather them.

use std::io::Write;

use fastrand::Rng;
use tallyrc::raw::Header;
use tallyrc::{Ref, Slot, Weak};

use super::common::{Mailbox, STEPS, Workload, pick};
use crate::stress::ledger::{Witness, assert_dies};

pub struct Spread {
    /// These live through the trial, so that a driver can see one stuck in a gather.
    lasting: [(Ref<Witness>, Weak<Witness>); 2],
    mortal: Slot<Witness>,
    mailboxes: [Mailbox<Ref<Witness>>; 2],
}

impl Spread {
    pub fn new(rng: &mut Rng) -> Self {
        let lasting = [(); 2].map(|()| {
            let object = Ref::new(Witness::new(rng));
            let weak = Ref::downgrade(&object);
            (object, weak)
        });
        let mortal = Slot::new(Ref::new(Witness::new(rng)));
        Self { lasting, mortal, mailboxes: Default::default() }
    }

    fn step(&self, held: &mut Vec<Ref<Witness>>, rng: &mut Rng) -> Option<()> {
        let (object, weak) = pick(&self.lasting, rng);
        match rng.u8(..16) {
            0..3 => held.push(object.clone()),
            3 => held.push(weak.upgrade().expect("a live object did not upgrade")),
            4 => held.push(self.mortal.load()?),
            5 => held.push(held.last()?.clone()),
            6..9 => _ = held.pop()?.check(),
            9 => held.push(*pick(&self.mailboxes, rng).put(Box::new(held.last()?.clone()))?),
            10 => self.mortal.store(Ref::new(Witness::new(rng))),
            11 => {
                let last = held.last_mut()?;
                Ref::get_mut(last)?.rewrite();
            }
            12 => _ = Ref::into_inner(held.pop()?)?.check(),
            13 => live_and_die(rng),
            _ => {
                let ours = held.iter().filter(|handle| Ref::ptr_eq(handle, object)).count();
                assert!(Ref::strong_count(object) > ours, "a strong count missed a handle");
                assert!(weak.strong_count() != 0, "a live object had no count");
            }
        }
        Some(())
    }
}

/// An object that only this thread has, in a stripe that others may use.
fn live_and_die(rng: &mut Rng) {
    let mut object = Ref::new(Witness::new(rng));
    let clones = [(); 3].map(|()| object.clone());
    assert!(Ref::get_mut(&mut object).is_none(), "a shared object was unique");
    let [last, ..] = clones.clone();
    drop((clones, object));
    if rng.bool() {
        assert!(Ref::is_unique(&last), "the last handle was not unique");
    }
    assert_dies(last.check(), || drop(last));
}

/// It does not allocate, since a suspended thread may hold the allocator's lock.
fn is_gathering(object: &Ref<Witness>) -> bool {
    const SIGN: &[u8] = b"gathering: true";
    // SAFETY: a value's header comes just before it, in the same block.
    let header = unsafe { &*Ref::as_ptr(object).cast::<Header>().sub(1) };
    let mut text = [0; 200];
    write!(&mut text[..], "{header:?}").expect("the text fits");
    text.windows(SIGN.len()).any(|part| part == SIGN)
}

impl Workload for Spread {
    fn batch(&self, rng: &mut Rng) {
        let mut held = Vec::new();
        for _ in 0..STEPS {
            self.step(&mut held, rng);
        }
    }

    fn gathers(&self) -> u32 {
        let objects = self.lasting.iter().map(|(object, _)| is_gathering(object));
        objects.fold(0, |bits, bit| bits << 1 | u32::from(bit))
    }

    fn finish(self: Box<Self>) -> usize {
        drop(self.mailboxes);
        for (object, _weak) in self.lasting {
            assert_eq!(Ref::strong_count(&object), 1, "a count was lost or invented");
            assert_dies(object.check(), || drop(object));
        }
        0
    }
}
