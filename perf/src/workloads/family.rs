//! The counted pointers, behind one trait.

use std::ops::Deref;

use rayon::iter::ParallelIterator;
use tallyrc::Ref;

use super::contestants::{Biased, Named, StdArc, StdRc, Tally, Triomphe};

/// A kind of counted pointer.
pub trait Family: Named {
    /// The pointer to a `T`.
    type Ptr<T: 'static>: Clone + Deref<Target = T>;

    /// Allocates.
    fn new<T: 'static>(value: T) -> Self::Ptr<T>;

    /// Says that the object will be counted often. Peers have no such hint.
    fn mark_hot<T: 'static>(_: &Self::Ptr<T>) {}

    /// Says that the object need never be freed. Peers have no such hint.
    fn make_permanent<T: 'static>(_: &Self::Ptr<T>) {}

    /// Sums `job` over `jobs` on the current rayon pool: in activations, for tallyrc.
    fn parallel_sum(
        jobs: impl ParallelIterator<Item = u64>,
        job: impl Fn(u64) -> u64 + Send + Sync,
    ) -> u64 {
        jobs.map(job).sum()
    }
}

impl Family for Tally {
    type Ptr<T: 'static> = Ref<T>;

    #[inline(always)]
    fn new<T: 'static>(value: T) -> Ref<T> {
        Ref::new(value)
    }

    fn mark_hot<T: 'static>(object: &Ref<T>) {
        Ref::mark_hot(object);
    }

    fn make_permanent<T: 'static>(object: &Ref<T>) {
        Ref::make_permanent(object);
    }

    fn parallel_sum(
        jobs: impl ParallelIterator<Item = u64>,
        job: impl Fn(u64) -> u64 + Send + Sync,
    ) -> u64 {
        use tallyrc::rayon::ParallelIteratorExt;
        jobs.in_activations().map(job).sum()
    }
}

macro_rules! families {
    ($($peer:ident: $($pointer:ident)::+,)*) => {$(
        impl Family for $peer {
            type Ptr<T: 'static> = $($pointer)::+<T>;

            #[inline(always)]
            fn new<T: 'static>(value: T) -> Self::Ptr<T> {
                $($pointer)::+::new(value)
            }
        }
    )*};
}

families! {
    StdArc: std::sync::Arc,
    StdRc: std::rc::Rc,
    Triomphe: triomphe::Arc,
    Biased: biasedrc::Brc,
}
