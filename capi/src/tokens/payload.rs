//! How a C payload is made, copied and destroyed.

use std::alloc::Layout;
use std::ffi::c_void;
use std::ptr::{self, NonNull};

use tallyrc::raw;

use crate::boxed::allocate;
use crate::error::{
    Failed, Result, TALLY_ERROR_INVALID, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_OVERFLOW,
    TALLY_ERROR_UNSUPPORTED, fail, null,
};
use crate::ffi::read_sized;
use crate::system::keeping_errno;

/// What `malloc` guarantees.
const ALIGN: usize = align_of::<libc::max_align_t>();

/// Describes payloads. A sized struct. Give callbacks for elements or for whole payloads, not both;
/// each may be null. They run on any thread, and must not use the port or queue that runs them.
/// A payload with a destructor and no copier is never copied: the call that needs a copy fails.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct tally_payload_info {
    /// `sizeof(tally_payload_info)`.
    pub struct_size: usize,
    /// The bytes in one element; not 0.
    pub element_size: usize,
    /// Releases what one element owns. The library frees the storage afterwards.
    pub destroy_element: Option<unsafe extern "C" fn(element: *mut c_void, context: *mut c_void)>,
    /// Copies one element to uninitialised memory, and returns false if it could not. The default,
    /// if there is no `destroy_element`, copies bytes.
    pub copy_element: Option<
        unsafe extern "C" fn(
            dest: *mut c_void,
            source: *const c_void,
            context: *mut c_void,
        ) -> bool,
    >,
    /// Destroys a whole payload, storage and all. The default is `free`. With this set, the
    /// payloads that the library makes come from `malloc` and not from the recycle bins.
    pub destroy_payload:
        Option<unsafe extern "C" fn(value: *mut c_void, length: usize, context: *mut c_void)>,
    /// Returns a copy of a whole payload, fit for `destroy_payload` or its default, or null if it
    /// could not. The default, if there is no `destroy_payload`, copies bytes.
    pub copy_payload: Option<
        unsafe extern "C" fn(
            value: *const c_void,
            length: usize,
            context: *mut c_void,
        ) -> *mut c_void,
    >,
    /// Passed to each callback, for as long as a token has this description.
    pub context: *mut c_void,
}

/// A checked [`tally_payload_info`].
#[derive(Clone, Copy)]
pub(super) struct PayloadType(tally_payload_info);

impl PayloadType {
    /// # Safety
    /// `info` is null or a sized struct whose callbacks do as the header says.
    pub(super) unsafe fn read(info: *const tally_payload_info) -> Result<Self> {
        // SAFETY: the caller's promise.
        let info = unsafe { read_sized(info, "info") }?;
        if info.element_size == 0 {
            return Err(fail(TALLY_ERROR_INVALID, "`info->element_size` is 0"));
        }
        if (info.destroy_element.is_some() || info.copy_element.is_some())
            && (info.destroy_payload.is_some() || info.copy_payload.is_some())
        {
            return Err(fail(TALLY_ERROR_INVALID, "`info` mixes element and payload callbacks"));
        }
        Ok(Self(info))
    }

    pub(super) fn element_size(&self) -> usize {
        self.0.element_size
    }

    fn layout(&self, length: usize) -> Result<Layout> {
        let size = self.element_size();
        let layout = size.checked_mul(length).and_then(|n| Layout::from_size_align(n, ALIGN).ok());
        layout.ok_or_else(|| {
            fail(TALLY_ERROR_OVERFLOW, format_args!("{length} elements of {size} bytes overflow"))
        })
    }

    /// Whether `destroy_payload` is there to give back a payload's own count.
    pub(super) fn can_count(&self) -> bool {
        self.0.destroy_payload.is_some()
    }

    /// Checks the arguments that describe a caller's payload.
    pub(super) fn check(&self, value: *mut c_void, length: usize, claim: Claim) -> Result<()> {
        if claim == Claim::Counted && !self.can_count() {
            return Err(fail(TALLY_ERROR_INVALID, "a counted payload needs a `destroy_payload`"));
        }
        if value.is_null() && length != 0 {
            return Err(null("value"));
        }
        self.layout(length).map(drop)
    }
}

/// How much of its payload a token has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    Sole,
    /// One of the payload's own counts. Others may be reading it, whatever the token's count is.
    Counted,
}

/// An owned array of C elements.
pub(super) struct Payload {
    pub(super) value: *mut c_void,
    pub(super) length: usize,
    pub(super) kind: PayloadType,
    pub(super) claim: Claim,
    /// The layout of the storage, if it came from the recycle bins.
    binned: Option<Layout>,
}

fn copy_failed() -> Failed {
    fail(TALLY_ERROR_NO_MEMORY, "the copy constructor failed")
}

fn no_copier(unit: &str) -> Failed {
    let message =
        format_args!("a copy is needed, but there is a `destroy_{unit}` and no `copy_{unit}`");
    fail(TALLY_ERROR_UNSUPPORTED, message)
}

impl Payload {
    /// Owns nothing. It holds a token's place until nothing can fail any more.
    pub(super) fn empty(kind: PayloadType) -> Self {
        Self { value: ptr::null_mut(), length: 0, kind, claim: Claim::Sole, binned: None }
    }

