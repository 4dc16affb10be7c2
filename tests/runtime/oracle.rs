//! Random programs, run on `Ref` and on `Arc`. Every result and every death must come at the same step.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::*;

const REGISTERS: usize = 4;

/// Each takes two register numbers, `a` and `b`.
#[derive(Clone, Copy, Debug)]
enum Op {
    /// A node with a strong link to `b`, and a weak one.
    New,
    NewCyclic,
    Clone,
    Drop,
    Child,
    Downgrade,
    CloneWeak,
    DropWeak,
    Upgrade,
    Counts,
    WeakCounts,
    GetMut,
    MakeMut,
    TryUnwrap,
    IntoInner,
    MarkHot,
    Enter,
    Leave,
    Hold,
    Settle,
    Load,
    Store,
    Swap,
    StoreWeak,
    LoadWeak,
}

fn programs() -> impl Strategy<Value = Vec<(Op, usize, usize)>> {
    use Op::*;
    let common = [New, New, Clone, Clone, Clone, Drop, Drop, MarkHot, MarkHot, Enter, Leave];
    let strong = [NewCyclic, Child, Counts, GetMut, MakeMut, TryUnwrap, IntoInner, Hold, Settle];
    let weak = [Downgrade, CloneWeak, DropWeak, Upgrade, WeakCounts];
    let slots = [Load, Load, Store, Swap, StoreWeak, LoadWeak];
    let op = prop::sample::select([&common[..], &strong, &weak, &slots].concat());
    vec((op, 0..REGISTERS, 0..REGISTERS), 0..150)
}

/// What a step returned, and who died in it.
type Trace = Vec<(Option<[usize; 2]>, Vec<u32>)>;

/// Defines `run` for the `Ref`, `Weak`, `Slot`, `WeakSlot`, `Activation` and `settle` in scope.
macro_rules! interpreter {
    ($mark_hot:expr) => {
        #[derive(Clone)]
        struct Node {
            probe: Probe,
            child: Option<Ref<Node>>,
            _back: Weak<Node>,
        }

        pub fn run(program: &[(Op, usize, usize)]) -> Trace {
            let mut strong: [Option<Ref<Node>>; REGISTERS] = Default::default();
            let mut weak: [Weak<Node>; REGISTERS] = Default::default();
            let (slot, weak_slot) = (Slot::<Node>::default(), WeakSlot::<Node>::default());
            let (mut open, mut trace) = (Vec::new(), Trace::new());
            died();
            for (id, &(op, a, b)) in (0..).zip(program) {
                let name = |node: &Node| [node.probe.id as usize, 0];
                let rename =
                    |node: &mut Node| [std::mem::replace(&mut node.probe.id, id) as usize, 0];
                let node = |child, back: &Weak<_>| Node {
                    probe: Probe::new(id),
                    child,
                    _back: back.clone(),
                };
                let mut result = None;
                match op {
                    Op::New => strong[a] = Some(Ref::new(node(strong[b].clone(), &weak[b]))),
                    Op::NewCyclic => strong[a] = Some(Ref::new_cyclic(|own| node(None, own))),
                    Op::Clone => strong[a] = strong[b].clone(),
                    Op::Drop => strong[a] = None,
                    Op::Child => strong[a] = strong[b].as_ref().and_then(|it| it.child.clone()),
                    Op::Downgrade => {
                        weak[a] = strong[b].as_ref().map(Ref::downgrade).unwrap_or_default()
                    }
                    Op::CloneWeak => weak[a] = weak[b].clone(),
                    Op::DropWeak => weak[a] = Weak::new(),
                    Op::Upgrade => strong[a] = weak[b].upgrade(),
                    Op::Counts => {
                        result = strong[a]
                            .as_ref()
                            .map(|it| [Ref::strong_count(it), Ref::weak_count(it)])
                    }
                    Op::WeakCounts => result = Some([weak[a].weak_count(), weak[a].strong_count()]),
                    Op::GetMut => result = strong[a].as_mut().and_then(Ref::get_mut).map(rename),
                    Op::MakeMut => result = strong[a].as_mut().map(Ref::make_mut).map(rename),
                    Op::TryUnwrap => match strong[a].take().map(Ref::try_unwrap) {
                        Some(Err(shared)) => strong[a] = Some(shared),
                        taken => result = taken.and_then(Result::ok).as_ref().map(name),
                    },
                    Op::IntoInner => {
                        result = strong[a].take().and_then(Ref::into_inner).as_ref().map(name)
                    }
                    Op::MarkHot => strong[a].iter().for_each($mark_hot),
                    Op::Enter => open.push(Activation::enter()),
                    Op::Leave => drop(open.pop()),
                    Op::Hold => {
                        if let Some((act, it)) = open.last().zip(strong[a].clone()) {
                            act.hold(it);
                        }
                    }
                    Op::Settle => settle(),
                    Op::Load => strong[a] = slot.load(),
                    Op::Store => slot.store(strong[a].clone()),
                    Op::Swap => strong[a] = slot.swap(strong[b].take()),
                    Op::StoreWeak => weak_slot.store(Some(weak[a].clone())),
                    Op::LoadWeak => strong[a] = weak_slot.upgrade(),
                }
                trace.push((
                    result.or(strong[a].as_deref().map(|it| [name(it)[0], usize::MAX])),
                    sorted(died()),
                ));
            }
            drop((strong, slot, open));
            trace.push((None, sorted(died())));
            trace
        }
    };
}

mod subject {
    use tallyrc::{Activation, Ref, Slot, Weak, WeakSlot, settle};

    use super::*;

    interpreter!(Ref::mark_hot);
}

mod reference {
    use std::cell::RefCell;
    use std::sync::{Arc as Ref, Weak};

    use super::*;

    struct Place<P>(RefCell<Option<P>>);
    type Slot<T> = Place<Ref<T>>;
    type WeakSlot<T> = Place<Weak<T>>;

    impl<P: Clone> Place<P> {
        fn default() -> Self {
            Self(RefCell::new(None))
        }

        fn load(&self) -> Option<P> {
            self.0.borrow().clone()
        }

        fn swap(&self, new: Option<P>) -> Option<P> {
            self.0.replace(new)
        }

        fn store(&self, new: Option<P>) {
            self.swap(new);
        }
    }

    impl<T> WeakSlot<T> {
        fn upgrade(&self) -> Option<Ref<T>> {
            self.load()?.upgrade()
        }
    }

    struct Activation(RefCell<Vec<Ref<Node>>>);

    impl Activation {
        fn enter() -> Self {
            Self(RefCell::default())
        }

        fn hold(&self, handle: Ref<Node>) {
            self.0.borrow_mut().push(handle);
        }
    }

    fn settle() {}

    interpreter!(|_| ());
}

fn agree(in_activation: bool, spreading: bool) {
    leak_free(|| {
        tallyrc::force_spreading(spreading);
        for_all(600, programs(), |program| {
            let _outermost = in_activation.then(tallyrc::Activation::enter);
            assert_eq!(subject::run(&program), reference::run(&program));
            assert_nothing_left("by this program");
        });
    });
}

#[test]
fn programs_agree_with_arc() {
    agree(false, false);
}

#[test]
fn programs_agree_with_arc_inside_one_long_activation() {
    agree(true, false);
}

#[test]
fn programs_agree_with_arc_with_spreading_forced() {
    agree(false, true);
}

#[test]
fn programs_agree_with_arc_with_spreading_forced_inside_one_long_activation() {
    agree(true, true);
}
