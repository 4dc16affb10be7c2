//! When an object spreads: once samples of its increments keep coming from different threads.
//!
//! A line can move between cores all the time with no two writes overlapping, so failed exchanges
//! would miss most sharing. Samples also leave out what would only pay for a gather: an object that
//! dies young, or that one thread clones and others drop.
//!
//! Everything here is a guess, so its atomics order nothing and loom does not see them.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use super::hints;
use crate::header::{FIBONACCI, Header};
use crate::sync::{COPIES_MEET, global, per_thread, with_inlined};

/// The most increments between samples, as a power of two: usually, and while sharing is being found.
const USUAL_GAP: u32 = 9;
const EAGER_GAP: u32 = 5;
/// How many samples a thread takes eagerly after it has found more sharing.
const EAGER_SAMPLES: u8 = 64;
/// The changes of thread after which an object spreads: at first, and after a gather at its address.
const PATIENCE: u8 = 2;
const PATIENCE_AFTER_A_GATHER: u8 = 32;
const SIGHTINGS: usize = 1 << 14;

static TABLE: [AtomicU32; SIGHTINGS] = [const { AtomicU32::new(0) }; SIGHTINGS];

global! {
    static FORCED: AtomicBool = AtomicBool::new(false);
}

struct Sampler {
    /// Increments until the next sample.
    gap: Cell<i32>,
    eager: Cell<u8>,
    /// Varies the gaps, or a loop could have the same one of its objects sampled every time.
    random: Cell<u32>,
}

per_thread! {
    static SAMPLER: Sampler = Sampler { gap: Cell::new(0), eager: Cell::new(0), random: Cell::new(0) };
}

/// The last sample at some hash of an address.
#[derive(Clone, Copy)]
struct Sighting {
    /// A hash of the thread's.
    thread: u16,
    patience: u8,
}

/// Replaces an object's sighting by what `change` makes of it. Returns the patience before and after.
fn update(header: &Header, change: impl FnOnce(Sighting) -> Sighting) -> [u8; 2] {
    let hash = Header::hash(header.into(), SIGHTINGS << u8::BITS);
    let (cell, object) = (&TABLE[hash >> u8::BITS], hash as u8);
    let old = cell.load(Relaxed);
    let seen = match old.to_le_bytes() {
        [last, low, high, patience] if last == object && patience != 0 => {
            Sighting { thread: u16::from_le_bytes([low, high]), patience }
        }
        _ => Sighting { thread: this_thread(), patience: PATIENCE },
    };
    let new = change(seen);
    let [low, high] = new.thread.to_le_bytes();
    let word = u32::from_le_bytes([object, low, high, new.patience]);
    if word != old {
        cell.store(word, Relaxed);
    }
    [seen.patience, new.patience]
}

fn this_thread() -> u16 {
    let address = SAMPLER.with(ptr::from_ref).addr() as u64;
    (address.wrapping_mul(FIBONACCI) >> 48) as u16
}

/// Notes an increment in the header. Unless this returns true, a sample is due.
#[inline(always)]
pub(crate) fn tick() -> bool {
    with_inlined(&SAMPLER, |sampler| {
        sampler.gap.set(sampler.gap.get().wrapping_sub(1));
        sampler.gap.get() >= 0
    })
}

/// For a thread that has just gained a count. It spreads the object if the time has come, and
/// if this thread `would_use` the stripes.
#[inline]
pub(crate) fn sample_if_due(header: &Header, would_use: bool) {
    if SAMPLER.with(|sampler| sampler.gap.get() < 0) {
        sample(header, would_use);
    }
}

#[cold]
fn sample(header: &Header, would_use: bool) {
    with_inlined(&SAMPLER, |sampler| {
        if FORCED.load(Relaxed) {
            sampler.gap.set(0);
            return spread(header);
        } else if cfg!(loom) || !would_use {
            return sampler.gap.set(1 << USUAL_GAP);
        }
        let thread = this_thread();
        let [before, after] = update(header, |seen| Sighting {
            thread,
            patience: seen.patience - u8::from(seen.thread != thread),
        });
        let is_news = before <= PATIENCE && after < before;
        let eager = if is_news { EAGER_SAMPLES } else { sampler.eager.get().saturating_sub(1) };
        sampler.eager.set(eager);
        let random = sampler.random.get().wrapping_mul(0x915F_77F5);
        let random = random.wrapping_add(u32::from(thread) | 1);
        sampler.random.set(random);
        let bits = if eager == 0 { USUAL_GAP } else { EAGER_GAP };
        sampler.gap.set((random >> (u32::BITS - bits)) as i32);
        // A copy of the crate with stripes of its own would take a spread object for dead.
        if after == 0 && COPIES_MEET {
            spread(header);
        } else if random % 16 == 0 && header.peek().is_plain() {
            // A hint here is probably a dead object's. It may be a live one's, so this is rare.
            hints::clear(header.into());
        }
    });
}

fn spread(header: &Header) {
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

/// For tests: while this is `on`, every clone, upgrade and load spreads its object, shared or not.
/// Other threads that are already running follow at their next sample.
pub fn force_spreading(on: bool) {
    FORCED.store(on, Relaxed);
    SAMPLER.with(|sampler| sampler.gap.set(0));
}
