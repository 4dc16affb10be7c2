//! The lock for what need not be lock-free.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::keeping_errno;

/// A mutex that is never poisoned and leaves `errno` alone. Unlike std's, it is seen by the
/// ThreadSanitizer of a C program.
#[derive(Default)]
pub(crate) struct Lock<T>(Mutex<T>);

pub(crate) struct Locked<'a, T>(MutexGuard<'a, T>);

impl<T> Lock<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> Locked<'_, T> {
        // Waiting for a lock is a system call.
        let guard = keeping_errno(|| self.0.lock()).unwrap_or_else(PoisonError::into_inner);
        #[cfg(tallyrc_libtally)]
        super::libtally::sanitizer::note_lock::<T>(&guard, true);
        Locked(guard)
    }
}

#[cfg(tallyrc_libtally)]
impl<T> Drop for Locked<'_, T> {
    fn drop(&mut self) {
        super::libtally::sanitizer::note_lock::<T>(&self.0, false);
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}
