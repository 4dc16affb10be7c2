//! The owning handle to a field.

use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::{any, fmt};

use super::apart::apart;
use super::block::{Block, Managed, Plain};
use crate::count::{self, Manage};
use crate::diagnostics;
use crate::fields::types::{
    Database, Error, LanguageId, LmaManager, Manager, Object, Storage, Type, TypeId,
};
use crate::local::destroy;
use crate::local::unwind::Outcome;
use crate::raw;

/// What `getmd` reports about a field.
///
/// ```
/// use tallyrc::fields::{Runtime, TypeId};
///
/// let field = Runtime::new().new_bytes(b"abc", TypeId::BYTES_UNALIGNED)?;
/// let metadata = field.metadata();
/// assert!(metadata.size == 3 && metadata.realsize >= 3 && metadata.writable);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metadata {
    /// The logical size in elements. For an LMA type, what `getsize` said when it was wrapped.
    pub size: usize,
    /// The most that `resize` accepts. For an LMA type, the same as `size`.
    pub realsize: usize,
    /// The type, within `language`. [`Context::getmd`](crate::fields::Context::getmd) hides an id
    /// that its box could mistake.
    pub type_id: TypeId,
    /// The type's language: the common one for the byte types.
    pub language: LanguageId,
    /// Who manages the data.
    pub storage: Storage,
    /// Whether this is the only reference.
    pub writable: bool,
}

/// One counted reference to a field, as hosts and records hold it. One word.
///
/// Cloning shares the data, and panics if an LMA manager's `incref` does. A field may outlive
/// its runtime. Cloning and dropping are lock-free, unless the drop ends that runtime.
///
/// ```
/// use tallyrc::fields::{Error, Runtime, TypeId};
///
/// let mut field = Runtime::new().new_bytes(b"abc", TypeId::BYTES_UNALIGNED)?;
/// let other = field.clone();
/// assert_eq!(field.bytes_mut(), Err(Error::ReadOnly));
/// drop(other);
/// field.bytes_mut()?.reverse();
/// assert_eq!(field.bytes()?, b"cba");
/// # Ok::<(), Error>(())
/// ```
pub struct Field(NonNull<Block>);

// SAFETY: the count is atomic, the data changes only through a sole reference, and managers
// promise that their objects may be used on any thread.
unsafe impl Send for Field {}
// SAFETY: as above.
unsafe impl Sync for Field {}

impl Field {
    #[inline]
    fn block(&self) -> &Block {
        // SAFETY: this reference keeps the block alive; `resize` needs the only one, mutably.
        unsafe { self.0.as_ref() }
    }

    /// The type's place in its database.
    pub(crate) fn index(&self) -> usize {
        self.block().index as usize
    }

    /// The database and type of an EMA or LMA field.
    #[inline]
    pub(crate) fn managed(&self) -> Option<(&Database, &Type)> {
        (self.storage() != Storage::Bytes).then(|| {
            // SAFETY: such fields are `Managed` blocks.
            let database = &*unsafe { self.0.cast::<Managed>().as_ref() }.database;
            (database, &database.types[self.index()])
        })
    }

    /// The object as its managers see it.
    pub(crate) fn object(&self) -> Object {
        let size = if self.storage() == Storage::Lma { 0 } else { self.block().size };
        Object { data: self.data(), size }
    }

