//! How many empty slabs stay resident: more for a program that has shown that it comes back for
//! them, and fewer when they lie unused.
//!
//! This only advises, so its atomics order nothing, and a lost update of any but `cached` is harmless.

use super::class::SLAB;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicU32, AtomicUsize, const_fn};

/// The limit before any demand is known.
const FIRST_LIMIT: usize = if cfg!(loom) { 2 } else { (32 << 20) / SLAB };
/// How far the limit is overstepped before slabs go back, so that they can go a chunk at a time.
const SLACK: usize = if cfg!(loom) { 0 } else { (4 << 20) / SLAB };
/// So few slabs do not age, and cost no look at the clock.
const AGELESS: usize = (4 << 20) / SLAB;
/// How many milliseconds a slab lies unused before it goes back.
const PERIOD: u32 = 1000;
/// A period that nobody ends for this long has had no use for any slab since it was due to end.
const SILENCE: u32 = 4 * PERIOD;

#[repr(C, align(64))]
pub(super) struct Demand {
    cached: AtomicUsize,
    /// What the limit has risen by.
    raised: AtomicUsize,
    /// Slabs that went back because of the limit, and have not been missed yet.
    shed: AtomicUsize,
    /// The least that `cached` has been in this period: so many were never needed.
    unused: AtomicUsize,
    /// Zero while there are too few slabs to age.
    period_start: AtomicU32,
}

fn lower(number: &AtomicUsize, by: usize) {
    number.store(number.load(Relaxed).saturating_sub(by), Relaxed);
}

impl Demand {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                cached: AtomicUsize::new(0),
                raised: AtomicUsize::new(0),
                shed: AtomicUsize::new(0),
                unused: AtomicUsize::new(0),
                period_start: AtomicU32::new(0),
            }
        }
    }

    /// A slab is about to be cached. Returns how many should go back.
    #[must_use]
    pub(super) fn cache(&self) -> usize {
        let cached = self.cached.fetch_add(1, Relaxed) + 1;
        let excess = cached.saturating_sub(FIRST_LIMIT + self.raised.load(Relaxed));
        if excess > SLACK { excess } else { 0 }
    }

    /// Slabs have left the cache, for use or for the system.
    pub(super) fn uncache(&self, slabs: usize) {
        let cached = self.cached.fetch_sub(slabs, Relaxed) - slabs;
        if cached < self.unused.load(Relaxed) {
            self.unused.store(cached, Relaxed);
        }
    }

    /// Slabs went back because [`cache`](Self::cache) said so.
    pub(super) fn shed(&self, slabs: usize) {
        self.shed.fetch_add(slabs, Relaxed);
    }

    /// The cache had no slab to give. If one was shed, the limit was too low.
    pub(super) fn miss(&self) {
        if self.shed.load(Relaxed) != 0 {
            lower(&self.shed, 1);
            self.raise(1);
        }
    }

    pub(super) fn raise(&self, slabs: usize) {
        self.raised.fetch_add(slabs, Relaxed);
    }

    /// Returns how many slabs should go back because they have lain unused.
    #[must_use]
    pub(super) fn age(&self, clock: impl FnOnce() -> u32) -> usize {
        // Before the clock, or another thread could start a period that is later than `now`.
        let (cached, start) = (self.cached.load(Relaxed), self.period_start.load(Relaxed));
        if cached <= AGELESS {
            if start != 0 {
                self.period_start.store(0, Relaxed);
            }
            return 0;
        }
        let now = clock().max(1);
        let elapsed = now.wrapping_sub(start);
        if (start != 0 && elapsed < PERIOD)
            || self.period_start.compare_exchange(start, now, Relaxed, Relaxed).is_err()
        {
            return 0;
        }
        let unused = self.unused.swap(cached, Relaxed).min(cached);
        let old = match (start, elapsed) {
            (0, _) => 0,
            (_, ..SILENCE) => unused.saturating_sub(AGELESS),
            _ => cached - AGELESS,
        };
        if old != 0 {
            lower(&self.raised, old);
            self.shed.store(0, Relaxed);
        }
        old
    }

    /// Forgets what the program has needed.
    pub(super) fn reset(&self) {
        self.raised.store(0, Relaxed);
        self.shed.store(0, Relaxed);
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    /// Uses `slabs` at once and frees them. Returns how many were not in the cache.
    fn wave(demand: &Demand, slabs: usize) -> usize {
        let hits = demand.cached.load(Relaxed).min(slabs);
        demand.uncache(hits);
        (hits..slabs).for_each(|_| demand.miss());
        for _ in 0..slabs {
            let excess = demand.cache();
            demand.uncache(excess);
            demand.shed(excess);
        }
        slabs - hits
    }

    fn age(demand: &Demand, now: u32) -> usize {
        demand.uncache(demand.age(|| now));
        demand.cached.load(Relaxed)
    }

    #[test]
    fn waves_of_any_size_stop_missing_after_the_second() {
        for slabs in [FIRST_LIMIT * 2, FIRST_LIMIT * 100] {
            let demand = Demand::new();
            wave(&demand, slabs);
            assert!(demand.cached.load(Relaxed) <= FIRST_LIMIT + SLACK);
            wave(&demand, slabs);
            for turn in 1..5 {
                age(&demand, turn * PERIOD);
                assert_eq!(wave(&demand, slabs), 0);
            }
        }
    }

    #[test]
    fn what_a_period_leaves_unused_goes_back_and_lowers_the_limit() {
        // The clock wraps meanwhile.
        let (demand, start) = (Demand::new(), u32::MAX - PERIOD / 2);
        let at = |elapsed| age(&demand, start.wrapping_add(elapsed));
        (0..2).for_each(|_| _ = wave(&demand, 5000));
        assert_eq!(at(0), 5000);
        wave(&demand, 1000);
        assert_eq!([at(PERIOD - 1), at(PERIOD)], [5000, 1000 + AGELESS]);
        assert_eq!(at(2 * PERIOD), AGELESS);
        wave(&demand, 5000);
        assert!(demand.cached.load(Relaxed) <= FIRST_LIMIT + SLACK);
    }

    #[test]
    fn a_long_silence_ages_every_slab_at_once() {
        let demand = Demand::new();
        (0..2).for_each(|_| _ = wave(&demand, 5000));
        assert_eq!([10, 11].map(|turn| age(&demand, turn * SILENCE)), [5000, AGELESS]);
    }
}
