//! Holding back a destructor's panic until the work around it is done (invariant 12).

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

/// The first panic of some destructors, if there was one.
#[must_use]
pub(crate) struct Outcome(Option<Box<dyn Any + Send>>);

impl Outcome {
    pub(crate) const FINE: Self = Self(None);

    #[inline(always)]
    pub(crate) fn of(work: impl FnOnce()) -> Self {
        Self(panic::catch_unwind(AssertUnwindSafe(work)).err())
    }

    /// Keeps the earlier panic of the two.
    #[inline]
    pub(crate) fn and(self, later: Self) -> Self {
        if self.0.is_none() {
            return later;
        }
        later.discard();
        self
    }

    /// [`and`](Self::and), in place.
    #[cfg(feature = "cycles")]
    #[inline(always)]
    pub(crate) fn add(&mut self, later: Self) {
        if later.0.is_some() {
            crate::sync::cold_path();
            *self = Self(self.0.take()).and(later);
        }
    }

    /// Lets the panic go on. If the thread is already unwinding, where that would abort, it is dropped.
    #[inline(always)]
    pub(crate) fn resume(self) {
        #[cold]
        #[inline(never)]
        fn resume(payload: Box<dyn Any + Send>) {
            if std::thread::panicking() {
                Outcome(Some(payload)).discard();
            } else {
                panic::resume_unwind(payload);
            }
        }
        if let Some(payload) = self.0 {
            resume(payload);
        }
    }

    /// Ends the panic here. The panic hook has already reported it.
    #[inline]
    pub(crate) fn discard(self) {
        if let Some(payload) = self.0 {
            // Dropping a payload can panic in turn.
            std::mem::forget(Self::of(|| drop(payload)));
        }
    }
}
