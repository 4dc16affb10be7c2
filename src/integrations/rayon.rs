//! Parallel iterators whose jobs run inside activations.

use rayon::iter::plumbing::{Consumer, Folder, Producer, ProducerCallback, UnindexedConsumer};
use rayon::iter::{IndexedParallelIterator, ParallelIterator};

use crate::Activation;

/// Adds [`in_activations`](Self::in_activations) to every parallel iterator.
pub trait ParallelIteratorExt: ParallelIterator + sealed::Sealed {
    /// Runs each job inside an [`Activation`], so that objects the jobs contend for get parked counts.
    ///
    /// A job is a run of items that one thread handles in sequence. The activation covers all of
    /// its stages, before and after this call, and ends with the job. It does not cover a stage that
    /// splits jobs: for `flat_map`, a call before it covers the closure, and one after it the inner
    /// iterators. Nor does it cover the merging of jobs' results, as in `reduce`.
    ///
    /// ```
    /// use rayon::prelude::*;
    /// use tallyrc::Ref;
    /// use tallyrc::rayon::ParallelIteratorExt;
    ///
    /// let scale = Ref::new(3);
    /// let sum: u64 = (0..1000u64).into_par_iter().in_activations().map(|n| n * *scale.clone()).sum();
    /// assert_eq!((sum, Ref::strong_count(&scale)), (1_498_500, 1));
    /// ```
    fn in_activations(self) -> InActivations<Self> {
        InActivations(self)
    }
}

impl<I: ParallelIterator> ParallelIteratorExt for I {}

mod sealed {
    pub trait Sealed {}
    impl<I: super::ParallelIterator> Sealed for I {}
}

/// The iterator from [`ParallelIteratorExt::in_activations`].
#[derive(Clone, Debug)]
#[must_use = "iterators do nothing until they are consumed"]
pub struct InActivations<I>(I);

/// A consumer, producer or callback whose jobs are to run in activations.
struct Wrapped<P>(P);

/// A folder or sequential iterator: one job.
struct Job<J> {
    job: J,
    _activation: Activation<'static>,
}

impl<J> Job<J> {
    fn start(make: impl FnOnce() -> J) -> Self {
        let _activation = Activation::enter();
        Self { job: make(), _activation }
    }
}

impl<I: ParallelIterator> ParallelIterator for InActivations<I> {
    type Item = I::Item;

    fn drive_unindexed<C: UnindexedConsumer<I::Item>>(self, consumer: C) -> C::Result {
        self.0.drive_unindexed(Wrapped(consumer))
    }

    fn opt_len(&self) -> Option<usize> {
        self.0.opt_len()
    }
}

impl<I: IndexedParallelIterator> IndexedParallelIterator for InActivations<I> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn drive<C: Consumer<I::Item>>(self, consumer: C) -> C::Result {
        self.0.drive(Wrapped(consumer))
    }

    fn with_producer<CB: ProducerCallback<I::Item>>(self, callback: CB) -> CB::Output {
        self.0.with_producer(Wrapped(callback))
    }
}

impl<T, C: Consumer<T>> Consumer<T> for Wrapped<C> {
    type Folder = Job<C::Folder>;
    type Reducer = C::Reducer;
    type Result = C::Result;

    fn split_at(self, index: usize) -> (Self, Self, C::Reducer) {
        let (left, right, reducer) = self.0.split_at(index);
        (Self(left), Self(right), reducer)
    }

    fn into_folder(self) -> Self::Folder {
        Job::start(|| self.0.into_folder())
    }

    fn full(&self) -> bool {
        self.0.full()
    }
}

impl<T, C: UnindexedConsumer<T>> UnindexedConsumer<T> for Wrapped<C> {
    fn split_off_left(&self) -> Self {
        Self(self.0.split_off_left())
    }

    fn to_reducer(&self) -> C::Reducer {
        self.0.to_reducer()
    }
}

impl<T, F: Folder<T>> Folder<T> for Job<F> {
    type Result = F::Result;

    fn consume(self, item: T) -> Self {
        Self { job: self.job.consume(item), ..self }
    }

    fn consume_iter<I: IntoIterator<Item = T>>(self, items: I) -> Self {
        Self { job: self.job.consume_iter(items), ..self }
    }

    fn complete(self) -> F::Result {
        self.job.complete()
    }

    fn full(&self) -> bool {
        self.job.full()
    }
}

impl<T, CB: ProducerCallback<T>> ProducerCallback<T> for Wrapped<CB> {
    type Output = CB::Output;

    fn callback<P: Producer<Item = T>>(self, producer: P) -> CB::Output {
        self.0.callback(Wrapped(producer))
    }
}

impl<P: Producer> Producer for Wrapped<P> {
    type Item = P::Item;
    type IntoIter = Job<P::IntoIter>;

    fn into_iter(self) -> Self::IntoIter {
        Job::start(|| self.0.into_iter())
    }

    fn min_len(&self) -> usize {
        self.0.min_len()
    }

    fn max_len(&self) -> usize {
        self.0.max_len()
    }

    fn split_at(self, index: usize) -> (Self, Self) {
        let (left, right) = self.0.split_at(index);
        (Self(left), Self(right))
    }
}

impl<I: Iterator> Iterator for Job<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        self.job.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.job.size_hint()
    }
}

impl<I: DoubleEndedIterator> DoubleEndedIterator for Job<I> {
    fn next_back(&mut self) -> Option<I::Item> {
        self.job.next_back()
    }
}

impl<I: ExactSizeIterator> ExactSizeIterator for Job<I> {}
