//! Random programs on slots, with tags and peeks, against a model of who keeps what alive.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use tallyrc::{Activation, Ref, Slot, Tag, drain, pin};

use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Op {
    New,
    Forget,
    Load,
    Peek,
    Store,
    Swap,
    CompareExchange,
    CompareAndStore,
    CompareAndTag,
    Repin,
    Drain,
    ToggleActivation,
}

/// An operation, a slot, a register, and the tags to expect and to write.
type Step = (Op, usize, usize, Tag, Tag);

fn programs() -> impl Strategy<Value = Vec<Step>> {
    use Op::*;
    let others = [New, New, Forget, Load, Load, Peek, Repin, Drain, ToggleActivation];
    let writes = [Store, Swap, CompareExchange, CompareAndStore, CompareAndTag];
    let op = prop::sample::select([&others[..], &writes].concat());
    let tag = || {
        prop::sample::select(&[Tag::Zero, Tag::Zero, Tag::Zero, Tag::One, Tag::Two, Tag::Three][..])
    };
    vec((op, 0..2_usize, 0..2_usize, tag(), tag()), 0..120)
}

#[derive(Clone, Copy, Default)]
struct Contents {
    value: Option<u32>,
    tag: Tag,
    peeked: bool,
}

#[derive(Default)]
struct Model {
    slots: [Contents; 2],
    registers: [Option<u32>; 2],
    /// Seen under the present guard, and so certainly alive.
    guarded: BTreeSet<u32>,
    /// Replaced after a peek and not drained since, and so perhaps alive.
    retired: BTreeSet<u32>,
}

impl Model {
    fn replace(&mut self, at: usize, value: Option<u32>, tag: Tag) -> Option<u32> {
        let old = std::mem::replace(&mut self.slots[at], Contents { value, tag, peeked: false });
        self.retired.extend(old.value.filter(|_| old.peeked));
        old.value
    }

    fn check(&self, alive: &BTreeSet<u32>) {
        let owners = self.slots.iter().map(|slot| slot.value).chain(self.registers);
        let needed = &owners.flatten().collect::<BTreeSet<_>>() | &self.guarded;
        assert!(alive.is_superset(&needed), "of {needed:?}, only {alive:?} live");
        assert!(alive.is_subset(&(&needed | &self.retired)), "{alive:?} live for {needed:?}");
    }
}

fn run(program: Vec<Step>) {
    let (slots, mut registers) = ([Slot::empty(), Slot::empty()], [None, None]);
    let (mut guard, mut activation) = (None, None);
    let (mut model, mut alive) = (Model::default(), BTreeSet::new());
    let name = |value: Option<&Probe>| value.map(|probe| probe.id);
    died();
    for (id, (op, at, register, expected, tag)) in (0..).zip(program) {
        let (slot, held): (_, &mut Option<Ref<Probe>>) = (&slots[at], &mut registers[register]);
        let (before, value) = (model.slots[at], model.registers[register]);
        let matches = |tag| (before.value, before.tag) == (value, tag);
        let mut fresh = || (alive.insert(id), probe(id)).1;
        match op {
            Op::New => (*held, model.registers[register]) = (Some(fresh()), Some(id)),
            Op::Forget => (*held, model.registers[register]) = (None, None),
            Op::Load => {
                let (loaded, tag) = slot.load_tagged();
                assert_eq!(tag, before.tag);
                (*held, model.registers[register]) = (loaded, before.value);
            }
            Op::Peek => {
                let (seen, tag) = slot.peek_tagged(guard.get_or_insert_with(pin));
                assert_eq!((name(seen.as_deref()), tag), (before.value, before.tag));
                model.slots[at].peeked = true;
                model.guarded.extend(before.value);
            }
            Op::Store => {
                slot.store(held.clone());
                model.replace(at, value, Tag::Zero);
            }
            Op::Swap => {
                *held = slot.swap(held.take());
                model.registers[register] = model.replace(at, value, Tag::Zero);
            }
            Op::CompareExchange => {
                let result = slot.compare_exchange(held.as_deref(), fresh());
                let result =
                    result.map(|old| name(old.as_deref())).map_err(|error| error.new.unwrap().id);
                let modelled = matches(Tag::Zero).then(|| model.replace(at, Some(id), Tag::Zero));
                assert_eq!(result, modelled.ok_or(id));
            }
            Op::CompareAndStore => {
                let result = slot.compare_and_store((held.as_deref(), expected), fresh(), tag);
                let modelled = matches(expected).then(|| _ = model.replace(at, Some(id), tag));
                assert_eq!(result.map_err(|error| error.new.unwrap().id), modelled.ok_or(id));
            }
            Op::CompareAndTag => {
                assert_eq!(
                    slot.compare_and_tag((held.as_deref(), expected), tag),
                    matches(expected)
                );
                if matches(expected) {
                    model.slots[at].tag = tag;
                }
            }
            Op::Repin => {
                guard.iter_mut().for_each(|guard| guard.repin());
                model.guarded.clear();
            }
            Op::Drain => {
                // Half the time the guard stays, and must be respected.
                if register == 0 {
                    guard = None;
                    model.guarded.clear();
                    model.retired.clear();
                }
                drain();
            }
            Op::ToggleActivation => activation = activation.is_none().then(Activation::enter),
        }
        assert_eq!(name(held.as_deref()), model.registers[register]);
        assert!(died().iter().all(|id| alive.remove(id)));
        model.check(&alive);
    }
}

#[test]
fn slots_follow_the_model() {
    leak_free(|| {
        for_all(500, programs(), |program| {
            run(program);
            assert_nothing_left("by this program");
        });
    });
}
