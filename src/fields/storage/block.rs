//! A field's block: how it is laid out, made and freed.
//!
//! A byte field is one block from the recycle bins: a [`Block`], padding, then the bytes. A field
//! of an EMA or LMA type is a [`Managed`] block that points to the manager's object.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

use crate::Ref;
use crate::fields::monitoring::Ledger;
use crate::fields::types::{Database, Error, Manager, Object, Storage, TypeId};
use crate::raw::{self, Header, Kind};

/// The alignment of a block, and the unit of a byte field's real size.
const GRAIN: usize = 16;

/// Only the header, and `size` while there is one reference, ever change.
#[repr(C, align(16))]
pub(crate) struct Block {
    header: Header,
    ledger: NonNull<Ledger>,
    pub(super) data: NonNull<u8>,
    pub(super) size: usize,
    pub(super) realsize: usize,
    /// The type's place in the database, which for a byte type is also its id.
    pub(super) index: u32,
    /// The grains that a byte field has for aligning its data.
    padding: u16,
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

/// The most that the block of a field of `size` bytes takes. A manager's object is not in it.
pub(crate) fn footprint(ty: TypeId, size: usize) -> usize {
    match ty.is_bytes() {
        true => (size_of::<Block>() + ty.alignment()).saturating_add(size),
        false => size_of::<Managed>(),
    }
}

#[inline(always)]
fn bytes_layout(padding: u16, realsize: usize) -> Layout {
    let size = size_of::<Block>() + usize::from(padding) * GRAIN + realsize;
    // SAFETY: `new_bytes` keeps the size far from overflowing.
    unsafe { Layout::from_size_align_unchecked(size, GRAIN) }
}

impl Block {
    /// A block with one count, whose first `size` bytes the caller must initialise.
    ///
    /// # Safety
    ///
    /// `ty` is a byte type, and the database of `ledger` is alive.
    #[inline(always)]
    pub(super) unsafe fn new_bytes(
        ledger: NonNull<Ledger>,
        size: usize,
        ty: TypeId,
    ) -> Result<NonNull<Self>, Error> {
        let alignment = ty.alignment();
        let padding = u16::try_from(alignment / GRAIN - 1).map_err(|_| Error::TooLarge)?;
        if size > isize::MAX as usize / 2 {
            return Err(Error::TooLarge);
        }
        let realsize = (size.saturating_sub(1) | (GRAIN - 1)) + 1;
        let layout = bytes_layout(padding, realsize);
        let block = raw::allocate(layout).ok_or(Error::OutOfMemory)?.cast::<Self>();
        // SAFETY: the allocation holds a `Block`, the most padding needed and `realsize` bytes.
        // Every database has the byte types.
        unsafe {
            let start = block.add(1).cast::<u8>();
            let skipped = start.addr().get().wrapping_neg() & (alignment - GRAIN);
            let data = start.add(skipped);
            // `resize` can expose the bytes past `size`.
            data.add(realsize - GRAIN).write_bytes(0, GRAIN);
            let (header, index, storage) = (Header::new(), ty.0, Storage::Bytes);
            block.write(Self { header, ledger, data, size, realsize, index, padding, storage });
            Ledger::credit(ledger, index as usize, realsize);
        }
        Ok(block)
    }

    /// A block with one count for a manager's object. The sizes are ignored for an LMA type.
    ///
    /// # Safety
    ///
    /// `ledger` is one of `database`'s. The caller owns `object`, which is of the type at `index`,
    /// and gives it up on success.
    pub(super) unsafe fn new_managed(
        database: &Ref<Database>,
        ledger: NonNull<Ledger>,
        index: usize,
        object: Object,
        allocated: usize,
        realsize: usize,
    ) -> Result<NonNull<Self>, Error> {
        let (ty, data) = (&database.types[index], object.data);
        let (storage, size, realsize, bytes) = match &ty.manager {
            Manager::Ema { element_size, .. } => {
                let realsize = realsize.max(object.size);
                (Storage::Ema, object.size, realsize, realsize.saturating_mul(*element_size))
            }
            Manager::Lma { manager, .. } => {
                // SAFETY: the caller holds a count.
                let size = database.call(index, || unsafe { manager.getsize(ty.id, data) })?;
                (Storage::Lma, size, size, size)
            }
            Manager::Bytes => unreachable!("byte fields have no manager"),
        };
        let index = u32::try_from(index).map_err(|_| Error::TooLarge)?;
        let managed = raw::allocate(Layout::new::<Managed>()).ok_or(Error::OutOfMemory)?;
        let header = Header::new();
        let block = Self { header, ledger, data, size, realsize, index, padding: 0, storage };
        // SAFETY: the allocation is for a `Managed`, and the database has the type.
        unsafe {
            managed.cast().write(Managed { block, database: database.clone(), allocated, bytes });
            Ledger::credit(ledger, index as usize, bytes);
        }
        Ok(managed.cast())
    }

    /// [`destroy`](Kind::destroy) and [`deallocate`](Kind::deallocate) in one.
    ///
    /// # Safety
    ///
    /// The caller gives up the only reference to a byte field.
    #[inline(always)]
    pub(super) unsafe fn free_bytes(this: NonNull<Self>) {
        // SAFETY: the caller's promise; `new_bytes` made the credit, and used this layout.
        unsafe {
            let &Self { ledger, index, padding, realsize, .. } = this.as_ref();
            Ledger::debit(ledger, index as usize, realsize);
            raw::deallocate(this.cast(), bytes_layout(padding, realsize));
        }
    }
}

// SAFETY: a block starts with its header, and is freed with the layout that it was allocated with.
unsafe impl Kind for Block {
    const HEADER_OFFSET: isize = 0;

    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: the last reference is gone, so this runs once: the field gives up the credit that
        // was made for it and, if it has them, its EMA object and its database.
        unsafe {
            let &Self { ledger, data, realsize, index, storage, .. } = object.cast().as_ref();
            if storage == Storage::Bytes {
                return Ledger::debit(ledger, index as usize, realsize);
            }
            let managed = object.cast::<Managed>().as_ref();
            let database = ptr::read(&managed.database);
            if storage == Storage::Ema {
                database.discard(index as usize, Object { data, size: managed.allocated });
            }
            Ledger::debit(ledger, index as usize, managed.bytes);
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
        let block = unsafe { object.cast::<Self>().as_ref() };
        match block.storage {
            Storage::Bytes => bytes_layout(block.padding, block.realsize).size(),
            _ => size_of::<Managed>(),
        }
    }
}
