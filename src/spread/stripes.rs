//! The stripes: tables of words that hold counts away from the headers.
//!
//! Each thread counts in one stripe, and an object has one place in each. Nobody owns a stripe, so a
//! thread's exit needs nothing. Pages that are never written take no memory.

use std::cell::Cell;
use std::ptr;

use crate::header::{FIBONACCI, Header};
use crate::sync::Ordering::SeqCst;
use crate::sync::{AtomicU64, array_of, per_thread, process_wide};

pub(super) const STRIPES: usize = if cfg!(loom) { 2 } else { 64 };
const INDEX_BITS: u32 = 10;
/// The bits of an entry that a key leaves zero: those of its index, and of a header's alignment.
pub(super) const LOW_BITS: u32 = INDEX_BITS + align_of::<Header>().ilog2();
const ENTRIES: usize = if cfg!(loom) { 1 } else { 1 << INDEX_BITS };

/// On pages of its own, since processors fetch lines ahead within a page.
#[repr(C)]
#[cfg_attr(not(loom), repr(align(4096)))]
struct Stripe([AtomicU64; ENTRIES]);

#[repr(C)]
struct Table {
    stripes: [Stripe; STRIPES],
    /// How many stripes have been handed out. They go in turn, so a gather can skip the rest.
    handed_out: AtomicU64,
}

process_wide! {
    static TABLE: Table = Table {
        stripes: array_of!(Stripe(array_of!(AtomicU64::new(0); ENTRIES)); STRIPES),
        handed_out: AtomicU64::new(0),
    }, Part::Stripes;
}

per_thread! {
    static OWN: Cell<Option<&'static Stripe>> = Cell::new(None);
}

/// A header's address times an odd number. That loses nothing, so the index and the tag together
/// name one object, however many bits an address has.
#[derive(Clone, Copy)]
pub(super) struct Key(u64);

impl Key {
    #[inline(always)]
    pub(super) fn of(header: &Header) -> Self {
        // Addresses differ from one execution to the next, and loom must be able to replay.
        let factor = if cfg!(loom) { 1 } else { FIBONACCI };
        Self((ptr::from_ref(header).addr() as u64).wrapping_mul(factor))
    }

    #[inline(always)]
    fn index(self) -> usize {
        (self.0 >> (u64::BITS - INDEX_BITS)) as usize
    }

    #[inline(always)]
    pub(super) fn tag(self) -> u64 {
        self.0 << INDEX_BITS
    }
}

/// The object's entry in this thread's stripe, if it has one yet.
#[inline(always)]
pub(super) fn own(key: Key) -> Option<&'static AtomicU64> {
    #[cfg(loom)]
    if crate::sync::model::has_one_stripe() {
        return Some(entry(0, key));
    }
    OWN.with(Cell::get).map(|stripe| &stripe.0[key.index()])
}

/// Gives this thread the next stripe.
pub(super) fn move_on() {
    let table: &'static Table = &TABLE;
    // SeqCst: pairs with `all`, so that a gather that this thread does not see does see the stripe.
    let turn = table.handed_out.fetch_add(1, SeqCst) as usize;
    OWN.with(|own| own.set(Some(&table.stripes[turn % STRIPES])));
}

pub(super) fn entry(stripe: usize, key: Key) -> &'static AtomicU64 {
    let table: &'static Table = &TABLE;
    &table.stripes[stripe].0[key.index()]
}

/// The object's entry in each stripe that has been handed out, in order.
pub(super) fn all(key: Key) -> impl Iterator<Item = &'static AtomicU64> {
    // SeqCst: pairs with `move_on`.
    (0..TABLE.handed_out.load(SeqCst).min(STRIPES as u64) as usize)
        .map(move |stripe| entry(stripe, key))
}