    /// Calls the manager of this LMA field.
    #[inline(never)]
    fn call_lma<R>(
        &self,
        call: unsafe fn(&(dyn LmaManager + 'static), TypeId, NonNull<u8>) -> R,
    ) -> Result<R, Error> {
        let Some((database, Type { id, manager: Manager::Lma { manager, .. }, .. })) =
            self.managed()
        else {
            unreachable!("not an LMA field")
        };
        // SAFETY: this reference owns a count; only `release_lma` passes a call that gives it up.
        database.call(self.index(), || unsafe { call(&**manager, *id, self.data()) })
    }

    /// Who manages the data.
    #[inline]
    pub fn storage(&self) -> Storage {
        self.block().storage
    }

    /// The type, within its language. Another language may give the same id to a different type, so
    /// compare the [`metadata`](Self::metadata)'s language too before reading [`data`](Self::data).
    #[inline]
    pub fn type_id(&self) -> TypeId {
        self.managed().map_or(TypeId(self.block().index), |(_, ty)| ty.id)
    }

    /// The address of the data, valid while the field lives. Write through it only while
    /// [`is_writable`](Self::is_writable) and no slice of the field is borrowed.
    #[inline]
    pub fn data(&self) -> NonNull<u8> {
        self.block().data
    }

    /// Whether this is the only reference and, for an LMA type, `testref` agrees.
    #[inline]
    pub fn is_writable(&self) -> bool {
        self.is_unique()
            && (self.storage() != Storage::Lma || self.call_lma(LmaManager::testref) == Ok(true))
    }

    #[inline(always)]
    pub(crate) fn is_unique(&self) -> bool {
        // SAFETY: this reference keeps the block alive. Both kinds have their header first.
        unsafe { count::is_unique::<Plain>(self.0.cast()) }
    }

    /// The sizes and type.
    #[inline]
    pub fn metadata(&self) -> Metadata {
        Metadata {
            size: self.block().size,
            realsize: self.block().realsize,
            type_id: self.type_id(),
            language: self.managed().map_or(LanguageId::COMMON, |(_, ty)| ty.language),
            storage: self.storage(),
            writable: self.is_writable(),
        }
    }

    /// Where the contents are, if it is a byte field.
    #[inline(always)]
    pub(crate) fn contents(&self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.data(), self.block().size)
    }

    /// The contents of a byte field, or [`Error::WrongApi`].
    #[inline]
    pub fn bytes(&self) -> Result<&[u8], Error> {
        if self.storage() != Storage::Bytes {
            return Err(Error::WrongApi(self.type_id()));
        }
        // SAFETY: the bytes are initialised, and writing needs the only reference, mutably.
        Ok(unsafe { self.contents().as_ref() })
    }

    /// The contents of a byte field, or [`Error::WrongApi`] or [`Error::ReadOnly`].
    #[inline]
    pub fn bytes_mut(&mut self) -> Result<&mut [u8], Error> {
        self.bytes()?;
        if !self.is_writable() {
            return Err(Error::ReadOnly);
        }
        // SAFETY: this is the only reference, and it is borrowed mutably.
        Ok(unsafe { self.contents().as_mut() })
    }

    /// The value in a field of a type from
    /// [`register_ref_type::<T>`](crate::fields::RuntimeBuilder::register_ref_type), or [`Error::WrongApi`].
    pub fn downcast_ref<T: 'static>(&self) -> Result<&T, Error> {
        match self.managed() {
            Some((_, ty)) if ty.holds(any::TypeId::of::<T>()) => {
                // SAFETY: the type's objects are payloads of `Ref<T>`, and this reference owns a count.
                Ok(unsafe { self.data().cast().as_ref() })
            }
            _ => Err(Error::WrongApi(self.type_id())),
        }
    }

