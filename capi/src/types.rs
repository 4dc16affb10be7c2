//! Type descriptors.

use std::alloc::Layout;
use std::ffi::{c_char, c_void};
use std::mem::{self, MaybeUninit, offset_of};
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use tallyrc::raw::{Descriptor, DescriptorError};

use crate::error::{Result, TALLY_ERROR_INVALID, TALLY_ERROR_OVERFLOW, fail, guard};
use crate::ffi::{array, read_sized, required, text};
use crate::headroom;

/// A registered type. It lasts as long as the process.
pub struct tally_type {
    _opaque: (),
}

/// Runs once on a dying object, on the thread that gave up the last count, before its fields are
/// released. `object` is borrowed: it may be retained, released and stored, and its fields used;
/// those that pointed at the object itself are null, unless it is traced. In a deep structure the object's holder may be
/// freed by then, so point back at one only weakly.
///
/// A count that outlasts the call keeps the object and its fields until it is released, and the
/// finalizer does not run again. The object stays dead in other ways: weak references and
/// `tally_try_retain` fail, `tally_strong_count` is 0, and it is never unique.
pub type tally_finalizer = Option<unsafe extern "C" fn(object: *mut c_void, context: *mut c_void)>;

/// Describes a type. A sized struct. Offsets are in bytes from the object's address; each must be a
/// multiple of the size of a pointer, lie inside `size` and be listed once.
#[repr(C)]
pub struct tally_type_info {
    /// `sizeof(tally_type_info)`.
    pub struct_size: usize,
    /// For messages and the leak report. May be null.
    pub name: *const c_char,
    /// The size of an object, without the library's 16 bytes before it. For an array type, the size
    /// of the fixed part: the `offsetof` of the elements, which may be 0.
    pub size: usize,
    /// A power of two, or 0 for 8. Objects are aligned to 8 at least.
    pub align: usize,
    /// The fields that are null or own a count. The library releases them when the object dies.
    pub strong_offsets: *const usize,
    /// The length of `strong_offsets`.
    pub strong_count: usize,
    /// The fields that are null or own a weak count.
    pub weak_offsets: *const usize,
    /// The length of `weak_offsets`.
    pub weak_count: usize,
    /// Whether there is a referent: one more weak field, which `MCC_WriteReferent` writes.
    pub has_referent: bool,
    /// Where the referent is.
    pub referent_offset: usize,
    /// May be null.
    pub finalize: tally_finalizer,
    /// Passed to `finalize`, on any thread.
    pub context: *mut c_void,
    /// The size of an element, which makes this an array type; or 0. See `tally_arrays.h`.
    pub element_size: usize,
    /// As `strong_offsets`, for each element and from its start.
    pub element_strong_offsets: *const usize,
    /// The length of `element_strong_offsets`.
    pub element_strong_count: usize,
    /// As `weak_offsets`, for each element and from its start.
    pub element_weak_offsets: *const usize,
    /// The length of `element_weak_offsets`.
    pub element_weak_count: usize,
    /// Whether cycles among objects of such types are collected. See `tally_cycles.h`.
    pub traced: bool,
}

/// Reads a description from a header of any version. The members that it lacks are zero.
///
/// # Safety
/// `info` is null, or has as many bytes as its `struct_size` says.
unsafe fn read_info(info: *const tally_type_info) -> Result<tally_type_info> {
    const WORD: usize = size_of::<usize>();
    type FirstVersion = [MaybeUninit<usize>; offset_of!(tally_type_info, element_size) / WORD];
    // SAFETY: the caller's promise. Zero is valid for every member, and an earlier version is a prefix.
    unsafe {
        let size = required(info, "info")?.cast::<usize>().read();
        if size >= size_of::<tally_type_info>() || !size.is_multiple_of(WORD) {
            return read_sized(info, "info");
        }
        let mut whole: tally_type_info = mem::zeroed();
        (&raw mut whole).cast::<FirstVersion>().write(read_sized(info.cast(), "info")?);
        Ok(whole)
    }
}

struct Registered {
    descriptor: Descriptor,
    older: AtomicPtr<Registered>,
}

