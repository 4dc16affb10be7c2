//! Lifetime strategies that are chosen at run time.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use crate::boxed::{boxed, free};
use crate::error::{
    Result, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_UNSUPPORTED, fail, guard, null, shield, status,
    tally_status,
};
use crate::exchange::Field;
use crate::ffi::{from_c, read_sized, required, to_c};
use crate::objects::{self, tally_new};

/// A nullable one-word variable. Pass it only to one strategy, and let only that strategy write it.
/// A counted handle may be copied, assigned and released by several threads at once; they read the
/// object through a copy. With the other strategies, a write needs the handle to itself. Handles are
/// borrowed by the functions here.
#[repr(C)]
pub struct tally_handle {
    /// The object, borrowed from the handle, or null.
    pub object: *mut c_void,
}

/// Describes a runtime with counts of its own, such as COM or GObject. A sized struct.
#[repr(C)]
pub struct tally_foreign_info {
    /// `sizeof(tally_foreign_info)`.
    pub struct_size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// Makes an object with one reference, or returns null. May be null.
    pub create:
        Option<unsafe extern "C" fn(r#type: *const c_void, context: *mut c_void) -> *mut c_void>,
    /// Adds a reference to an object, which is never null.
    pub add_ref: Option<unsafe extern "C" fn(object: *mut c_void, context: *mut c_void)>,
    /// Gives up a reference to an object, which is never null.
    pub release: Option<unsafe extern "C" fn(object: *mut c_void, context: *mut c_void)>,
}

/// Describes a strategy of your own. A sized struct. Each callback may be null.
#[repr(C)]
pub struct tally_strategy_info {
    /// `sizeof(tally_strategy_info)`.
    pub struct_size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// New: makes an object in a handle that has been through Init. Returns false, with the handle
    /// still null, if it could not.
    pub create: Option<
        unsafe extern "C" fn(
            dest: *mut tally_handle,
            r#type: *const c_void,
            context: *mut c_void,
        ) -> bool,
    >,
    /// Init: prepares a new handle, which has just been set to null.
    pub init: Option<unsafe extern "C" fn(dest: *mut tally_handle, context: *mut c_void)>,
    /// Copy: fills an uninitialised handle, also from a null source. The default copies the word.
    pub copy: Option<
        unsafe extern "C" fn(
            dest: *mut tally_handle,
            source: *const tally_handle,
            context: *mut c_void,
        ),
    >,
    /// Assign: as Copy, over a handle whose old object it releases; never called with one handle
    /// twice. The default copies to a temporary, swaps the words and releases the temporary, so a
    /// strategy that tracks handles by address needs its own.
    pub assign: Option<
        unsafe extern "C" fn(
            dest: *mut tally_handle,
            source: *const tally_handle,
            context: *mut c_void,
        ),
    >,
    /// Release: gives up the object, if any, and leaves null. The default only stores null.
    pub release: Option<unsafe extern "C" fn(handle: *mut tally_handle, context: *mut c_void)>,
}

/// What New, Init, Copy, Assign and Release do. Where one is expected, null means the counted one.
pub struct tally_strategy(Rules);

enum Rules {
    Counted,
    Manual,
    Foreign(tally_foreign_info),
    Custom(tally_strategy_info),
}

// SAFETY: a strategy is never written once made, and its context is only passed to its callbacks.
unsafe impl Sync for tally_strategy {}

static COUNTED: tally_strategy = tally_strategy(Rules::Counted);
static MANUAL: tally_strategy = tally_strategy(Rules::Manual);

/// A handle that is valid for the call. The unsafe methods of [`Rules`] require that, and that it
/// belongs to those rules unless it is an uninitialised destination.
type Handle = NonNull<tally_handle>;

/// # Safety
/// `strategy` is null or valid for `'a`.
unsafe fn rules<'a>(strategy: *const tally_strategy) -> &'a Rules {
    // SAFETY: the caller's promise.
    &unsafe { strategy.as_ref() }.unwrap_or(&COUNTED).0
}

/// # Safety
/// `handle` is a counted handle that stays valid while the result is used.
unsafe fn slot(handle: Handle) -> Result<Field> {
    // SAFETY: the caller's promise.
    unsafe { Field::new(None, handle.as_ptr(), "handle") }
}

impl Rules {
    unsafe fn init(&self, dest: Handle) {
        // SAFETY: see `Handle`, and the callback's contract.
        unsafe {
            dest.write(tally_handle { object: ptr::null_mut() });
            if let Self::Custom(tally_strategy_info { init: Some(init), context, .. }) = self {
                init(dest.as_ptr(), *context);
            }
        }
    }

