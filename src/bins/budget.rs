//! The bound on what all threads together keep for reuse.
//!
//! A thread may have only a fraction of what is still to be had. So busy threads settle on equal
//! shares however many they are, and leave some for the next one.

use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, const_fn};

/// The bytes that a thread may keep without asking.
const OWN: usize = if cfg!(loom) { 64 } else { 64 << 10 };
/// What a thread asks for at a time, beyond that.
const GRANT: usize = if cfg!(loom) { 32 } else { 16 << 10 };
const GRANTS: usize = if cfg!(loom) { 2 } else { (32 << 20) / GRANT };
/// How many grants must be left for each one that a thread has.
const LEFT_PER_GRANT: usize = if cfg!(loom) { 1 } else { 6 };

/// The grants that threads have. It is only a number, and orders nothing.
#[repr(transparent)]
pub(super) struct Budget(AtomicUsize);

fn grants(share: usize) -> usize {
    share.saturating_sub(OWN).div_ceil(GRANT)
}

impl Budget {
    const_fn! {
        pub(super) fn new() -> Self {
            Self(AtomicUsize::new(0))
        }
    }

    /// Lets a thread's share go from one number of bytes to another that is no less, unless that
    /// is too much. A share that does not grow may have become too much since it was granted.
    #[must_use]
    pub(super) fn grow(&self, from: usize, to: usize) -> bool {
        let (own, more) = (grants(to), grants(to) - grants(from));
        let add = |given| Some(given + more).filter(|given| given + own * LEFT_PER_GRANT <= GRANTS);
        match (own, more) {
            (0, _) => true,
            (_, 0) => add(self.0.load(Relaxed)).is_some(),
            _ => self.0.fetch_update(Relaxed, Relaxed, add).is_ok(),
        }
    }

    pub(super) fn shrink(&self, from: usize, to: usize) {
        if let fewer @ 1.. = grants(from) - grants(to) {
            self.0.fetch_sub(fewer, Relaxed);
        }
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn threads_that_come_late_get_as_much_as_those_that_came_first() {
        let (budget, mut shares) = (Budget::new(), [0; 64]);
        for busy in [8, 64] {
            for _ in 0..2000 {
                for share in &mut shares[..busy] {
                    let wanted = (*share + 4096).min(2 << 20);
                    if budget.grow(*share, wanted) {
                        *share = wanted;
                    } else {
                        budget.shrink(*share, *share / 2);
                        *share /= 2;
                    }
                }
            }
        }
        assert!(shares.iter().all(|share| (256 << 10..1300 << 10).contains(share)), "{shares:?}");
        assert!(shares.iter().sum::<usize>() <= GRANTS * GRANT + 64 * OWN);
    }
}
