//! The protocol of spread counts (invariant 13).
//!
//! An object's strong count is its header's plus its entry in every stripe. Counts are all alike:
//! one that was added in one place may be taken from another.
//!
//! ```text
//!            spread              begin_gather                 end_gather
//!   plain ------------> SPREAD ----------------> GATHERING ---------------> plain
//!                     header >= 1            header + BIAS; entries     header + entries
//!                                            are frozen one by one      - BIAS
//! ```
//!
//! 1. While SPREAD, the header keeps at least one count. So no drop is the last, whether it takes
//!    from a stripe or from the header. A drop that can do neither gathers first.
//! 2. While GATHERING, the bias does the same job. The other threads count in the header meanwhile,
//!    so a gather that is suspended holds nobody up. Its thread has a count, so it ends above zero.
//! 3. Whoever adds to a stripe then looks at the phase again, and a gather changes the phase before
//!    it looks at the stripes, all SeqCst. So the gather finds the count, or the adder finds the
//!    gather and takes one back. If none is there to take, then the gather or another thread's drop
//!    has used it, and left a count in the header that is now the adder's.
//! 4. Hence in the plain phase the header has every count, and the stripes hold only what adders
//!    are about to take back. Only there can a count reach zero, or be found unique.
//!
//! Unless it says otherwise, each function is for a caller that holds a strong count.

#![forbid(unsafe_code)]

use super::policy;
use super::stripes::{self, Key, LOW_BITS};
use crate::header::{BIAS, Header, Mark, State, Verdict};
use crate::sync::AtomicU64;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

// An entry is an object's key, this flag and a count. With neither, it is free, whatever its key.
/// A gather has counted the entry, which only it may change.
const FROZEN: u64 = 1 << (LOW_BITS - 1);
const MOST: u64 = if cfg!(loom) { 2 } else { FROZEN - 1 };

const _: () = assert!(stripes::STRIPES * (MOST as usize) < BIAS);

/// The counts that may be taken from an entry for this object.
#[inline(always)]
fn counts(entry: u64, key: Key) -> u64 {
    Some(entry ^ key.tag()).filter(|&counts| counts < FROZEN).unwrap_or(0)
}

/// Adds a count without writing the header, which the caller has seen spreading, or else returns
/// what `otherwise` does. The caller need only keep the block allocated.
///
/// Every call here is a tail call, since saving registers would hold up the exchange.
#[inline(always)]
pub(crate) fn add_or(header: &Header, otherwise: impl FnOnce(&Header) -> bool) -> bool {
    let key = Key::of(header);
    let Some(entry) = stripes::own(key) else {
        return change_stripe(header, otherwise);
    };
    let seen = entry.load(Relaxed);
    let new = if seen % (2 * FROZEN) == 0 { key.tag() } else { seen } + 1;
    if new ^ key.tag() > MOST {
        return otherwise(header);
    }
    // SeqCst: pairs with `freeze` (rule 3).
    if entry.compare_exchange(seen, new, SeqCst, Relaxed).is_err() {
        return change_stripe(header, otherwise);
    }
    header.recheck().is_spread() || take_back(header, entry, otherwise)
}

/// This thread has no stripe yet, or has met another thread in its own.
#[cold]
#[inline(never)]
fn change_stripe(header: &Header, otherwise: impl FnOnce(&Header) -> bool) -> bool {
    stripes::move_on();
    otherwise(header)
}

#[cold]
#[inline(never)]
fn take_back(header: &Header, entry: &AtomicU64, otherwise: impl FnOnce(&Header) -> bool) -> bool {
    let one_less = |seen| (counts(seen, Key::of(header)) != 0).then(|| seen - 1);
    // Acquire: pairs with `try_take`, in a drop whose count becomes ours if we find none here.
    entry.fetch_update(Relaxed, Acquire, one_less).is_err() || otherwise(header)
}

/// Tries to give up a count without writing the header, which the caller has seen spread. Returns
/// whether it did. It is not the last (rules 1 to 3).
#[inline(always)]
pub(crate) fn try_take(header: &Header) -> bool {
    let key = Key::of(header);
    stripes::own(key).is_some_and(|entry| {
        let seen = entry.load(Relaxed);
        // Release: pairs with `freeze` and `take_back`, so that this use precedes the destructor.
        counts(seen, key) != 0 && entry.compare_exchange(seen, seen - 1, Release, Relaxed).is_ok()
    })
}

