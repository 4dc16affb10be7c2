//! When an object spreads: once different threads have had an exchange on its header fail.
//!
//! That leaves out what would only pay for a gather: an object that is contended once and dies, or
//! that one thread clones and another drops.
//!
//! Everything here is a guess, so its atomics order nothing and loom does not see them.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::hints;
use crate::header::{FIBONACCI, Header};

/// The changes of thread after which an object spreads: at first, and after a gather at its address.
const PATIENCE: u8 = 2;
const PATIENCE_AFTER_A_GATHER: u8 = 32;
const SIGHTINGS: usize = 1 << 8;

static TABLE: [AtomicU32; SIGHTINGS] = [const { AtomicU32::new(0) }; _];

/// The last failure at some hash of an address.
#[derive(Clone, Copy)]
struct Sighting {
    /// A hash of the thread's.
    thread: u16,
    patience: u8,
}

/// Replaces an object's sighting by what `change` makes of it, and returns that.
fn update(header: &Header, change: impl FnOnce(Sighting) -> Sighting) -> Sighting {
    let hash = Header::hash(header.into(), SIGHTINGS << u8::BITS);
    let (cell, object) = (&TABLE[hash >> u8::BITS], hash as u8);
    let old = cell.load(Relaxed);
    let new = change(match old.to_le_bytes() {
        [last, low, high, patience] if last == object && patience != 0 => {
            Sighting { thread: u16::from_le_bytes([low, high]), patience }
        }
        _ => Sighting { thread: this_thread(), patience: PATIENCE },
    });
    let [low, high] = new.thread.to_le_bytes();
    let word = u32::from_le_bytes([object, low, high, new.patience]);
    if word != old {
        cell.store(word, Relaxed);
    }
    new
}

fn this_thread() -> u16 {
    thread_local!(static PLACE: Cell<u8> = const { Cell::new(0) });
    let address = PLACE.with(ptr::from_ref).addr() as u64;
    (address.wrapping_mul(FIBONACCI) >> 48) as u16
}

/// Notes that this thread, which holds a strong count, has met another on the header.
#[inline(never)]
pub(crate) fn contended(header: &Header) {
    let thread = this_thread();
    let note = |seen: Sighting| {
        Sighting { thread, patience: seen.patience - u8::from(seen.thread != thread) }
    };
    if !cfg!(loom) && update(header, note).patience == 0 {
        spread(header);
    }
}

/// For a holder of a strong count.
pub(crate) fn spread(header: &Header) {
    if header.spread() {
        hints::set(header.into());
    }
}

/// Makes the object, and later ones at its address, slow to spread again.
pub(super) fn gathered(header: &Header) {
    if header.peek().is_plain() {
        hints::clear(header.into());
    }
    update(header, |seen| Sighting { patience: PATIENCE_AFTER_A_GATHER, ..seen });
}
