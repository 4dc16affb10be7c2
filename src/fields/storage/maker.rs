//! Making fields, on the account of a box or the host.

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::block::Block;
use super::field::Field;
use crate::Ref;
use crate::fields::monitoring::Ledger;
use crate::fields::types::{Database, Error, LanguageId, Manager, Object, TypeId};

/// Where type ids are looked up, and new fields are counted.
pub(crate) struct Maker {
    /// Counting uses thread-locals, so it is cloned and dropped out of line: see [`apart`](super::apart()).
    database: ManuallyDrop<Ref<Database>>,
    /// One of the database's.
    ledger: NonNull<Ledger>,
    pub(crate) language: LanguageId,
}

// SAFETY: a ledger is atomics and immutable data, and the database keeps it alive.
unsafe impl Send for Maker {}
// SAFETY: as above.
unsafe impl Sync for Maker {}

impl Clone for Maker {
    #[inline(never)]
    fn clone(&self) -> Self {
        Self { database: self.database.clone(), ..*self }
    }
}

impl Drop for Maker {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        unsafe { ManuallyDrop::drop(&mut self.database) };
    }
}

impl Maker {
    /// Opens a ledger under `name`, which takes a lock.
    pub(crate) fn new(database: Ref<Database>, name: &str, language: LanguageId) -> Self {
        let ledger = database.ledgers.open(name, database.types.len());
        Self { database: ManuallyDrop::new(database), ledger, language }
    }

    pub(crate) fn database(&self) -> &Ref<Database> {
        &self.database
    }

    pub(crate) fn name(&self) -> &str {
        // SAFETY: the database keeps the ledger alive.
        &unsafe { self.ledger.as_ref() }.name
    }

    /// Whether the ids of `field` mean the same here: it is of a byte type, or of this runtime's.
    pub(crate) fn knows(&self, field: &Field) -> bool {
        field.managed().is_none_or(|(database, _)| ptr::eq(database, &**self.database))
    }

    /// A field of a byte type, whose first `size` bytes the caller must initialise.
    #[inline(always)]
    fn blank(&self, size: usize, ty: TypeId) -> Result<Field, Error> {
        if !ty.is_bytes() {
            return self.database.find(self.language, ty).and(Err(Error::WrongApi(ty)));
        }
        // SAFETY: it is a byte type, the database is alive, and the block is new.
        unsafe { Ok(Field::from_new(Block::new_bytes(self.ledger, size, ty)?)) }
    }

    /// A small field of a byte type, if that takes no call.
    ///
    /// # Safety
    ///
    /// The caller initialises its `size` bytes.
    #[inline(always)]
    pub(crate) unsafe fn try_blank(&self, size: usize, ty: TypeId) -> Option<Field> {
        // SAFETY: the database is alive, and the block is new.
        unsafe { Some(Field::from_new(Block::try_new_bytes(self.ledger, size, ty)?)) }
    }

    /// A field of a byte type with a copy of `bytes`.
    #[inline(always)]
    pub(crate) fn new_bytes(&self, bytes: &[u8], ty: TypeId) -> Result<Field, Error> {
        let field = self.blank(bytes.len(), ty)?;
        // SAFETY: the new block has room, and nobody else can see it.
        unsafe { field.data().as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        Ok(field)
    }

    /// A zeroed byte field, or a field of an EMA type.
    #[inline]
    pub(crate) fn new_field(&self, size: usize, ty: TypeId) -> Result<Field, Error> {
        if ty.is_bytes() {
            // SAFETY: the new block has room, and nobody else can see it.
            return self.blank(size, ty).inspect(|new| unsafe { new.data().write_bytes(0, size) });
        }
        let index = self.database.find(self.language, ty)?;
        let Object { data, size: realsize } = self.database.alloc(index, size)?;
        // SAFETY: the object is fresh from the type's manager.
        unsafe { self.adopt(index, Object { data, size }, size, realsize) }
    }

    /// A field of an LMA type that takes over the caller's count, unless it fails.
    ///
    /// # Safety
    ///
    /// If `ty` is an LMA type, the caller holds a count on `data`, an object of that type.
    pub(crate) unsafe fn wrap(&self, ty: TypeId, data: NonNull<u8>) -> Result<Field, Error> {
        let index = self.database.find(self.language, ty)?;
        if !matches!(self.database.types[index].manager, Manager::Lma { .. }) {
            return Err(Error::WrongApi(ty));
        }
        let object = Object { data, size: 0 };
        // SAFETY: the caller's promise, and the block is new.
        unsafe {
            Block::new_managed(&self.database, self.ledger, index, object, 0, 0)
                .map(|block| Field::from_new(block))
        }
    }

    /// A field for a manager's object, which is released on failure.
    ///
    /// # Safety
    ///
    /// The caller gives up `object`, which is of the type at `index`.
    pub(crate) unsafe fn adopt(
        &self,
        index: usize,
        object: Object,
        allocated: usize,
        realsize: usize,
    ) -> Result<Field, Error> {
        // SAFETY: the caller's promise. The block is new; after a failure the object is still ours.
        unsafe {
            Block::new_managed(&self.database, self.ledger, index, object, allocated, realsize)
                .map(|block| Field::from_new(block))
                .inspect_err(|_| self.database.discard(index, Object { size: allocated, ..object }))
        }
    }

    /// A new field with a copy of the data.
    pub(crate) fn duplicate(&self, field: &Field) -> Result<Field, Error> {
        if let Ok(bytes) = field.bytes() {
            return self.new_bytes(bytes, field.type_id());
        }
        if !self.knows(field) {
            return Err(Error::UnknownType(field.type_id()));
        }
        // SAFETY: the field keeps its object alive, and the copy is fresh from the type's manager.
        unsafe {
            let copy = self.database.copy(field.index(), field.object())?;
            self.adopt(field.index(), copy, copy.size, copy.size)
        }
    }
}
