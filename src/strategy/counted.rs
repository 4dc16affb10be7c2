//! The reference-counting strategy.

use super::rules::Strategy;
use crate::{AllocError, Ref, Slot};

/// The default strategy: an object is destroyed when its last handle lets go.
///
/// The word is a [`Slot`], so threads may copy one handle while others assign to it.
///
/// ```
/// use tallyrc::strategy::Handle;
///
/// let shared: Handle<u32> = Handle::new(1)?;
/// let next = Handle::new(2)?;
/// std::thread::scope(|threads| {
///     threads.spawn(|| shared.assign_shared(&next));
///     assert!(matches!(*shared.clone().get().unwrap(), 1 | 2));
/// });
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
#[derive(Debug)]
pub enum Counted {}

pub(super) fn slot_of<T: Send + Sync + 'static>(object: Option<Ref<T>>) -> Slot<T> {
    object.map_or_else(Slot::empty, Slot::new)
}

impl<T: Send + Sync + 'static> Strategy<T> for Counted {
    type Word = Slot<T>;
    type Args = T;
    type Error = AllocError;
    type View<'a> = Ref<T>;

    const BOUNDS_ITS_DEPTH: bool = true;

    fn create(value: T) -> Result<Slot<T>, AllocError> {
        Ref::try_new(value).map(Slot::new)
    }

    fn init() -> Slot<T> {
        Slot::empty()
    }

    fn copy(source: &Slot<T>) -> Slot<T> {
        slot_of(source.load())
    }

    fn get(word: &Slot<T>) -> Option<Ref<T>> {
        word.load()
    }
}
