//! What each operation does under each sort of strategy.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

use tallyrc::raw::{Described, RawWeakSlot};

use super::callbacks::{Handle, call, tally_foreign_info, tally_handle, tally_strategy_info};
use super::depth::{overwrite, release_foreign};
use crate::error::{Result, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_UNSUPPORTED, fail};
use crate::exchange::Field;
use crate::ffi::{Object, required, to_c};
use crate::objects::tally_new;
use crate::weak::tally_weak_release;

pub(super) enum Rules {
    Counted,
    Weak,
    Manual,
    Foreign(tally_foreign_info),
    Custom(tally_strategy_info),
}

/// # Safety
/// `handle` is a counted or weak handle that stays valid while the result is used.
unsafe fn slot(handle: Handle) -> Result<Field> {
    // SAFETY: the caller's promise.
    unsafe { Field::new(None, handle.as_ptr(), "handle") }
}

/// What a weak handle refers to, dead or alive, with a weak count for the caller.
///
/// # Safety
/// `handle` is a valid weak handle.
unsafe fn load_weak(handle: Handle) -> Result<Object> {
    // SAFETY: the caller's promise, and `slot` checks the alignment.
    unsafe { slot(handle).map(|_| RawWeakSlot::<Described>::from_ptr(handle.cast()).load()) }
}

impl Rules {
    pub(super) unsafe fn init(&self, dest: Handle) {
        // SAFETY: see `Handle`, and the callback's contract.
        unsafe {
            match self {
                Self::Custom(info) => info.init(dest),
                _ => dest.write(tally_handle { object: ptr::null_mut() }),
            }
        }
    }

    pub(super) unsafe fn create(&self, dest: Handle, r#type: *const c_void) -> Result<()> {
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
                Self::Weak => {
                    return Err(fail(
                        TALLY_ERROR_UNSUPPORTED,
                        "a weak handle cannot keep a new object",
                    ));
                }
                _ => return Err(fail(TALLY_ERROR_UNSUPPORTED, "the strategy has no `create`")),
            }
        };
        made.then_some(()).ok_or_else(|| fail(TALLY_ERROR_NO_MEMORY, "no object could be made"))
    }

    pub(super) unsafe fn copy(&self, dest: Handle, source: Handle) -> Result<()> {
        // SAFETY: see `Handle`, and the callbacks' contracts.
        unsafe {
            let object = match self {
                Self::Counted => to_c(slot(source)?.load()),
                Self::Weak => to_c(load_weak(source)?),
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

    pub(super) unsafe fn assign(&self, dest: Handle, source: Handle) -> Result<()> {
        // SAFETY: see `Handle`, and the callback's contract.
        unsafe {
            match self {
                _ if dest == source => (),
                Self::Counted => slot(dest)?.store(slot(source)?.load()),
                Self::Weak => {
                    let (dest, object) = (slot(dest)?, load_weak(source)?);
                    dest.write_weak(object);
                    tally_weak_release(to_c(object).cast());
                }
                Self::Custom(info @ tally_strategy_info { assign: Some(assign), context, .. }) => {
                    overwrite(info, dest, || assign(dest.as_ptr(), source.as_ptr(), *context));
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

    pub(super) unsafe fn release(&self, handle: Handle) -> Result<()> {
        // SAFETY: see `Handle`, and the callbacks' contracts.
        unsafe {
            match self {
                Self::Counted => slot(handle)?.store(None),
                Self::Weak => slot(handle)?.write_weak(None),
                Self::Foreign(info) => release_foreign(*info, take(handle)),
                Self::Custom(
                    info @ tally_strategy_info { release: Some(release), context, .. },
                ) => {
                    overwrite(info, handle, || release(handle.as_ptr(), *context));
                }
                Self::Manual | Self::Custom(_) => _ = take(handle),
            }
        }
        Ok(())
    }
}

/// # Safety
/// The caller has `handle` to itself.
pub(super) unsafe fn take(handle: Handle) -> *mut c_void {
    // SAFETY: the caller's promise.
    unsafe { handle.replace(tally_handle { object: ptr::null_mut() }) }.object
}
