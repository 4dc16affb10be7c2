//! Models of the intrusive layer, where it differs from `Ref`: a destructor can look at its own
//! header, and the header need not come just before the object.

use std::alloc::Layout;
use std::ptr::NonNull;

use tallyrc::raw::{self, Described, Descriptor, Header, Kind, RawSlot, RawWeakSlot};
use tallyrc_loom_tests::{Value, check, outcomes, race};

struct Node {
    value: Value,
    header: Header,
}

// SAFETY: nodes come from `new`, borrow nothing and have their header at this offset.
unsafe impl Kind for Node {
    const HEADER_OFFSET: isize = std::mem::offset_of!(Node, header) as isize;

    unsafe fn destroy(node: NonNull<u8>) {
        // SAFETY: the value dies once, and its block is still there.
        unsafe {
            assert_eq!(raw::strong_count::<Node>(node), 0);
            value(node).drop_in_place();
        }
    }

    unsafe fn deallocate(node: NonNull<u8>) {
        // SAFETY: `new` allocated the block with this layout.
        unsafe { raw::deallocate(node, Layout::new::<Node>()) };
    }

    unsafe fn size(_: NonNull<u8>) -> usize {
        size_of::<Node>()
    }
}

fn value(node: NonNull<u8>) -> *mut Value {
    node.as_ptr().wrapping_add(std::mem::offset_of!(Node, value)).cast()
}

/// One strong count.
struct Owned(NonNull<u8>);

impl Owned {
    fn new(number: u32) -> Self {
        let node = raw::allocate(Layout::new::<Node>()).unwrap();
        // SAFETY: the block is new, and fits a node.
        unsafe { node.cast().write(Node { value: Value::new(number), header: Header::new() }) };
        Self(node)
    }

    fn read(self) -> u32 {
        // SAFETY: we hold a count.
        unsafe { (*value(self.0)).get() }
    }

    /// Changes the value to 9 if it is unique.
    fn change(&mut self) -> bool {
        // SAFETY: we hold a count, and write only if it is the only one.
        unsafe { raw::is_unique::<Node>(self.0).then(|| (*value(self.0)).set(9)).is_some() }
    }

    fn exchange(self, slot: &RawSlot<Node>) -> Option<Self> {
        // SAFETY: our count moves in, and the slot's moves out.
        unsafe { slot.exchange(Some(std::mem::ManuallyDrop::new(self).0)) }.map(Self)
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: the count is ours.
        unsafe { raw::decrement::<Node>(self.0) };
    }
}

/// Races a load against `write`, which is given the slot and the value that it swapped out.
fn against_load(write: fn(&RawSlot<Node>, Owned)) -> Vec<u32> {
    outcomes(4, move || {
        let mut slot = RawSlot::empty();
        Owned::new(1).exchange(&slot);
        let (seen, ()) = race(
            || Owned(slot.load().unwrap()).read(),
            || write(&slot, Owned::new(2).exchange(&slot).unwrap()),
        );
        drop(slot.take_alone().map(Owned));
        seen
    })
}

#[test]
fn last_decrement() {
    check(|| {
        let first = Owned::new(1);
        // SAFETY: we hold a count.
        unsafe { raw::increment::<Node>(first.0) };
        let second = Owned(first.0);
        race(|| first.read(), || second.read());
    });
}

#[test]
fn change_in_place_against_a_late_reader() {
    assert_eq!(against_load(|_, mut old| _ = old.change()), [1, 2]);
}

#[test]
fn change_and_put_back_against_a_late_reader() {
    let put_back = |slot: &_, mut old: Owned| {
        old.change();
        old.exchange(slot);
    };
    assert_eq!(against_load(put_back), [1, 2, 9]);
}

/// The reader must gain no weak count on an object that is changed after it left the slot.
#[test]
fn change_in_place_against_a_late_weak_reader() {
    let seen = outcomes(3, || {
        let (mut node, slot) = (Owned::new(1), RawWeakSlot::<Node>::empty());
        // SAFETY: each weak count is made under a strong one, and given up once.
        unsafe {
            raw::increment_weak::<Node>(node.0);
            slot.store(Some(node.0));
            let load = || {
                let weak = slot.load()?;
                assert!(raw::try_increment::<Node>(weak));
                raw::decrement_weak::<Node>(weak);
                Some(Owned(weak).read())
            };
            let change = || {
                slot.store(None);
                node.change()
            };
            race(load, change).0
        }
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn two_threads_ask_for_the_first_empty_array() {
    check(|| {
        let text = &*Box::leak(Box::new(Descriptor::builder(0, 8).elements(1).build().unwrap()));
        let ask = || {
            let empty = text.instantiate_array(0).unwrap();
            // SAFETY: it is ours.
            assert_eq!(unsafe { raw::strong_count::<Described>(empty) }, usize::MAX);
            empty
        };
        let (first, second) = race(ask, ask);
        assert_eq!(first, second);
    });
}
