//! The strategy with an explicit free.

use std::fmt;
use std::mem::ManuallyDrop;

use super::counted::{Counted, slot_of};
use super::handle::Handle;
use super::rules::{Convert, Strategy};
use crate::{AllocError, Ref, Slot};

/// Handles are plain pointers, and the object lives until one of them [frees](Handle::free) it.
///
/// ```
/// use tallyrc::strategy::{Handle, Manual};
///
/// let mut owner = Handle::<_, Manual>::new([1, 2, 3])?;
/// let alias = owner.clone();
/// assert_eq!(alias.get(), Some(&[1, 2, 3]));
/// drop(alias); // Frees nothing.
/// // SAFETY: the only copy is gone.
/// unsafe { owner.free() };
/// assert!(owner.is_null());
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
#[derive(Debug)]
pub enum Manual {}

/// The word of a [`Manual`] handle: the object's address.
///
/// ```
/// assert_eq!(size_of::<tallyrc::strategy::ManualWord<String>>(), size_of::<usize>());
/// ```
// All copies of a word stand for one count, which `free` gives up.
pub struct ManualWord<T>(ManuallyDrop<Option<Ref<T>>>);

impl<T> fmt::Debug for ManualWord<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManualWord").finish_non_exhaustive()
    }
}

impl<T: 'static> Strategy<T> for Manual {
    type Word = ManualWord<T>;
    type Args = T;
    type Error = AllocError;
    type View<'a> = &'a T;

    const BOUNDS_ITS_DEPTH: bool = true;

    fn create(value: T) -> Result<ManualWord<T>, AllocError> {
        Ok(ManualWord(ManuallyDrop::new(Some(Ref::try_new(value)?))))
    }

    fn init() -> ManualWord<T> {
        ManualWord(ManuallyDrop::new(None))
    }

    fn copy(source: &ManualWord<T>) -> ManualWord<T> {
        // SAFETY: the duplicate is never dropped, except by `free`, whose caller vouches that no
        // other duplicate is used again.
        ManualWord(unsafe { std::ptr::read(&source.0) })
    }

    fn get(word: &ManualWord<T>) -> Option<&T> {
        word.0.as_deref()
    }
}

impl<T: 'static> Handle<T, Manual> {
    /// Destroys the object and makes this handle null. Does nothing if it is null already.
    ///
    /// An object that was [converted](Handle::convert) to or from [`Counted`] lives on until its
    /// counted handles are gone too. Each conversion to `Manual` needs a `free` of its own.
    ///
    /// # Safety
    ///
    /// No view from a copy of this handle may be alive. Afterwards those copies may be dropped,
    /// released or assigned to, and must not be used in any other way.
    pub unsafe fn free(&mut self) {
        drop(self.word.0.take());
    }
}

impl<T: Send + Sync + 'static> Convert<Counted, T> for Manual {
    fn convert(source: &ManualWord<T>) -> Slot<T> {
        slot_of(Option::clone(&source.0))
    }
}

impl<T: Send + Sync + 'static> Convert<Manual, T> for Counted {
    fn convert(source: &Slot<T>) -> ManualWord<T> {
        ManualWord(ManuallyDrop::new(source.load()))
    }
}
