//! The shared mutable references, behind one trait. Each is used as its documentation recommends.

use std::hint::black_box;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::{Arc, RwLock};

use tallyrc::{Ref, Slot};

use super::contestants::{ArcSwap, ArcSwapCache, Circ, Hazarc, Locked, Named, Sdd, Tally};
use crate::harness::repeat;

/// A payload of `N` words. Reads return the first.
pub struct Words<const N: usize>(pub [u64; N]);

// SAFETY: the payload owns no counted pointers, so it has no edges to report.
unsafe impl<const N: usize> circ::RcObject for Words<N> {
    fn pop_edges(&mut self, _: &mut Vec<circ::Rc<Self>>) {}
}

/// A location that holds a counted pointer to `N` words and can be replaced under readers.
pub trait Exchange<const N: usize>: Named {
    /// The location.
    type Cell: Sync;

    /// Makes a location that holds `value`.
    fn cell(value: Words<N>) -> Self::Cell;

    /// Allocates `value`, publishes it and lets go of the old one.
    fn store(cell: &Self::Cell, value: Words<N>);

    /// Takes a reference that could be kept for ever, reads through it and drops it.
    fn load(cell: &Self::Cell) -> u64;

    /// Reads the value in the cheapest way that needs nothing set up beforehand.
    fn peek(cell: &Self::Cell) -> u64;

    /// Reads the current value `count` times, sharing a guard or cache where there is one.
    #[inline(always)]
    fn peek_many(cell: &Self::Cell, count: u64) -> u64 {
        repeat(count, |_| Self::peek(cell))
    }
}

/// Reads through a reference in a way that the compiler cannot drop or hoist.
#[inline(always)]
fn read<const N: usize>(value: Option<&Words<N>>) -> u64 {
    black_box(value.expect("cells are never empty")).0[0]
}

impl<const N: usize> Exchange<N> for Tally {
    type Cell = Slot<Words<N>>;

    fn cell(value: Words<N>) -> Self::Cell {
        Slot::new(Ref::new(value))
    }

    #[inline(always)]
    fn store(cell: &Self::Cell, value: Words<N>) {
        cell.store(Ref::new(value));
    }

    #[inline(always)]
    fn load(cell: &Self::Cell) -> u64 {
        read(cell.load().as_deref())
    }

    #[inline(always)]
    fn peek(cell: &Self::Cell) -> u64 {
        read(cell.peek(&tallyrc::pin()).as_deref())
    }

    #[inline(always)]
    fn peek_many(cell: &Self::Cell, count: u64) -> u64 {
        let guard = tallyrc::pin();
        repeat(count, |_| read(cell.peek(&guard).as_deref()))
    }
}

/// The peers that hold a `std::sync::Arc` differ only in their method names.
macro_rules! arc_cell {
    ($peer:ident, $cell:ty, $owned:ident $(, $extra:item)?) => {
        impl<const N: usize> Exchange<N> for $peer {
            type Cell = $cell;

            fn cell(value: Words<N>) -> Self::Cell {
                <$cell>::new(Arc::new(value))
            }

            #[inline(always)]
            fn store(cell: &Self::Cell, value: Words<N>) {
                cell.store(Arc::new(value));
            }

            #[inline(always)]
            fn load(cell: &Self::Cell) -> u64 {
                read::<N>(Some(&cell.$owned()))
            }

            #[inline(always)]
            fn peek(cell: &Self::Cell) -> u64 {
                read::<N>(Some(&cell.load()))
            }

            $($extra)?
        }
    };
}

arc_cell!(ArcSwap, arc_swap::ArcSwap<Words<N>>, load_full);
arc_cell!(Hazarc, hazarc::AtomicArc<Words<N>>, load_owned);
arc_cell!(
    ArcSwapCache,
    arc_swap::ArcSwap<Words<N>>,
    load_full,
    #[inline(always)]
    fn peek_many(cell: &Self::Cell, count: u64) -> u64 {
        let mut cache = arc_swap::Cache::new(cell);
        repeat(count, |_| read::<N>(Some(cache.load())))
    }
);

impl<const N: usize> Exchange<N> for Circ {
    type Cell = circ::AtomicRc<Words<N>>;

    fn cell(value: Words<N>) -> Self::Cell {
        circ::AtomicRc::new(value)
    }

    #[inline(always)]
    fn store(cell: &Self::Cell, value: Words<N>) {
        // Release publishes the value to the Acquire loads below.
        cell.store(circ::Rc::new(value), Release, &circ::cs());
    }

    #[inline(always)]
    fn load(cell: &Self::Cell) -> u64 {
        let owned = cell.load(Acquire, &circ::cs()).counted();
        read(owned.as_ref())
    }

    #[inline(always)]
    fn peek(cell: &Self::Cell) -> u64 {
        read(cell.load(Acquire, &circ::cs()).as_ref())
    }

    #[inline(always)]
    fn peek_many(cell: &Self::Cell, count: u64) -> u64 {
        let guard = circ::cs();
        repeat(count, |_| read(cell.load(Acquire, &guard).as_ref()))
    }
}

impl<const N: usize> Exchange<N> for Sdd {
    type Cell = sdd::AtomicShared<Words<N>>;

    fn cell(value: Words<N>) -> Self::Cell {
        sdd::AtomicShared::new(value)
    }

    #[inline(always)]
    fn store(cell: &Self::Cell, value: Words<N>) {
        // Releases the value to the Acquire loads below, and acquires the last swap's value.
        cell.swap((Some(sdd::Shared::new(value)), sdd::Tag::None), AcqRel);
    }

    #[inline(always)]
    fn load(cell: &Self::Cell) -> u64 {
        let owned = cell.get_shared(Acquire, &sdd::Guard::new());
        read(owned.as_deref())
    }

    #[inline(always)]
    fn peek(cell: &Self::Cell) -> u64 {
        read(cell.load(Acquire, &sdd::Guard::new()).as_ref())
    }

    #[inline(always)]
    fn peek_many(cell: &Self::Cell, count: u64) -> u64 {
        let guard = sdd::Guard::new();
        repeat(count, |_| read(cell.load(Acquire, &guard).as_ref()))
    }
}

impl<const N: usize> Exchange<N> for Locked {
    type Cell = RwLock<Arc<Words<N>>>;

    fn cell(value: Words<N>) -> Self::Cell {
        RwLock::new(Arc::new(value))
    }

    #[inline(always)]
    fn store(cell: &Self::Cell, value: Words<N>) {
        let new = Arc::new(value);
        let old = std::mem::replace(&mut *cell.write().expect("not poisoned"), new);
        drop(old);
    }

    #[inline(always)]
    fn load(cell: &Self::Cell) -> u64 {
        let owned = Arc::clone(&cell.read().expect("not poisoned"));
        read(Some(&owned))
    }

    #[inline(always)]
    fn peek(cell: &Self::Cell) -> u64 {
        read::<N>(Some(&cell.read().expect("not poisoned")))
    }
}
