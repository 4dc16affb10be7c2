//! A header embedded in a struct that has an allocator and a destroy function of its own.

use std::mem::{ManuallyDrop, offset_of};
use std::ptr::NonNull;

use tallyrc::activation;
use tallyrc::raw::{self, Header, Kind, RawSlot};

use crate::support::{Census, Probe, expect_blow_up};

#[repr(C)]
struct Own {
    /// Dropped by `destroy`.
    value: ManuallyDrop<Probe>,
    header: Header,
    /// Dropped by `deallocate`.
    _block: Probe,
}

// SAFETY: objects are boxed, borrow nothing, and have their header at this offset.
unsafe impl Kind for Own {
    const HEADER_OFFSET: isize = offset_of!(Own, header) as isize;

    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: called once, with the value unshared.
        unsafe { ManuallyDrop::drop(&mut (*object.cast::<Own>().as_ptr()).value) }
    }

    unsafe fn deallocate(object: NonNull<u8>) {
        // SAFETY: called once, on a block from `Heap::make`.
        drop(unsafe { Box::from_raw(object.cast::<Own>().as_ptr()) });
    }

    unsafe fn size(_: NonNull<u8>) -> usize {
        size_of::<Own>()
    }
}

#[derive(Default)]
struct Heap {
    values: Census,
    blocks: Census,
}

impl Heap {
    fn make(&self, value: u64) -> NonNull<u8> {
        let value = ManuallyDrop::new(self.values.probe(value));
        let object = Own { value, header: Header::new(), _block: self.blocks.probe(0) };
        NonNull::from(Box::leak(Box::new(object))).cast()
    }

    fn live(&self) -> (usize, usize) {
        (self.values.live(), self.blocks.live())
    }
}

#[test]
fn a_weak_count_separates_destroy_from_deallocate() {
    let heap = Heap::default();
    let object = heap.make(1);
    // SAFETY: each call is covered by a count taken above it.
    unsafe {
        assert!(raw::is_unique::<Own>(object));
        raw::increment_weak::<Own>(object);
        assert!(!raw::is_unique::<Own>(object) && raw::try_increment::<Own>(object));
        raw::decrement::<Own>(object);
        assert_eq!(heap.live(), (1, 1));
        raw::decrement::<Own>(object);
        assert_eq!(heap.live(), (0, 1));
        assert!(!raw::try_increment::<Own>(object));
        raw::decrement_weak::<Own>(object);
    }
    assert_eq!(heap.live(), (0, 0));
}

#[test]
fn a_panicking_destroy_is_followed_by_deallocate() {
    let heap = Heap::default();
    // SAFETY: the new object's one count is given up.
    expect_blow_up(|| unsafe { raw::decrement::<Own>(heap.make(Probe::PANICS_IN_DROP)) });
    assert_eq!(heap.live(), (0, 0));
}

#[test]
fn exchange_moves_counts_and_a_failed_one_moves_nothing() {
    let heap = Heap::default();
    let (first, second) = (Some(heap.make(1)), Some(heap.make(2)));
    let slot = RawSlot::<Own>::empty();
    // SAFETY: each object's one count moves into the slot once, and out once.
    unsafe {
        assert_eq!(slot.exchange(first), None);
        assert!(!slot.compare_exchange(None, second));
        assert!(slot.compare_exchange(first, second));
        assert_eq!((slot.address(), heap.values.live()), (second, 2));
        slot.store(first);
        assert_eq!(heap.values.live(), 1);
        slot.store(None);
    }
    assert_eq!(heap.values.live(), 0);
}

#[test]
fn an_activation_releases_a_hot_raw_object_by_its_end() {
    let heap = Heap::default();
    let object = heap.make(1);
    // SAFETY: the list takes the first count; the others are given up as they are taken.
    activation(|act| unsafe {
        act.push_raw(object, raw::decrement::<Own>).unwrap();
        raw::mark_hot::<Own>(object);
        for _ in 0..100 {
            raw::increment::<Own>(object);
            raw::decrement::<Own>(object);
        }
        assert_eq!(heap.live(), (1, 1));
    });
    assert_eq!(heap.live(), (0, 0));
}