    unsafe fn create(&self, dest: Handle, r#type: *const c_void) -> Result<()> {
        // SAFETY: see `Handle`, and the callbacks' contracts.
        let made = unsafe {
            self.init(dest);
            let place = |object: *mut c_void| {
                dest.write(tally_handle { object });
                !object.is_null()
            };
            match self {
                Self::Counted | Self::Manual => {
                    let descriptor = required(r#type, "type")?.cast().as_ptr();
                    place(tally_new(descriptor))
                }
                Self::Foreign(tally_foreign_info { create: Some(create), context, .. }) => {
                    place(create(r#type, *context))
                }
                Self::Custom(tally_strategy_info { create: Some(create), context, .. }) => {
                    create(dest.as_ptr(), r#type, *context)
                }
                _ => return Err(fail(TALLY_ERROR_UNSUPPORTED, "the strategy has no `create`")),
            }
        };
        made.then_some(()).ok_or_else(|| fail(TALLY_ERROR_NO_MEMORY, "no object could be made"))
    }

    unsafe fn copy(&self, dest: Handle, source: Handle) -> Result<()> {
        // SAFETY: see `Handle`, and the callbacks' contracts.
        unsafe {
            let object = match self {
                Self::Counted => to_c(slot(source)?.load()),
                Self::Foreign(info) => call(info.add_ref, source.read().object, info),
                Self::Custom(tally_strategy_info { copy: Some(copy), context, .. }) => {
                    copy(dest.as_ptr(), source.as_ptr(), *context);
                    return Ok(());
                }
                Self::Manual | Self::Custom(_) => source.read().object,
            };
            dest.write(tally_handle { object });
        }
        Ok(())
    }

    unsafe fn assign(&self, dest: Handle, source: Handle) -> Result<()> {
        // SAFETY: see `Handle`, and the callback's contract.
        unsafe {
            match self {
                _ if dest == source => (),
                Self::Counted => slot(dest)?.store(slot(source)?.load()),
                Self::Custom(tally_strategy_info { assign: Some(assign), context, .. }) => {
                    assign(dest.as_ptr(), source.as_ptr(), *context);
                }
                _ => {
                    let mut spare = tally_handle { object: ptr::null_mut() };
                    let spare = NonNull::from(&mut spare);
                    self.copy(spare, source)?;
                    dest.swap(spare);
                    self.release(spare)?;
                }
            }
        }
        Ok(())
    }

    unsafe fn release(&self, handle: Handle) -> Result<()> {
        // SAFETY: see `Handle`, and the callbacks' contracts.
        unsafe {
            match self {
                Self::Counted => slot(handle)?.store(None),
                Self::Foreign(info) => _ = call(info.release, take(handle), info),
                Self::Custom(tally_strategy_info { release: Some(release), context, .. }) => {
                    release(handle.as_ptr(), *context);
                }
                Self::Manual | Self::Custom(_) => _ = take(handle),
            }
        }
        Ok(())
    }
}

/// # Safety
/// The caller has `handle` to itself.
unsafe fn take(handle: Handle) -> *mut c_void {
    // SAFETY: the caller's promise.
    unsafe { handle.replace(tally_handle { object: ptr::null_mut() }) }.object
}

/// Runs a foreign callback on `object` unless that is null, and returns the object.
///
/// # Safety
/// The callback may be run on the object.
unsafe fn call(
    callback: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    object: *mut c_void,
    info: &tally_foreign_info,
) -> *mut c_void {
    if let Some(callback) = callback.filter(|_| !object.is_null()) {
        // SAFETY: the caller's promise.
        unsafe { callback(object, info.context) };
    }
    object
}

/// The strategy whose handles each own a count on an object of a `tally_type`.
///
/// Result: static, never null.
#[unsafe(no_mangle)]
pub extern "C" fn tally_strategy_counted() -> *const tally_strategy {
    &COUNTED
}

/// The strategy whose handles are plain pointers to an object of a `tally_type`, which lives until
/// `tally_manual_free`.
///
/// Result: static, never null.
#[unsafe(no_mangle)]
pub extern "C" fn tally_strategy_manual() -> *const tally_strategy {
    &MANUAL
}

/// Makes a strategy whose handles each own one reference in another runtime.
///
/// Result: to be passed to `tally_strategy_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_strategy_new_foreign(
    info: *const tally_foreign_info,
) -> *const tally_strategy {
    guard(ptr::null(), || {
        // SAFETY: the header's contract.
        let info = unsafe { read_sized(info, "info") }?;
        info.add_ref.ok_or_else(|| null("info->add_ref"))?;
        info.release.ok_or_else(|| null("info->release"))?;
        Ok(boxed(tally_strategy(Rules::Foreign(info)), "a strategy")?.cast_const())
    })
}

/// Makes a strategy of your own.
///
/// Result: to be passed to `tally_strategy_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_strategy_new(
    info: *const tally_strategy_info,
) -> *const tally_strategy {
    guard(ptr::null(), || {
        // SAFETY: the header's contract.
        Ok(boxed(
            tally_strategy(Rules::Custom(unsafe { read_sized(info, "info") }?)),
            "a strategy",
        )?
        .cast_const())
    })
}

/// Frees a strategy that is no longer in use. Null and the built-in ones are left alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_strategy_free(strategy: *const tally_strategy) {
    // SAFETY: the header's contract; only these two sorts are boxed.
    shield(|| unsafe {
        if let Rules::Foreign(_) | Rules::Custom(_) = rules(strategy) {
            free(strategy);
        }
    });
}

/// Init: makes the uninitialised `dest` a null handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_init(
    strategy: *const tally_strategy,
    dest: *mut tally_handle,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| required(dest, "dest").map(|dest| unsafe { rules(strategy).init(dest) }))
}

