//! The strategy whose handles keep nothing alive.

use std::convert::Infallible;

use super::counted::{Counted, slot_of};
use super::rules::{Convert, Strategy};
use crate::{Ref, Slot, WeakSlot};

/// Handles refer to a [`Counted`] object without keeping it alive, and are null once it has died.
///
/// They come from [`convert`](super::Handle::convert), since a new object would die at once. The
/// word is a [`WeakSlot`], so threads may read one handle while others store to its
/// [`word`](super::Handle::word).
///
/// ```
/// use tallyrc::strategy::{Counted, Handle, WeakCounted};
///
/// let parent = Handle::<_, Counted>::new("root")?;
/// let link = parent.convert::<WeakCounted>();
/// assert_eq!(*link.get().unwrap(), "root");
/// drop(parent);
/// assert!(link.is_null() && link.convert::<Counted>().is_null());
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
#[derive(Debug)]
pub enum WeakCounted {}

impl<T: Send + Sync + 'static> Strategy<T> for WeakCounted {
    type Word = WeakSlot<T>;
    type Args = Infallible;
    type Error = Infallible;
    type View<'a> = Ref<T>;

    const BOUNDS_ITS_DEPTH: bool = true;

    fn create(args: Infallible) -> Result<WeakSlot<T>, Infallible> {
        Err(args)
    }

    fn init() -> WeakSlot<T> {
        WeakSlot::empty()
    }

    fn copy(source: &WeakSlot<T>) -> WeakSlot<T> {
        WeakSlot::new(source.load())
    }

    fn get(word: &WeakSlot<T>) -> Option<Ref<T>> {
        word.upgrade()
    }
}

impl<T: Send + Sync + 'static> Convert<WeakCounted, T> for Counted {
    fn convert(source: &Slot<T>) -> WeakSlot<T> {
        WeakSlot::new(source.load().as_ref().map(Ref::downgrade))
    }
}

impl<T: Send + Sync + 'static> Convert<Counted, T> for WeakCounted {
    fn convert(source: &WeakSlot<T>) -> Slot<T> {
        slot_of(source.upgrade())
    }
}