    /// # Safety
    /// The arguments passed [`PayloadType::check`], and the caller gives up the elements.
    pub(super) unsafe fn adopt(
        kind: PayloadType,
        value: *mut c_void,
        length: usize,
        claim: Claim,
    ) -> Self {
        Self { value, length, kind, claim, binned: None }
    }

    /// Storage for `length` elements, none of which is there yet.
    fn with_capacity(kind: PayloadType, length: usize) -> Result<Self> {
        let layout = kind.layout(length)?;
        if kind.0.destroy_payload.is_none() {
            let value = allocate(layout, "a payload")?.as_ptr().cast();
            return Ok(Self { value, length: 0, kind, claim: Claim::Sole, binned: Some(layout) });
        }
        // That destructor frees the storage itself, so it has to be `malloc`'s.
        // SAFETY: any size may be asked for.
        let value = keeping_errno(|| unsafe { libc::malloc(layout.size().max(1)) });
        if value.is_null() {
            return Err(fail(TALLY_ERROR_NO_MEMORY, "no memory for a payload"));
        }
        Ok(Self { value, length: 0, kind, claim: Claim::Sole, binned: None })
    }

    pub(super) fn zeroed(kind: PayloadType, length: usize) -> Result<Self> {
        let mut payload = Self::with_capacity(kind, length)?;
        // SAFETY: it has room for that many.
        unsafe { payload.fill_with_zeros(length) };
        Ok(payload)
    }

    /// # Safety
    /// The storage has room for `length` elements, and holds none.
    unsafe fn fill_with_zeros(&mut self, length: usize) {
        // SAFETY: the caller's promise.
        unsafe { self.value.cast::<u8>().write_bytes(0, length * self.kind.element_size()) };
        self.length = length;
    }

    /// Whether [`renew`](Self::renew) can stand in for `zeroed(kind, length)`.
    pub(super) fn can_renew(&self, kind: &PayloadType, length: usize) -> bool {
        let size = kind.element_size().checked_mul(length);
        kind.0.destroy_payload.is_none() && self.binned.is_some_and(|it| Some(it.size()) == size)
    }

    /// # Safety
    /// [`can_renew`](Self::can_renew) agrees.
    pub(super) unsafe fn renew(&mut self, kind: PayloadType, length: usize) {
        self.destroy_elements();
        self.kind = kind;
        // SAFETY: the caller's promise.
        unsafe { self.fill_with_zeros(length) };
    }

    /// Whether the storage has room for `length` elements, as far as we know.
    pub(super) fn may_hold(&self, length: usize) -> bool {
        self.binned.is_none_or(|layout| length <= layout.size() / self.kind.element_size())
    }

    fn element(&self, index: usize) -> *mut c_void {
        self.value.wrapping_byte_add(index * self.kind.element_size())
    }

    pub(super) fn try_clone(&self) -> Result<Self> {
        if self.value.is_null() {
            return Ok(Self::empty(self.kind));
        }
        let context = self.kind.0.context;
        if let Some(copy_payload) = self.kind.0.copy_payload {
            // SAFETY: the callback's contract; what it returns is ours.
            return unsafe {
                let copy = NonNull::new(copy_payload(self.value, self.length, context))
                    .ok_or_else(copy_failed)?;
                Ok(Self::adopt(self.kind, copy.as_ptr(), self.length, Claim::Sole))
            };
        }
        // A byte copy would have the destructor release twice what the payload owns.
        let info = &self.kind.0;
        if info.destroy_payload.is_some() {
            return Err(no_copier("payload"));
        }
        if info.destroy_element.is_some() && info.copy_element.is_none() && self.length != 0 {
            return Err(no_copier("element"));
        }
        let mut copy = Self::with_capacity(self.kind, self.length)?;
        let Some(copy_element) = self.kind.0.copy_element else {
            let size = self.length * self.kind.element_size();
            // SAFETY: both have room for `size` bytes, and the copy's storage is new.
            unsafe { copy.value.cast::<u8>().copy_from_nonoverlapping(self.value.cast(), size) };
            copy.length = self.length;
            return Ok(copy);
        };
        for index in 0..self.length {
            // SAFETY: the callback's contract, with an element and room for one.
            if !unsafe { copy_element(copy.element(index), self.element(index), context) } {
                return Err(copy_failed().outlasting(|| drop(copy)));
            }
            copy.length += 1;
        }
        Ok(copy)
    }

    fn destroy_elements(&mut self) {
        if let Some(destroy_element) = self.kind.0.destroy_element {
            for index in 0..self.length {
                // SAFETY: the callback's contract; each element is destroyed once.
                unsafe { destroy_element(self.element(index), self.kind.0.context) };
            }
        }
        self.length = 0;
    }
}

impl Drop for Payload {
    fn drop(&mut self) {
        let Some(value) = NonNull::new(self.value) else { return };
        if let Some(destroy_payload) = self.kind.0.destroy_payload {
            // SAFETY: the callback's contract. A payload of such a type is never binned.
            return unsafe { destroy_payload(self.value, self.length, self.kind.0.context) };
        }
        self.destroy_elements();
        // SAFETY: the storage is ours, and came from the bins or else from `malloc`.
        unsafe {
            match self.binned {
                Some(layout) => raw::deallocate(value.cast(), layout),
                None => keeping_errno(|| libc::free(self.value)),
            }
        }
    }
}
