//! When an object spreads: once samples of its drops keep coming from different threads.
//!
//! A line can move between cores all the time with no two writes overlapping, so failed exchanges
//! alone would miss most sharing. Samples also leave out what would only pay for a gather: an
//! object that dies young, or that one thread clones and another drops.
//!
//! Everything here is a guess, so its atomics order nothing and loom does not see them.

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::hints::Hint;
use crate::header::Header;

const SIGHTINGS: usize = 1 << 14;
/// The changes of thread after which an object spreads: at first, and after a gather at its address.
const PATIENCE: u8 = 2;
const PATIENCE_AFTER_A_GATHER: u8 = 16;

static TABLE: [AtomicU32; SIGHTINGS] = [const { AtomicU32::new(0) }; _];
static FORCED: AtomicBool = AtomicBool::new(false);

/// The last sample at some hash of an address. The first two fields are hashes as well.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Sighting {
    object: u8,
    thread: u16,
    patience: u8,
}

/// Replaces an object's sighting by what `change` makes of it, and returns that.
fn update(header: &Header, change: impl FnOnce(Sighting) -> Sighting) -> Sighting {
    let hash = Header::hash(header.into(), SIGHTINGS << u8::BITS);
    let (cell, object) = (&TABLE[hash >> u8::BITS], hash as u8);
    let old = cell.load(Relaxed);
    let seen = match old.to_le_bytes() {
        [last, low, high, patience] if last == object && patience != 0 => {
            Sighting { object, thread: u16::from_le_bytes([low, high]), patience }
        }
        _ => Sighting { object, thread: this_thread(), patience: PATIENCE },
    };
    let new = change(seen);
    let [low, high] = new.thread.to_le_bytes();
    let word = u32::from_le_bytes([object, low, high, new.patience]);
    if word != old {
        cell.store(word, Relaxed);
    }
    new
}

fn this_thread() -> u16 {
    thread_local!(static PLACE: u8 = const { 0 });
    let address = PLACE.with(ptr::from_ref).addr() as u64;
    (address.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48) as u16
}

/// Takes a sample, for a holder of a strong count. A `contended` write is proof of another thread.
#[cold]
#[inline(never)]
pub(crate) fn sample(header: &Header, contended: bool) {
    let forced = is_forced();
    Hint::of(NonNull::from(header)).restart(forced);
    let is_shared = || {
        let thread = this_thread();
        let sighting = update(header, |seen| {
            let patience = seen.patience - u8::from(contended || seen.thread != thread);
            Sighting { thread, patience, ..seen }
        });
        sighting.patience == 0
    };
    if forced || (!cfg!(loom) && is_shared()) {
        header.spread();
    }
}

/// Makes the object, and later ones at its address, slow to spread again.
pub(super) fn gathered(header: &Header) {
    update(header, |seen| Sighting { patience: PATIENCE_AFTER_A_GATHER, ..seen });
}

fn is_forced() -> bool {
    #[cfg(loom)]
    if crate::sync::model::forces_spreading() {
        return true;
    }
    FORCED.load(Relaxed)
}

/// With `on`, a thread spreads an object at every drop that is not the last, from its next sample.
pub fn force_spreading(on: bool) {
    FORCED.store(on, Relaxed);
}
