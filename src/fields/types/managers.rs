//! The callbacks through which a data language manages its own types.
//!
//! A panic in any of them is caught and logged. The operation then fails with
//! [`Error::ManagerPanicked`], except for a release, which completes.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::error::Error;
use super::ids::TypeId;
use crate::Ref;

/// A manager's object: its address and its size in elements.
///
/// ```
/// let mut samples = [0_f32; 8];
/// let data = std::ptr::NonNull::from(&mut samples).cast();
/// let object = tallyrc::fields::Object { data, size: 8 };
/// # assert_eq!(object.size, 8);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object {
    /// Where the object is.
    pub data: NonNull<u8>,
    /// Its size in elements; 0 for an LMA type.
    pub size: usize,
}

/// Starts and stops a data language, and serializes its types.
///
/// Every method has a default, and `()` is the manager that keeps them all.
///
/// # Safety
///
/// However it ends, [`deserialize`](Self::deserialize) must leave in `object` only `None` or an
/// object of the given type that the runtime may own: for an EMA type one that
/// [`EmaManager::free`] accepts as it stands, for an LMA type one that carries a count.
///
/// Safe code chooses which types a language has. So a manager that serializes must refuse the ids
/// that it does not know, and must not be registered without the types that it does know: keep it
/// private, and offer one function that registers them all.
///
/// ```
/// use tallyrc::fields::{DataManager, Error, Runtime};
///
/// struct Gpu;
/// // SAFETY: the default `deserialize` produces no object.
/// unsafe impl DataManager for Gpu {
///     fn init(&mut self) -> Result<(), i32> {
///         Err(19) // no such device
///     }
/// }
///
/// let mut builder = Runtime::builder();
/// let gpu = builder.register_language("gpu", Gpu)?;
/// assert_eq!(builder.start().language_status(gpu), Err(Error::InitFailed(19)));
/// # Ok::<(), Error>(())
/// ```
pub unsafe trait DataManager: Send + Sync + 'static {
    /// Called once when the runtime starts. After a failure the language cannot be used, and
    /// nothing else is called.
    fn init(&mut self) -> Result<(), i32> {
        Ok(())
    }

    /// Called once, when the runtime, its boxes and all fields of its EMA and LMA types are gone.
    fn cleanup(&mut self) {}

    /// An upper bound on the bytes that [`serialize`](Self::serialize) writes (`getsersize`).
    ///
    /// # Safety
    ///
    /// `object` is a live object of type `ty`.
    unsafe fn serialized_size(&self, ty: TypeId, object: Object) -> Result<usize, Error> {
        let _ = object;
        Err(Error::NotSerializable(ty))
    }

    /// Writes `object` at the start of the zeroed `buffer`, and returns the bytes written.
    ///
    /// # Safety
    ///
    /// `object` is a live object of type `ty`.
    unsafe fn serialize(
        &self,
        ty: TypeId,
        object: Object,
        buffer: &mut [u8],
    ) -> Result<usize, Error> {
        let _ = (object, buffer);
        Err(Error::NotSerializable(ty))
    }

    /// An upper bound on the elements that `bytes` describe (`getdesersize`), or `None` if unknown.
    ///
    /// The runtime checks the bound against its limit and, for an EMA type, allocates that much.
    fn deserialized_size(&self, ty: TypeId, bytes: &[u8]) -> Result<Option<usize>, Error> {
        let _ = (ty, bytes);
        Ok(None)
    }

    /// Rebuilds an object from `bytes`, which may come from anywhere and must be checked.
    ///
    /// `object` is the one that the runtime allocated, if it did. Fill it, or free it and put
    /// another in its place, with the size that that one was allocated with. Whatever is there
    /// afterwards belongs to the runtime, which releases it if this call fails.
    ///
    /// Returns the number of elements filled in, which is ignored for an LMA type. More than the
    /// object's size gives [`Error::TooLarge`].
    ///
    /// # Safety
    ///
    /// `object` is `None` or an unshared object from the [`EmaManager`] of `ty`.
    unsafe fn deserialize(
        &self,
        ty: TypeId,
        bytes: &[u8],
        object: &mut Option<Object>,
    ) -> Result<usize, Error> {
        let _ = (bytes, object);
        Err(Error::NotSerializable(ty))
    }
}

