//! The intrusive layer, on objects with a layout and an allocator of their own.

use std::mem::{ManuallyDrop, offset_of};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tallyrc::raw::{self, Header, Kind, RawSlot, RawWeakSlot};
use tallyrc::{activation, drain};

use crate::support::*;

static BLOCKS: AtomicUsize = AtomicUsize::new(0);

/// A boxed object whose header is neither first nor last.
#[repr(C)]
pub struct Node {
    value: ManuallyDrop<Box<dyn Send>>,
    header: Header,
    next: RawSlot<Node>,
}

// SAFETY: nodes are boxed, borrow nothing, and have their header at this offset.
unsafe impl Kind for Node {
    const HEADER_OFFSET: isize = offset_of!(Node, header) as isize;

    unsafe fn destroy(node: NonNull<u8>) {
        let node = node.cast::<Node>().as_ptr();
        // SAFETY: the fields are ours, and the slot's count with them.
        unsafe {
            ManuallyDrop::drop(&mut (*node).value);
            if let Some(next) = (*node).next.take_alone() {
                raw::decrement::<Node>(next);
            }
        }
    }

    unsafe fn deallocate(node: NonNull<u8>) {
        BLOCKS.fetch_sub(1, Relaxed);
        // SAFETY: `node` boxed it.
        drop(unsafe { Box::from_raw(node.cast::<Node>().as_ptr()) });
    }

    unsafe fn size(_: NonNull<u8>) -> usize {
        size_of::<Node>()
    }
}

pub fn node(value: impl Send + 'static) -> NonNull<u8> {
    BLOCKS.fetch_add(1, Relaxed);
    let value = ManuallyDrop::new(Box::new(value) as _);
    NonNull::from(Box::leak(Box::new(Node {
        value,
        header: Header::new(),
        next: RawSlot::empty(),
    })))
    .cast()
}

pub fn blocks() -> usize {
    drain();
    BLOCKS.load(Relaxed)
}

#[test]
fn strong_counts_keep_the_value_and_weak_counts_the_block() {
    // SAFETY: each call has the count that it needs.
    leak_free(|| unsafe {
        let object = node(Probe::new(1));
        assert!(raw::is_unique::<Node>(object));
        raw::increment::<Node>(object);
        raw::increment_weak::<Node>(object);
        assert!(raw::try_increment::<Node>(object));
        assert_eq!((raw::strong_count::<Node>(object), raw::weak_count::<Node>(object)), (3, 1));
        (0..2).for_each(|_| raw::decrement::<Node>(object));
        assert!(!raw::is_unique::<Node>(object) && died().is_empty());
        raw::decrement::<Node>(object);
        assert!(!raw::try_increment::<Node>(object));
        assert_eq!((died(), blocks(), raw::weak_count::<Node>(object)), (vec![1], 1, 1));
        raw::decrement_weak::<Node>(object);
        assert_eq!(blocks(), 0);
    });
}

#[test]
fn a_slot_is_a_bare_address_that_owns_a_count() {
    // SAFETY: the word outlives the slot, and each count is given up once.
    leak_free(|| unsafe {
        let mut word = std::ptr::null_mut();
        let word = NonNull::from(&mut word);
        let slot = RawSlot::<Node>::from_ptr(word);
        let [one, two, three] = [1, 2, 3].map(|id| node(Probe::new(id)));
        slot.store(Some(one));
        assert_eq!(
            (slot.load(), slot.address(), word.read()),
            (Some(one), Some(one), one.as_ptr())
        );
        assert!(!slot.compare_exchange(None, Some(two)));
        assert!(slot.compare_exchange(Some(one), Some(two)));
        assert_eq!(raw::strong_count::<Node>(one), 2);
        (0..2).for_each(|_| raw::decrement::<Node>(one));
        assert_eq!(slot.exchange(Some(three)), Some(two));
        assert!(raw::is_unique::<Node>(two));
        slot.store(Some(two));
        slot.store(None);
        assert_eq!((died(), slot.load(), blocks()), (vec![1, 3, 2], None, 0));
    });
}