/// New: makes an object in the uninitialised `dest`. `type` is a `tally_type` for the counted and
/// manual strategies; the others pass it to `create`. On failure `dest` is a null handle, with
/// `TALLY_ERROR_NO_MEMORY` if no object was made or `TALLY_ERROR_UNSUPPORTED` if there is no `create`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_new(
    strategy: *const tally_strategy,
    dest: *mut tally_handle,
    r#type: *const c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe { rules(strategy).create(required(dest, "dest")?, r#type) })
}

/// Copy: makes the uninitialised `dest` refer to the object of `source`, or be null like it. A
/// null `source` pointer is an error, after which `dest` is a null handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_copy(
    strategy: *const tally_strategy,
    dest: *mut tally_handle,
    source: *const tally_handle,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let (rules, dest) = (rules(strategy), required(dest, "dest")?);
        let source = required(source, "source");
        rules.copy(dest, source.map_err(|failed| failed.outlasting(|| rules.init(dest)))?)
    })
}

/// As `tally_handle_copy`, from a bare `object` (borrowed, may be null) of a sort that the strategy
/// can manage. This is the explicit conversion between strategies.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_from(
    strategy: *const tally_strategy,
    dest: *mut tally_handle,
    object: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let dest = required(dest, "dest")?;
        match rules(strategy) {
            Rules::Counted => {
                dest.write(tally_handle { object: to_c(objects::retain(from_c(object))) });
                Ok(())
            }
            rules => rules.copy(dest, NonNull::from(&tally_handle { object })),
        }
    })
}

/// Assign: as Copy over an initialised `dest`, whose old object is released afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_assign(
    strategy: *const tally_strategy,
    dest: *mut tally_handle,
    source: *const tally_handle,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        rules(strategy).assign(required(dest, "dest")?, required(source, "source")?)
    })
}

/// Release: makes `handle` null and gives up its object, if it had one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_release(
    strategy: *const tally_strategy,
    handle: *mut tally_handle,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe { rules(strategy).release(required(handle, "handle")?) })
}

/// Makes a manual `handle` null and gives up the count that its object, if any, was made with. That
/// destroys the object unless something else counts it. Other manual handles to it then dangle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_manual_free(handle: *mut tally_handle) -> tally_status {
    // SAFETY: the header's contract.
    status(|| required(handle, "handle").map(|it| unsafe { objects::release(from_c(take(it))) }))
}