// SAFETY: the default `deserialize` produces no object.
unsafe impl DataManager for () {}

/// Storage for an *environment-managed* type: the runtime counts, the manager allocates.
///
/// # Safety
///
/// `alloc` and `copy` must return distinct objects of at least the size asked for, which stay
/// valid until `free` and may be used and freed on any thread.
///
/// ```
/// use std::ptr::{NonNull, slice_from_raw_parts_mut};
/// use tallyrc::fields::{EmaManager, Object, TypeId};
///
/// struct Doubles;
/// // SAFETY: each object is a boxed slice of its own.
/// unsafe impl EmaManager for Doubles {
///     fn element_size(&self) -> usize {
///         size_of::<f64>()
///     }
///     fn alloc(&self, _: TypeId, size: usize) -> Option<Object> {
///         let data = NonNull::from(Box::leak(vec![0.0_f64; size].into_boxed_slice())).cast();
///         Some(Object { data, size })
///     }
///     unsafe fn free(&self, _: TypeId, Object { data, size }: Object) {
///         drop(unsafe { Box::from_raw(slice_from_raw_parts_mut(data.cast::<f64>().as_ptr(), size)) });
///     }
///     unsafe fn copy(&self, ty: TypeId, from: Object) -> Option<NonNull<u8>> {
///         let to = self.alloc(ty, from.size)?.data;
///         unsafe { to.copy_from_nonoverlapping(from.data, from.size * size_of::<f64>()) };
///         Some(to)
///     }
/// }
/// ```
pub unsafe trait EmaManager: Send + Sync + 'static {
    /// Bytes per element, for monitoring and the deserialization limit. Asked once.
    fn element_size(&self) -> usize {
        1
    }

    /// Allocates at least `size` elements. The result's size is how many are usable.
    fn alloc(&self, ty: TypeId, size: usize) -> Option<Object>;

    /// Frees an object. Its size is the one that it was allocated or copied with, whatever
    /// `resize` did since.
    ///
    /// # Safety
    ///
    /// `object` is a live object of type `ty`, and is not used again.
    unsafe fn free(&self, ty: TypeId, object: Object);

    /// Whether the type has a [`copy`](Self::copy). If not, a clone gives [`Error::NotCopyable`].
    fn can_copy(&self) -> bool {
        true
    }

    /// Makes a new object with the size and contents of `object`.
    ///
    /// # Safety
    ///
    /// `object` is a live object of type `ty`.
    unsafe fn copy(&self, ty: TypeId, object: Object) -> Option<NonNull<u8>>;
}

