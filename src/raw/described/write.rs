//! Writing fields, under the rule that one which points at its own holder is not counted.

use super::block;
use super::death::Described;
use super::descriptor::Object;
use crate::raw::{self, RawSlot, RawWeakSlot};

impl Described {
    /// Writes a borrowed `value` to a strong field, and releases the old value.
    ///
    /// # Safety
    ///
    /// `field` must be a strong field of `holder`. Both `holder` and `value` must be described
    /// objects that stay alive during the call.
    #[inline]
    pub unsafe fn write_field(holder: Object, field: &RawSlot<Self>, value: Option<Object>) {
        // SAFETY: the caller's promises; the field gets a count unless it points at its holder.
        unsafe {
            if let Some(value) = value.filter(|&value| value != holder) {
                raw::increment::<Self>(value);
            }
            Self::replace(holder, field, value);
        }
    }

    /// Like [`write_field`](Self::write_field), but takes over the caller's count on `value`.
    ///
    /// # Safety
    ///
    /// As for `write_field`, and the caller must own a count on `value`.
    #[inline]
    pub unsafe fn store_field(holder: Object, field: &RawSlot<Self>, value: Option<Object>) {
        // SAFETY: the caller's promises.
        let _surplus = unsafe { Surplus::of(holder, value) };
        // SAFETY: the caller's promises.
        unsafe { Self::replace(holder, field, value) };
    }

    /// Like [`store_field`](Self::store_field), but returns the old value with a count.
    ///
    /// # Safety
    ///
    /// As for `store_field`.
    #[inline]
    #[must_use = "the old value's count is now the caller's"]
    pub unsafe fn exchange_field(
        holder: Object,
        field: &RawSlot<Self>,
        value: Option<Object>,
    ) -> Option<Object> {
        // SAFETY: the caller's promises.
        let _surplus = unsafe { Surplus::of(holder, value) };
        // SAFETY: the caller's promises. A field that pointed at its holder had no count to give.
        unsafe {
            let old = field.exchange(value);
            if old == Some(holder) {
                raw::increment::<Self>(holder);
            }
            old
        }
    }

    /// Writes a borrowed `value` to a weak field or the referent, and releases the old value.
    ///
    /// # Safety
    ///
    /// `field` must be a weak field of `holder`. Both `holder` and `value` must be described
    /// objects that stay alive during the call.
    #[inline]
    pub unsafe fn write_weak_field(
        holder: Object,
        field: &RawWeakSlot<Self>,
        value: Option<Object>,
    ) {
        // SAFETY: the caller's promises; only pointers to other objects carry a weak count.
        unsafe {
            if let Some(value) = value.filter(|&value| value != holder) {
                raw::increment_weak::<Self>(value);
            }
            if let Some(old) = field.exchange(value).filter(|&old| old != holder) {
                raw::decrement_weak::<Self>(old);
            }
        }
    }

    /// # Safety
    ///
    /// As for `write_field`; `value` brings a count unless it is `holder`.
    #[inline]
    unsafe fn replace(holder: Object, field: &RawSlot<Self>, value: Option<Object>) {
        // SAFETY: the caller's promises; the old value had a count unless it was `holder`.
        unsafe {
            if let Some(old) = field.exchange(value).filter(|&old| old != holder) {
                Self::release(old);
            }
        }
    }
}

/// An owned count that a field did not need, released on every way out.
struct Surplus(Object);

impl Surplus {
    /// What is left of the caller's count on `value` once a field of `holder` has had what it needs.
    ///
    /// A count that simply moved could close a cycle with no decrement, and nothing would suspect it.
    /// So the field of a traced holder gets a new one.
    #[inline(always)]
    unsafe fn of(holder: Object, value: Option<Object>) -> Option<Self> {
        let value = value?;
        if value != holder {
            // SAFETY: the caller's promise, that both are alive.
            unsafe {
                if !block::descriptor(holder).is_traced() {
                    return None;
                }
                raw::increment::<Described>(value);
            }
        }
        Some(Self(value))
    }
}

impl Drop for Surplus {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: made only from a count that the caller of a field write gave up.
        unsafe { raw::decrement::<Described>(self.0) };
    }
}