    /// As [`downcast_ref`](Self::downcast_ref), to change the value, or [`Error::ReadOnly`].
    pub fn downcast_mut<T: 'static>(&mut self) -> Result<&mut T, Error> {
        self.downcast_ref::<T>()?;
        if !self.is_writable() {
            return Err(Error::ReadOnly);
        }
        // SAFETY: this is the field's only reference, borrowed mutably, and its `Ref<T>` is unique.
        Ok(unsafe { self.data().cast().as_mut() })
    }

    /// Changes the logical size, within the real size.
    ///
    /// # Errors
    ///
    /// In this order: [`Error::WrongApi`] for an LMA type, [`Error::ReadOnly`], [`Error::TooLarge`].
    pub fn resize(&mut self, size: usize) -> Result<(), Error> {
        if self.storage() == Storage::Lma {
            Err(Error::WrongApi(self.type_id()))
        } else if !self.is_writable() {
            Err(Error::ReadOnly)
        } else if size > self.block().realsize {
            Err(Error::TooLarge)
        } else {
            // SAFETY: this is the only reference, and it is borrowed mutably.
            unsafe { (*self.0.as_ptr()).size = size };
            Ok(())
        }
    }

    /// Gives up this reference to an LMA field, but hands its count on the object to the caller.
    /// A field of any other type comes back as the error.
    #[inline(never)]
    pub fn into_data(self) -> Result<NonNull<u8>, Self> {
        if self.storage() != Storage::Lma {
            return Err(self);
        }
        let data = self.data();
        // SAFETY: the handle's count is given up once.
        unsafe { raw::decrement::<Managed>(self.into_raw().cast()) };
        Ok(data)
    }

    #[inline(never)]
    pub(crate) fn try_clone(&self) -> Result<Self, Error> {
        if self.storage() == Storage::Lma {
            self.call_lma(LmaManager::incref)?;
        }
        // SAFETY: this reference keeps the block alive. Both kinds have their header first.
        unsafe { count::increment::<Plain>(self.0.cast()) };
        Ok(Self(self.0))
    }

    /// `clone`, for the only handle to this reference.
    ///
    /// # Safety
    ///
    /// It is a byte field, and no other thread can use `self`.
    #[inline(always)]
    pub(crate) unsafe fn clone_bytes(&self) -> Self {
        // SAFETY: the caller's promise, and this reference keeps the block alive.
        unsafe {
            if !count::header::<Plain>(self.0.cast()).try_share_sole() {
                apart(self.0.cast(), (), |block, ()| count::increment::<Plain>(block));
            }
        }
        Self(self.0)
    }

    /// `drop`, with no need to look at the type.
    ///
    /// # Safety
    ///
    /// It is a byte field.
    #[inline(always)]
    pub(crate) unsafe fn release_bytes(self) {
        // SAFETY: the caller's promise, and the handle is given up.
        apart(self.into_raw().cast(), (), |block, ()| unsafe { count::decrement::<Plain>(block) });
    }

    #[inline]
    pub(crate) fn into_raw(self) -> NonNull<Block> {
        ManuallyDrop::new(self).0
    }

    /// # Safety
    ///
    /// The caller has a count on `block`, which it gives up if the result is dropped.
    #[inline]
    pub(crate) unsafe fn from_raw(block: NonNull<Block>) -> Self {
        Self(block)
    }

    /// # Safety
    ///
    /// `block` is new, and the caller gives up its count.
    #[inline(always)]
    pub(super) unsafe fn from_new(block: NonNull<Block>) -> Self {
        // SAFETY: the block is allocated, and of the kind that it says.
        let bytes = unsafe {
            let is_plain = block.as_ref().storage == Storage::Bytes;
            if is_plain { Plain::size(block.cast()) } else { size_of::<Managed>() }
        };
        diagnostics::born::<Self>(block.cast(), bytes);
        Self(block)
    }
}

impl Clone for Field {
    #[inline]
    fn clone(&self) -> Self {
        self.try_clone().expect("an LMA manager could not add a count")
    }
}

impl Drop for Field {
    #[inline]
    fn drop(&mut self) {
        release(self.0);
    }
}

/// The body of `drop`, which is its only caller.
#[inline(never)]
fn release(block: NonNull<Block>) {
    #[inline(never)]
    unsafe fn release_managed(block: NonNull<u8>, storage: Storage) {
        // SAFETY: the caller gives up a reference to a field with this storage.
        unsafe {
            match storage {
                // Only the language knows which `decref` is the last, so each has the depth guard.
                Storage::Lma => destroy::run(block, release_lma, true),
                _ => raw::decrement::<Managed>(block),
            }
        }
    }
    // SAFETY: the handle is given up once, as the kind of block that it has.
    unsafe {
        match block.as_ref().storage {
            Storage::Bytes => count::decrement::<Plain>(block.cast()),
            storage => release_managed(block.cast(), storage),
        }
    }
}

/// # Safety
///
/// The caller gives up a reference to an LMA field.
unsafe fn release_lma(block: NonNull<u8>) -> Outcome {
    // A panic has been logged, and a release cannot fail.
    let _ = ManuallyDrop::new(Field(block.cast())).call_lma(LmaManager::decref);
    // SAFETY: the caller's promise.
    Outcome::of(|| unsafe { raw::decrement::<Managed>(block) })
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("Field");
        debug
            .field("type_id", &self.type_id())
            .field("size", &self.block().size)
            .finish_non_exhaustive()
    }
}
