//! A field's block: how it is made and freed.
//!
//! A byte field is one block from the recycle bins: a [`Block`], padding, then the bytes. A field
//! of an EMA or LMA type is a [`Managed`] block that points to the manager's object.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

use super::ledger::Ledger;
use super::runtime::Site;
use super::types::{Database, Manager};
use super::{Error, Field, Object, Storage, TypeId};
use crate::raw::{self, Header, Kind};
use crate::{Ref, diagnostics};

/// The alignment of a block, and the unit of a byte field's real size.
const GRAIN: usize = 16;

/// Only the header, and `size` while there is one reference, ever change.
#[repr(C, align(16))]
pub(super) struct Block {
    header: Header,
    ledger: NonNull<Ledger>,
    pub(super) data: NonNull<u8>,
    pub(super) size: usize,
    pub(super) realsize: usize,
    /// The type's place in the database, which for a byte type is also its id.
    pub(super) index: u32,
    pub(super) storage: Storage,
}

#[repr(C)]
pub(super) struct Managed {
    block: Block,
    /// Keeps the manager alive.
    pub(super) database: Ref<Database>,
    /// The size to give to `EmaManager::free`.
    allocated: usize,
    /// What the ledger was credited with.
    bytes: usize,
}

/// The size of a byte field's block.
#[inline]
fn block_size(ty: TypeId, realsize: usize) -> usize {
    size_of::<Block>() + (ty.alignment() - GRAIN) + realsize
}

/// The most that the block of a field of `size` bytes takes. A manager's object is not in it.
pub(super) fn footprint(ty: TypeId, size: usize) -> usize {
    if ty.is_bytes() { block_size(ty, GRAIN).saturating_add(size) } else { size_of::<Managed>() }
}

pub(super) struct FieldKind;

// SAFETY: a block starts with its header, and is freed with the layout that it was allocated with.
unsafe impl Kind for FieldKind {
    const HEADER_OFFSET: isize = 0;

    #[inline]
    unsafe fn destroy(object: NonNull<u8>) {
        let block = object.cast::<Block>().as_ptr();
        // SAFETY: the last reference is gone, so this runs once; `Field::bytes_block` made the credit.
        unsafe {
            if (*block).storage == Storage::Bytes {
                Ledger::debit((*block).ledger, (*block).index as usize, (*block).realsize);
            } else {
                destroy_managed(block.cast());
            }
        }
    }

    #[inline]
    unsafe fn deallocate(object: NonNull<u8>) {
        // SAFETY: this is the layout that the block was allocated with.
        unsafe {
            raw::deallocate(object, Layout::from_size_align_unchecked(Self::size(object), GRAIN))
        }
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the block is still allocated, and `destroy` leaves these members alone.
        let block = unsafe { object.cast::<Block>().as_ref() };
        match block.storage {
            Storage::Bytes => block_size(TypeId(block.index), block.realsize),
            _ => size_of::<Managed>(),
        }
    }
}

/// # Safety
///
/// The field's last reference is gone, and this has not been called for it before.
unsafe fn destroy_managed(managed: *mut Managed) {
    // SAFETY: the caller's promise; the database is moved out once.
    let (Managed { block, allocated, bytes, .. }, database) =
        unsafe { (&*managed, ptr::read(&(*managed).database)) };
    let index = block.index as usize;
    if block.storage == Storage::Ema {
        // SAFETY: the field owned the object.
        unsafe { discard(&database, index, Object { data: block.data, size: *allocated }) };
    }
    // SAFETY: `Field::managed_block` made the credit.
    unsafe { Ledger::debit(block.ledger, index, *bytes) };
}

/// Frees an EMA object, or releases one count of an LMA object.
///
/// # Safety
///
/// The caller owns `object`, which is of the type at `index`, and gives it up.
pub(super) unsafe fn discard(database: &Database, index: usize, object: Object) {
    let ty = &database.types[index];
    // A panic has been logged, and a release cannot fail.
    let _ = database.call(index, || match &ty.manager {
        // SAFETY: the caller's promise.
        Manager::Ema { manager, .. } => unsafe { manager.free(ty.id, object) },
        // SAFETY: the caller's promise.
        Manager::Lma { manager, .. } => unsafe { manager.decref(ty.id, object.data) },
        Manager::Bytes => unreachable!("byte fields have no manager"),
    });
}

impl Field {
    /// Makes a field of the byte type `ty` whose first `size` bytes the caller must initialise.
    #[inline]
    fn bytes_block(site: &Site, size: usize, ty: TypeId) -> Result<Self, Error> {
        if !ty.is_bytes() {
            site.database.find(site.language, ty)?;
            return Err(Error::WrongApi(ty));
        }
        if size > isize::MAX as usize / 2 {
            return Err(Error::TooLarge);
        }
        let realsize = size.max(1).next_multiple_of(GRAIN);
        // SAFETY: the size is far from overflowing, and the alignment is a power of two.
        let layout = unsafe { Layout::from_size_align_unchecked(block_size(ty, realsize), GRAIN) };
        let block = raw::allocate(layout).ok_or(Error::OutOfMemory)?.cast::<Block>();
        // SAFETY: the allocation holds a `Block`, the most padding needed and `realsize` bytes.
        // The site keeps its database alive, and every database has the byte types.
        unsafe {
            let start = block.add(1).cast::<u8>();
            let data = start.add(start.addr().get().wrapping_neg() & (ty.alignment() - 1));
            // `resize` can expose the bytes past `size`.
            data.add(realsize - GRAIN).write_bytes(0, GRAIN);
            let (header, ledger) = (Header::new(), site.ledger);
            block.write(Block {
                header,
                ledger,
                data,
                size,
                realsize,
                index: ty.0,
                storage: Storage::Bytes,
            });
            Ledger::credit(ledger, ty.0 as usize, realsize);
        }
        diagnostics::born::<Self>(block.cast(), layout.size());
        // SAFETY: the block is new, with one count.
        Ok(unsafe { Self::from_raw(block) })
    }

