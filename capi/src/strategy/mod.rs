//! Lifetime strategies that are chosen at run time.

// Parts, each using only those before it.
mod callbacks;
mod depth;
mod rules;

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use callbacks::{tally_foreign_info, tally_handle, tally_strategy_info};
use rules::{Rules, take};

use crate::boxed::{boxed, free};
use crate::error::{guard, null, shield, status, tally_status};
use crate::exchange::Field;
use crate::ffi::{from_c, read_sized, required, to_c};
use crate::objects::{self, tally_try_retain};
use crate::weak::tally_weak_new;

/// What New, Init, Copy, Assign and Release do. Where one is expected, null means the counted one.
pub struct tally_strategy(Rules);

// SAFETY: a strategy is never written once made, and its context is only passed to its callbacks.
unsafe impl Sync for tally_strategy {}

static COUNTED: tally_strategy = tally_strategy(Rules::Counted);
static WEAK: tally_strategy = tally_strategy(Rules::Weak);
static MANUAL: tally_strategy = tally_strategy(Rules::Manual);

/// # Safety
/// `strategy` is null or valid for `'a`.
unsafe fn rules<'a>(strategy: *const tally_strategy) -> &'a Rules {
    // SAFETY: the caller's promise.
    &unsafe { strategy.as_ref() }.unwrap_or(&COUNTED).0
}

/// The strategy whose handles each own a count on an object of a `tally_type`.
///
/// Result: static, never null.
#[unsafe(no_mangle)]
pub extern "C" fn tally_strategy_counted() -> *const tally_strategy {
    &COUNTED
}

/// The strategy whose handles refer to an object of a `tally_type` without keeping it alive. It has
/// no New: make a handle with `tally_handle_from`, and read it with `tally_handle_upgrade`.
///
/// Result: static, never null.
#[unsafe(no_mangle)]
pub extern "C" fn tally_strategy_weak() -> *const tally_strategy {
    &WEAK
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
/// can manage. This is the explicit conversion between strategies. A dead object that a weak handle
/// still refers to gives a null counted handle, unless its finalizer is running or has kept it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_from(
    strategy: *const tally_strategy,
    dest: *mut tally_handle,
    object: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let dest = required(dest, "dest")?;
        let object = match rules(strategy) {
            Rules::Counted if tally_try_retain(object) => object,
            Rules::Weak => tally_weak_new(object).cast(),
            // The counted Copy tells a dead object that still has counts from one that has none.
            rules => return rules.copy(dest, NonNull::from(&mut tally_handle { object })),
        };
        dest.write(tally_handle { object });
        Ok(())
    })
}

/// Makes the uninitialised `dest` a counted handle to the object of the weak handle `source`. It is
/// a null handle if `source` is one, if the object has died, or after an error. Lock-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_handle_upgrade(
    dest: *mut tally_handle,
    source: *const tally_handle,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let dest = required(dest, "dest")?;
        let object = Field::new(None, source, "source").map(Field::upgrade);
        dest.write(tally_handle { object: to_c(object.unwrap_or(None)) });
        object.map(drop)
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
