//! A word that owns a count, in an object or outside any. Slots and the barriers both come here.
//!
//! The unsafe functions require that each object passed is null or alive throughout the call, and
//! that the caller owns a count on those that they are said to consume.

use std::ptr::NonNull;

use tallyrc::raw::{self, Described, RawSlot, RawWeakSlot};

use crate::error::{Result, TALLY_ERROR_INVALID, fail, null};
use crate::ffi::Object;
use crate::objects::{release, retain};

#[derive(Clone, Copy)]
pub(crate) struct Field {
    /// A pointer from a field to its own holder is not counted.
    holder: Object,
    word: NonNull<*mut u8>,
}

impl Field {
    /// The word in the argument called `name`.
    ///
    /// # Safety
    /// Unless it is null or misaligned, `word` is a field of `holder` or, with no holder, of no
    /// object. It stays valid while the result is used, and only in the way that fits its sort.
    #[inline(always)]
    pub(crate) unsafe fn new<T>(holder: Object, word: *const T, name: &str) -> Result<Self> {
        let word = NonNull::new(word.cast_mut().cast::<*mut u8>()).ok_or_else(|| null(name))?;
        if !word.is_aligned() {
            return Err(misaligned(name));
        }
        Ok(Self { holder, word })
    }

    #[inline(always)]
    fn strong(&self) -> &RawSlot<Described> {
        // SAFETY: the promise made to `new`.
        unsafe { RawSlot::from_ptr(self.word) }
    }

    #[inline(always)]
    fn weak(&self) -> &RawWeakSlot<Described> {
        // SAFETY: the promise made to `new`.
        unsafe { RawWeakSlot::from_ptr(self.word) }
    }

    #[inline(always)]
    pub(crate) fn is_referent(self) -> bool {
        self.holder.is_some_and(|holder| {
            let offset = self.word.addr().get().wrapping_sub(holder.addr().get());
            // SAFETY: the promise made to `new`.
            unsafe { Described::descriptor(holder) }.referent_offset() == Some(offset)
        })
    }

    #[inline(always)]
    pub(crate) fn load(self) -> Object {
        self.strong().load()
    }

    /// `upgrade` for the referent and `load` for a strong field, which differ only on a dead object.
    #[inline(always)]
    pub(crate) fn load_or_upgrade(self) -> Object {
        #[cold]
        #[inline(never)]
        fn again(field: Field) -> Object {
            if field.is_referent() { field.upgrade() } else { field.load() }
        }
        self.upgrade().or_else(|| self.weak().address().and_then(|_| again(self)))
    }

    #[inline(always)]
    pub(crate) fn upgrade(self) -> Object {
        self.weak().upgrade()
    }

    /// Borrows `value` and releases the old one.
    #[inline(always)]
    pub(crate) unsafe fn write(self, value: Object) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.holder {
                Some(holder) => Described::write_field(holder, self.strong(), value),
                None => self.strong().store(retain(value)),
            }
        }
    }

    /// Consumes `value` and releases the old one.
    #[inline(always)]
    pub(crate) unsafe fn store(self, value: Object) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.holder {
                Some(holder) => Described::store_field(holder, self.strong(), value),
                None => self.strong().store(value),
            }
        }
    }

    /// Consumes `value` and returns the old one, owned.
    #[inline(always)]
    pub(crate) unsafe fn exchange(self, value: Object) -> Object {
        // SAFETY: the caller's promise.
        unsafe {
            match self.holder {
                Some(holder) => Described::exchange_field(holder, self.strong(), value),
                None => self.strong().exchange(value),
            }
        }
    }

    /// As `write`, if the field holds `expected`, which is only compared.
    #[inline]
    pub(crate) unsafe fn compare_exchange(self, expected: Object, value: Object) -> bool {
        let counted = |object: Object| object.filter(|_| object != self.holder);
        // SAFETY: the caller's promise. The field's old count is ours on success, else the new one.
        unsafe {
            retain(counted(value));
            let replaced = self.strong().compare_exchange(expected, value);
            release(counted(if replaced { expected } else { value }));
            replaced
        }
    }

    /// Borrows `value` for a weak field, and gives up the old weak count.
    #[inline]
    pub(crate) unsafe fn write_weak(self, value: Object) {
        // SAFETY: the caller's promise.
        unsafe {
            match self.holder {
                Some(holder) => Described::write_weak_field(holder, self.weak(), value),
                None => {
                    self.weak().store(value.inspect(|&it| raw::increment_weak::<Described>(it)));
                }
            }
        }
    }
}

#[cold]
#[inline(never)]
fn misaligned(name: &str) -> crate::error::Failed {
    fail(TALLY_ERROR_INVALID, format_args!("`{name}` is misaligned"))
}