    /// Makes a field of a byte type with a copy of `bytes`.
    #[inline]
    pub(super) fn from_bytes(site: &Site, bytes: &[u8], ty: TypeId) -> Result<Self, Error> {
        let field = Self::bytes_block(site, bytes.len(), ty)?;
        // SAFETY: the new block has room, and nobody else can see it.
        unsafe { field.data().as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(field)
    }

    /// Makes a zeroed byte field, or a field of an EMA type.
    #[inline]
    pub(super) fn new(site: &Site, size: usize, ty: TypeId) -> Result<Self, Error> {
        if !ty.is_bytes() {
            return Self::new_ema(site, size, ty);
        }
        let field = Self::bytes_block(site, size, ty)?;
        // SAFETY: the new block has room, and nobody else can see it.
        unsafe { field.data().write_bytes(0, size) };
        Ok(field)
    }

    fn new_ema(site: &Site, size: usize, ty: TypeId) -> Result<Self, Error> {
        let index = site.database.find(site.language, ty)?;
        let Object { data, size: realsize } = site.database.alloc(index, size)?;
        // SAFETY: the object is fresh from the type's manager.
        unsafe { Self::adopt(site, index, Object { data, size }, size, realsize) }
    }

    /// Makes a field of an LMA type that takes over the caller's count, unless it fails.
    ///
    /// # Safety
    ///
    /// If `ty` is an LMA type, the caller holds a count on `data`, an object of that type.
    pub(super) unsafe fn wrap(site: &Site, ty: TypeId, data: NonNull<u8>) -> Result<Self, Error> {
        let index = site.database.find(site.language, ty)?;
        if !matches!(site.database.types[index].manager, Manager::Lma { .. }) {
            return Err(Error::WrongApi(ty));
        }
        // SAFETY: the caller's promise.
        unsafe { Self::managed_block(site, index, Object { data, size: 0 }, 0, 0) }
    }

    /// Like [`managed_block`](Self::managed_block), but releases the object on failure.
    ///
    /// # Safety
    ///
    /// The caller gives up `object`, which is of the type at `index`.
    pub(super) unsafe fn adopt(
        site: &Site,
        index: usize,
        object: Object,
        allocated: usize,
        realsize: usize,
    ) -> Result<Self, Error> {
        // SAFETY: the caller's promise; after a failure the object is still ours.
        unsafe {
            Self::managed_block(site, index, object, allocated, realsize).inspect_err(|_| {
                discard(&site.database, index, Object { size: allocated, ..object })
            })
        }
    }

    /// Makes the block for a manager's object. The sizes are ignored for an LMA type.
    ///
    /// # Safety
    ///
    /// The caller owns `object`, which is of the type at `index`, and gives it up on success.
    unsafe fn managed_block(
        site: &Site,
        index: usize,
        object: Object,
        allocated: usize,
        realsize: usize,
    ) -> Result<Self, Error> {
        let ty = &site.database.types[index];
        let (storage, size, realsize, bytes) = match &ty.manager {
            Manager::Ema { element_size, .. } => {
                let realsize = realsize.max(object.size);
                (Storage::Ema, object.size, realsize, realsize.saturating_mul(*element_size))
            }
            Manager::Lma { manager, .. } => {
                // SAFETY: the caller holds a count.
                let size =
                    site.database.call(index, || unsafe { manager.getsize(ty.id, object.data) })?;
                (Storage::Lma, size, size, size)
            }
            Manager::Bytes => unreachable!("byte fields have no manager"),
        };
        let short_index = u32::try_from(index).map_err(|_| Error::TooLarge)?;
        let managed =
            raw::allocate(Layout::new::<Managed>()).ok_or(Error::OutOfMemory)?.cast::<Managed>();
        let (header, ledger, data) = (Header::new(), site.ledger, object.data);
        let block = Block { header, ledger, data, size, realsize, index: short_index, storage };
        // SAFETY: the allocation is for a `Managed`; the site's database is alive and has the type.
        unsafe {
            managed.write(Managed { block, database: site.database.clone(), allocated, bytes });
            Ledger::credit(ledger, index, bytes);
        }
        diagnostics::born::<Self>(managed.cast(), size_of::<Managed>());
        // SAFETY: the block is new, with one count.
        Ok(unsafe { Self::from_raw(managed.cast()) })
    }

    /// Makes a new field, counted at `site`, with a copy of the data.
    pub(super) fn duplicate(&self, site: &Site) -> Result<Self, Error> {
        let Some((database, ty)) = self.managed() else {
            return Self::from_bytes(site, self.bytes()?, self.type_id());
        };
        if !ptr::eq(database, &*site.database) {
            return Err(Error::UnknownType(ty.id));
        }
        let (index, object) = (self.index(), self.object());
        let copy = database.call(index, || match &ty.manager {
            // SAFETY: this reference keeps the object alive.
            Manager::Ema { manager, .. } => unsafe { manager.copy(ty.id, object) },
            // SAFETY: this reference owns a count.
            Manager::Lma { manager, .. } => unsafe { manager.copy(ty.id, object.data) },
            Manager::Bytes => unreachable!("byte fields have no manager"),
        })?;
        let copy = Object { data: copy.ok_or(Error::OutOfMemory)?, ..object };
        // SAFETY: the copy is fresh from the type's manager.
        unsafe { Self::adopt(site, index, copy, copy.size, copy.size) }
    }
}