/// Gives up `counts` counts. A `mark` goes in the header even if the count could go elsewhere.
#[inline]
pub(crate) fn give_up(header: &Header, counts: usize, mark: Mark) -> Verdict {
    loop {
        let seen = header.peek();
        if seen.is_permanent() {
            return Verdict::Shared;
        }
        if seen.is_spread() {
            if counts == 1 && mark == Mark::None && try_take(header) {
                return Verdict::Shared;
            }
            if seen.strong() <= counts {
                gather(header);
                continue;
            }
        }
        if let Some(verdict) = header.try_decrement(seen, counts, mark) {
            return verdict;
        }
    }
}

/// Gives up `counts` counts only if they are the last.
#[inline]
pub(crate) fn give_up_if_last(header: &Header, counts: usize) -> Verdict {
    loop {
        let seen = header.peek();
        if seen.is_permanent() || seen.strong() > counts {
            return Verdict::Shared;
        }
        if seen.is_spread() {
            if seen.strong() == counts && has_striped_counts(header) {
                return Verdict::Shared;
            }
            gather(header);
        } else if let Some(verdict) = header.try_decrement(seen, counts, Mark::None) {
            return verdict;
        }
    }
}

/// Moves an object's counts to its header, unless it is not spread. If another thread is already
/// gathering, this does not wait for it.
#[cold]
#[inline(never)]
pub(crate) fn gather(header: &Header) {
    if !header.begin_gather() {
        return;
    }
    let key = Key::of(header);
    let (mut sum, mut frozen) = (0, 0u64);
    for (stripe, entry) in stripes::all(key).enumerate() {
        let counts = freeze(entry, key);
        sum += counts;
        frozen |= u64::from(counts != 0) << stripe;
    }
    header.end_gather(sum as usize);
    // Until now the entries were left in view, for `strong_count`.
    for stripe in (0..stripes::STRIPES).filter(|stripe| frozen >> stripe & 1 != 0) {
        // Release: pairs with `freeze`, `take_back` and `strong_count`. It passes on what `freeze`
        // acquired, which may be other objects' drops, and follows `end_gather`.
        stripes::entry(stripe, key).store(0, Release);
    }
    policy::gathered(header);
}

/// Takes over an entry's counts for this object, and returns how many they are.
fn freeze(entry: &AtomicU64, key: Key) -> u64 {
    // SeqCst: pairs with `add_or` (rule 3). Both are an Acquire as well, paired with `try_take`.
    let result = entry
        .fetch_update(AcqRel, SeqCst, |seen| (counts(seen, key) != 0).then_some(seen | FROZEN));
    result.map_or(0, |seen| counts(seen, key))
}

/// Whether some stripe has a count, which shows without a gather that the caller's is not the only one.
pub(crate) fn has_striped_counts(header: &Header) -> bool {
    let key = Key::of(header);
    let has_counts = |entry: &AtomicU64| counts(entry.load(Relaxed), key) != 0;
    stripes::own(key).is_some_and(has_counts) || stripes::all(key).any(has_counts)
}

/// The state and the strong count, for a caller that need only keep the block allocated. It writes
/// nothing. A live object has at least 1, and a gather moves no count out of view.
///
/// The stripes are read one by one. If this thread is held up among them, it can miss a count that
/// moves meanwhile, or see it twice. So it adds them up until two sums agree, a few times at most.
pub(crate) fn strong_count(header: &Header) -> (State, usize) {
    let mut last = add_up(header);
    for _ in 0..3 {
        let is_in_one_place = !(last.0.is_spread() || last.0.is_gathering());
        if is_in_one_place || std::mem::replace(&mut last, add_up(header)).1 == last.1 {
            break;
        }
    }
    last
}

fn add_up(header: &Header) -> (State, usize) {
    let key = Key::of(header);
    let mut before = header.load();
    while before.is_spread() || before.is_gathering() {
        // Outside a gather, a frozen entry is one that has already been added to the header.
        let in_view = if before.is_gathering() { !FROZEN } else { u64::MAX };
        // Acquire: pairs with `gather`, so that if an entry has been cleared the phase has moved on.
        let entries = stripes::all(key).map(|entry| counts(entry.load(Acquire) & in_view, key));
        let striped = entries.sum::<u64>() as usize;
        let after = header.load();
        if before.is_spread() && after.is_spread() {
            return (after, after.strong() + striped);
        } else if before.is_gathering() && after.is_gathering() {
            return (after, (after.strong() + striped).saturating_sub(BIAS).max(1));
        }
        before = after;
    }
    (before, before.strong())
}
