//! Guards, under which slots are read with no count.

use std::fmt;

use crate::retire::epoch;

/// Keeps alive every value [peeked](crate::Slot::peek) under it. It stays on its thread.
///
/// While any guard lives, no peeked value that is replaced anywhere is released, and no block that
/// has left a slot is reused. So do not block while holding one, and [`repin`](Self::repin) in long loops.
///
/// ```
/// use tallyrc::{Ref, Slot, pin};
///
/// let limit = Slot::new(Ref::new(3));
/// let mut guard = pin();
/// for _ in 0..1000 {
///     assert_eq!(*limit.peek(&guard).unwrap(), 3);
///     guard.repin();
/// }
/// ```
#[must_use]
pub struct Guard(pub(super) epoch::Guard);

/// Makes a [`Guard`]. Guards nest cheaply. Lock-free, and it runs no destructor.
#[inline]
pub fn pin() -> Guard {
    Guard(epoch::pin())
}

impl Guard {
    /// Lets go of what was peeked so far, if this is the thread's only guard. Wait-free.
    #[inline]
    pub fn repin(&mut self) {
        self.0.repin();
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").finish_non_exhaustive()
    }
}