#[test]
fn a_weak_slot_upgrades_until_the_object_dies() {
    // SAFETY: each count is given up once.
    leak_free(|| unsafe {
        let (object, slot) = (node(Probe::new(1)), RawWeakSlot::<Node>::default());
        raw::increment_weak::<Node>(object);
        slot.store(Some(object));
        assert_eq!(slot.upgrade(), Some(object));
        (0..2).for_each(|_| raw::decrement::<Node>(object));
        assert_eq!((died(), slot.upgrade(), slot.load()), (vec![1], None, Some(object)));
        slot.store(None);
        assert_eq!(blocks(), 1);
        raw::decrement_weak::<Node>(object);
        assert_eq!(blocks(), 0);
    });
}

#[test]
fn raw_entries_take_their_turn_on_the_list_and_hot_objects_park() {
    // SAFETY: each count is given up once, by the list or by hand.
    leak_free(|| unsafe {
        let [one, three] = [1, 3].map(|id| node(Probe::new(id)));
        raw::mark_hot::<Node>(one);
        activation(|act| {
            act.push_raw(one, raw::decrement::<Node>).unwrap();
            let cancelled = act.push_raw(three, raw::decrement::<Node>).unwrap();
            act.hold(probe(2));
            assert_eq!(act.cancel_raw(cancelled), three);
            raw::increment::<Node>(one);
            raw::decrement::<Node>(one);
            assert!(format!("{:?}", one.cast::<Node>().as_ref().header).contains("strong: 2"));
        });
        raw::decrement::<Node>(three);
        assert_eq!((died(), blocks()), (vec![2, 1, 3], 0));
    });
}

#[test]
fn a_long_chain_is_freed_on_a_small_stack_though_its_end_panics() {
    leak_free(|| {
        // SAFETY: each node's count moves to the one before it.
        on_stack(64 << 10, || unsafe {
            let chain = (0..30_000).fold(node(bomb(1)), |rest, _| {
                let first = node(());
                first.cast::<Node>().as_ref().next.store(Some(rest));
                first
            });
            assert_eq!(thrown(|| raw::decrement::<Node>(chain)), Some(1));
        });
        assert_eq!(blocks(), 0);
    });
}

/// The object is on a read-only page, so any write to it would kill the process.
#[test]
fn a_permanent_header_is_never_written() {
    // SAFETY: the page is ours and holds a node, whose counts stop mattering once it is permanent.
    isolated(|| unsafe {
        let object = crate::system::new_page();
        object.cast().write(*Box::from_raw(node(()).cast::<Node>().as_ptr()));
        raw::mark_hot::<Node>(object);
        let (slot, weak_slot) = (RawSlot::<Node>::empty(), RawWeakSlot::<Node>::empty());
        let use_every_way = || {
            raw::make_permanent::<Node>(object);
            raw::mark_hot::<Node>(object);
            raw::increment::<Node>(object);
            raw::increment_weak::<Node>(object);
            slot.store(Some(object));
            weak_slot.store(Some(object));
            assert!(raw::try_increment::<Node>(object) && !raw::is_unique::<Node>(object));
            let loads = [slot.load(), slot.load(), weak_slot.load(), weak_slot.upgrade()];
            assert_eq!((loads, slot.exchange(Some(object))), ([Some(object); 4], Some(object)));
            (0..20).for_each(|_| raw::decrement::<Node>(object));
            (0..20).for_each(|_| raw::decrement_weak::<Node>(object));
        };
        activation(|_| {
            // A count parked beforehand is not written back either.
            raw::increment::<Node>(object);
            raw::decrement::<Node>(object);
            raw::make_permanent::<Node>(object);
            crate::system::make_read_only(object);
        });
        use_every_way();
        activation(|_| use_every_way());
        assert_eq!((raw::strong_count::<Node>(object), blocks()), (usize::MAX, 1));
    });
}