/// Counting for a *language-managed* type. Each reference to a field owns one of these counts.
///
/// # Safety
///
/// An object must stay valid while it has a count, on any thread. `copy` must return a distinct
/// object with one count. `testref` may be true only if no other count exists.
///
/// ```
/// use std::sync::atomic::{Ordering, fence};
/// use std::{mem::ManuallyDrop, ptr::NonNull, sync::Arc};
/// use tallyrc::fields::{LmaManager, TypeId};
///
/// struct Strings;
/// unsafe fn arc(data: NonNull<u8>) -> ManuallyDrop<Arc<String>> {
///     ManuallyDrop::new(unsafe { Arc::from_raw(data.cast().as_ptr()) })
/// }
/// // SAFETY: objects are `Arc<String>`s with no weak handles, and the counts are theirs.
/// unsafe impl LmaManager for Strings {
///     unsafe fn incref(&self, _: TypeId, data: NonNull<u8>) {
///         unsafe { Arc::increment_strong_count(data.cast::<String>().as_ptr()) }
///     }
///     unsafe fn decref(&self, _: TypeId, data: NonNull<u8>) {
///         unsafe { Arc::decrement_strong_count(data.cast::<String>().as_ptr()) }
///     }
///     unsafe fn copy(&self, _: TypeId, data: NonNull<u8>) -> Option<NonNull<u8>> {
///         NonNull::new(Arc::into_raw(Arc::new(unsafe { arc(data) }.to_string())) as *mut u8)
///     }
///     unsafe fn testref(&self, _: TypeId, data: NonNull<u8>) -> bool {
///         // Not `get_mut`: other threads may be reading through the same count.
///         let alone = Arc::strong_count(&*unsafe { arc(data) }) == 1;
///         fence(Ordering::Acquire);
///         alone
///     }
///     unsafe fn getsize(&self, _: TypeId, data: NonNull<u8>) -> usize {
///         unsafe { arc(data) }.len()
///     }
/// }
/// ```
pub unsafe trait LmaManager: Send + Sync + 'static {
    /// Adds a count.
    ///
    /// # Safety
    ///
    /// The caller holds a count on `data`, an object of type `ty`.
    unsafe fn incref(&self, ty: TypeId, data: NonNull<u8>);

    /// Removes a count, and frees the object with the last.
    ///
    /// # Safety
    ///
    /// The caller gives up a count on `data`, an object of type `ty`.
    unsafe fn decref(&self, ty: TypeId, data: NonNull<u8>);

    /// Whether the type has a [`copy`](Self::copy). If not, a clone gives [`Error::NotCopyable`].
    fn can_copy(&self) -> bool {
        true
    }

    /// Makes a new object with the same contents and one count.
    ///
    /// # Safety
    ///
    /// As for [`incref`](Self::incref).
    unsafe fn copy(&self, ty: TypeId, data: NonNull<u8>) -> Option<NonNull<u8>>;

    /// Whether the caller's count is the only one.
    ///
    /// # Safety
    ///
    /// As for [`incref`](Self::incref).
    unsafe fn testref(&self, ty: TypeId, data: NonNull<u8>) -> bool;

    /// An estimate of the object's size in bytes. Asked once, when it becomes a field.
    ///
    /// # Safety
    ///
    /// As for [`incref`](Self::incref).
    unsafe fn getsize(&self, ty: TypeId, data: NonNull<u8>) -> usize;
}

/// The LMA manager whose objects are `Ref::<T>::into_raw` pointers.
pub(crate) struct RefManager<T>(pub(crate) PhantomData<fn() -> T>);

/// # Safety
///
/// The caller holds a count on `data`, which came from `Ref::<T>::into_raw`.
pub(crate) unsafe fn borrow_ref<T>(data: NonNull<u8>) -> ManuallyDrop<Ref<T>> {
    // SAFETY: the caller's promise; `ManuallyDrop` leaves the count with the caller.
    ManuallyDrop::new(unsafe { Ref::from_raw(data.cast().as_ptr()) })
}

pub(crate) fn ref_into_data<T>(value: Ref<T>) -> NonNull<u8> {
    NonNull::new(Ref::into_raw(value).cast_mut().cast()).expect("a payload's address is not null")
}

// SAFETY: the counts are those of a `Ref<T>`, and `T` may be shared between threads.
unsafe impl<T: Clone + Send + Sync + 'static> LmaManager for RefManager<T> {
    unsafe fn incref(&self, _: TypeId, data: NonNull<u8>) {
        // SAFETY: the caller holds a count.
        std::mem::forget(Ref::clone(&*unsafe { borrow_ref::<T>(data) }));
    }

    unsafe fn decref(&self, _: TypeId, data: NonNull<u8>) {
        // SAFETY: the caller gives up its count.
        drop(ManuallyDrop::into_inner(unsafe { borrow_ref::<T>(data) }));
    }

    unsafe fn copy(&self, _: TypeId, data: NonNull<u8>) -> Option<NonNull<u8>> {
        // SAFETY: the caller holds a count.
        let source = unsafe { borrow_ref::<T>(data) };
        Ref::try_new(T::clone(&source)).ok().map(ref_into_data)
    }

    unsafe fn testref(&self, _: TypeId, data: NonNull<u8>) -> bool {
        // SAFETY: the caller holds a count.
        Ref::is_unique(&*unsafe { borrow_ref::<T>(data) })
    }

    unsafe fn getsize(&self, _: TypeId, _: NonNull<u8>) -> usize {
        size_of::<T>()
    }
}
