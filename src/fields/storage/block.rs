//! A field's block: how it is laid out, made and freed.
//!
//! A byte field is one block from the recycle bins: a [`Block`], padding, then the bytes. A field
//! of an EMA or LMA type is a [`Managed`] block that points to the manager's object.

use std::alloc::Layout;
use std::ptr::{self, NonNull};

use crate::count::Manage;
use crate::fields::monitoring::Ledger;
use crate::fields::types::{Database, Error, Manager, Object, Storage, TypeId};
use crate::header::State;
use crate::raw::{self, Header, Kind};
use crate::{Ref, bins};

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
    unsafe {
        std::hint::assert_unchecked(size != 0);
        Layout::from_size_align_unchecked(size, GRAIN)
    }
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
        let padding = u16::try_from(ty.alignment() / GRAIN - 1).map_err(|_| Error::TooLarge)?;
        if size > isize::MAX as usize / 2 {
            return Err(Error::TooLarge);
        }
        let realsize = size.max(1).next_multiple_of(GRAIN);
        let block = raw::allocate(bytes_layout(padding, realsize)).ok_or(Error::OutOfMemory)?;
        // SAFETY: the caller's promise, and every database has the byte types.
        unsafe {
            Ledger::credit(ledger, ty.0 as usize, realsize);
            Ok(Self::lay_out(block, ledger, size, ty, padding, realsize))
        }
    }

    /// [`new_bytes`](Self::new_bytes), if that needs no padding and takes no call.
    ///
    /// # Safety
    ///
    /// The database of `ledger` is alive.
    #[inline(always)]
    pub(super) unsafe fn try_new_bytes(
        ledger: NonNull<Ledger>,
        size: usize,
        ty: TypeId,
    ) -> Option<NonNull<Self>> {
        let last = u16::try_from(size.wrapping_sub(1))
            .ok()
            .filter(|_| ty <= TypeId::BYTES_SCALAR_ALIGNED)?;
        let realsize = (usize::from(last) | (GRAIN - 1)) + 1;
        // SAFETY: the caller's promise, and every database has the byte types.
        unsafe {
            let counter = Ledger::own_counter(ledger, ty.0 as usize)?;
            let block = bins::try_allocate(bytes_layout(0, realsize))?;
            counter.credit(realsize);
            Some(Self::lay_out(block, ledger, size, ty, 0, realsize))
        }
    }

    /// # Safety
    ///
    /// `block` is new, and has the layout for `padding` and `realsize`.
    #[inline(always)]
    unsafe fn lay_out(
        block: NonNull<u8>,
        ledger: NonNull<Ledger>,
        size: usize,
        ty: TypeId,
        padding: u16,
        realsize: usize,
    ) -> NonNull<Self> {
        // SAFETY: the caller's promise. The padding is the alignment less a grain, and so its mask.
        unsafe {
            let start = block.add(size_of::<Self>());
            let data =
                start.add(start.addr().get().wrapping_neg() & (usize::from(padding) * GRAIN));
            // `resize` can expose the bytes past `size`.
            data.add(realsize - GRAIN).write_bytes(0, GRAIN);
            let (header, index, storage) = (Header::new(), ty.0, Storage::Bytes);
            block.cast().write(Self {
                header,
                ledger,
                data,
                size,
                realsize,
                index,
                padding,
                storage,
            });
        }
        block.cast()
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
}

/// How the blocks of byte fields are counted. They have no destructor, and so need no depth guard.
pub(super) struct Plain;

// SAFETY: a block starts with its header, and is freed with the layout that it was allocated with.
unsafe impl Manage for Plain {
    const HEADER_OFFSET: isize = 0;
    const HAS_DESTRUCTOR: bool = false;

    unsafe fn destroy(_: NonNull<u8>) {}

    #[inline(always)]
    unsafe fn free(object: NonNull<u8>, _: State) {
        // SAFETY: this runs once; `new_bytes` made the credit, and used this layout.
        unsafe {
            let &Block { ledger, index, padding, realsize, .. } = object.cast().as_ref();
            Ledger::debit(ledger, index as usize, realsize);
            raw::deallocate(object, bytes_layout(padding, realsize));
        }
    }

    #[inline(always)]
    unsafe fn try_free(object: NonNull<u8>) -> bool {
        // SAFETY: as in `free`. The credit keeps the ledger until it is undone.
        !cfg!(feature = "leak-report")
            && unsafe {
                let &Block { ledger, index, padding, realsize, .. } = object.cast().as_ref();
                let Some(counter) = Ledger::own_counter(ledger, index as usize) else {
                    return false;
                };
                let freed = bins::try_deallocate(object, bytes_layout(padding, realsize));
                if freed {
                    counter.debit(realsize);
                }
                freed
            }
    }

    #[inline(always)]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the block is allocated.
        let block = unsafe { object.cast::<Block>().as_ref() };
        bytes_layout(block.padding, block.realsize).size()
    }
}

// SAFETY: as for `Plain`.
unsafe impl Kind for Managed {
    const HEADER_OFFSET: isize = 0;

    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: the last reference is gone, so this runs once: the field gives up its database,
        // its EMA object if it has one, and the credit that `new_managed` made.
        unsafe {
            let Self { block, database, allocated, bytes } = object.cast().as_ref();
            let (database, index) = (ptr::read(database), block.index as usize);
            if block.storage == Storage::Ema {
                database.discard(index, Object { data: block.data, size: *allocated });
            }
            Ledger::debit(block.ledger, index, *bytes);
        }
    }

    unsafe fn deallocate(object: NonNull<u8>) {
        // SAFETY: `new_managed` used this layout.
        unsafe { raw::deallocate(object, Layout::new::<Self>()) };
    }

    unsafe fn size(_: NonNull<u8>) -> usize {
        size_of::<Self>()
    }
}