/// Keeps every type reachable, so that leak checkers stay quiet. Only they follow the list.
static NEWEST: AtomicPtr<Registered> = AtomicPtr::new(ptr::null_mut());

struct Finalizer(unsafe extern "C" fn(*mut c_void, *mut c_void), *mut c_void);

// SAFETY: `tally_type_info` says that the context is used on any thread.
unsafe impl Send for Finalizer {}
// SAFETY: as above.
unsafe impl Sync for Finalizer {}

impl Finalizer {
    fn run(&self, object: *mut u8) {
        // SAFETY: this is the call that the type's author asked for.
        unsafe { self.0(object.cast(), self.1) };
    }
}

/// # Safety
/// The pointers in `info` are null or valid.
unsafe fn describe(info: &tally_type_info) -> Result<Descriptor> {
    let lists = [
        ("strong_offsets", info.strong_offsets, info.strong_count, info.size),
        ("weak_offsets", info.weak_offsets, info.weak_count, info.size),
        (
            "element_strong_offsets",
            info.element_strong_offsets,
            info.element_strong_count,
            info.element_size,
        ),
        (
            "element_weak_offsets",
            info.element_weak_offsets,
            info.element_weak_count,
            info.element_size,
        ),
    ];
    let fits = |count, size| count <= size / size_of::<usize>();
    // Each offset is copied a few times. A count that cannot fit is refused before that.
    let copies = (lists.iter())
        .filter(|&&(.., count, size)| fits(count, size) && Layout::array::<usize>(count).is_ok())
        .fold(0, |sum: usize, &(.., count, _)| sum.saturating_add(count.saturating_mul(128)));
    // SAFETY: the caller's promise.
    headroom::ensure(unsafe { headroom::named_entry(info.name) }.saturating_add(copies), "a type")?;
    // SAFETY: the caller's promise.
    let name = unsafe { text(info.name) }.unwrap_or("unnamed".into());
    let offsets = |(member, start, count, size)| {
        // Checked first, so that a wild count reads and allocates nothing.
        if !fits(count, size) {
            let message =
                format_args!("type `{name}`: {count} `{member}` cannot fit in {size} bytes");
            return Err(fail(TALLY_ERROR_INVALID, message));
        }
        // SAFETY: the caller's promise.
        Ok(unsafe { array::<usize>(start, count, member) }?.iter().copied())
    };
    let [strong, weak, element_strong, element_weak] = lists;
    let mut parts = Descriptor::builder(info.size, if info.align == 0 { 8 } else { info.align })
        .name(&*name)
        .strong(offsets(strong)?)
        .weak(offsets(weak)?)
        .elements(info.element_size)
        .element_strong(offsets(element_strong)?)
        .element_weak(offsets(element_weak)?);
    if info.traced {
        parts = parts.traced();
    }
    if info.has_referent {
        parts = parts.referent(info.referent_offset);
    }
    if let Some(finalize) = info.finalize {
        let finalizer = Finalizer(finalize, info.context);
        parts = parts.finalizer(move |object| finalizer.run(object.as_ptr()));
    }
    parts.build().map_err(|error| {
        let status = match error {
            DescriptorError::TooLarge => TALLY_ERROR_OVERFLOW,
            _ => TALLY_ERROR_INVALID,
        };
        fail(status, format_args!("type `{name}`: {error}"))
    })
}

/// Checks a description and makes a type of it. It is a set-up call.
///
/// Result: null on failure, with `TALLY_ERROR_NULL`, `TALLY_ERROR_INVALID` (a bad offset, alignment
/// or `struct_size`), `TALLY_ERROR_OVERFLOW` (the size), `TALLY_ERROR_NO_MEMORY` or
/// `TALLY_ERROR_UNSUPPORTED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_type_register(info: *const tally_type_info) -> *const tally_type {
    guard(ptr::null(), || {
        // SAFETY: the header's contract.
        let descriptor = unsafe { describe(&read_info(info)?) }?;
        let this = &*Box::leak(Box::new(Registered { descriptor, older: AtomicPtr::default() }));
        let older = NEWEST.swap(ptr::from_ref(this).cast_mut(), Ordering::Relaxed);
        this.older.store(older, Ordering::Relaxed);
        Ok(ptr::from_ref(&this.descriptor).cast())
    })
}
