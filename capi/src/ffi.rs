//! Conversions of arguments and results.

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_void};
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};
use std::slice;

use crate::error::{
    Result, TALLY_ERROR_INVALID, TALLY_ERROR_OVERFLOW, TALLY_ERROR_UNSUPPORTED, fail, null,
};

/// A described object, or null.
pub(crate) type Object = Option<NonNull<u8>>;

/// An object as an integer. `tally_mcc.h` declares it as `uintptr_t`.
pub type address_t = usize;

#[inline(always)]
pub(crate) fn from_c<T>(object: *const T) -> Object {
    NonNull::new(object.cast_mut().cast())
}

#[inline(always)]
pub(crate) fn to_c(object: Object) -> *mut c_void {
    object.map_or(ptr::null_mut(), |object| object.as_ptr().cast())
}

/// The argument called `name`, which must not be null.
#[inline(always)]
pub(crate) fn required<T>(pointer: *const T, name: &str) -> Result<NonNull<T>> {
    NonNull::new(pointer.cast_mut()).ok_or_else(|| null(name))
}

/// A C string, with whatever is not UTF-8 replaced. `None` for null.
///
/// # Safety
/// `string` is null, or terminated and valid for `'a`.
pub(crate) unsafe fn text<'a>(string: *const c_char) -> Option<Cow<'a, str>> {
    // SAFETY: the caller's promise.
    (!string.is_null()).then(|| unsafe { CStr::from_ptr(string) }.to_string_lossy())
}

/// The array argument called `name`, which may be null if it is empty.
///
/// # Safety
/// Unless it is null or `len` overflows, `start` points to `len` elements that are valid for `'a`.
pub(crate) unsafe fn array<'a, T>(start: *const T, len: usize, name: &str) -> Result<&'a [T]> {
    if len == 0 {
        return Ok(&[]);
    }
    let start = required(start, name)?;
    if std::alloc::Layout::array::<T>(len).is_err() {
        return Err(fail(
            TALLY_ERROR_OVERFLOW,
            format_args!("`{name}` cannot have {len} elements"),
        ));
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { slice::from_raw_parts(start.as_ptr(), len) })
}

/// No sized struct will grow past this, so a larger `struct_size` was never initialised.
const LARGEST_STRUCT: usize = 4096;

/// The `struct_size` of a sized struct, whose first version had `oldest` bytes.
unsafe fn struct_size<T>(sized: *const T, name: &str, oldest: usize) -> Result<usize> {
    // SAFETY: the caller's promise, that the struct starts with its size.
    let size = unsafe { required(sized, name)?.cast::<usize>().read() };
    if !(oldest..=LARGEST_STRUCT).contains(&size) {
        let message = format_args!("`{name}->struct_size` is {size}: set it to `sizeof *{name}`");
        return Err(fail(TALLY_ERROR_INVALID, message));
    }
    Ok(size)
}

/// Reads a sized struct. One from a newer header is accepted if the members we lack are zero.
///
/// # Safety
/// `T` starts with `struct_size: usize`. `sized` is null or has that many readable bytes.
pub(crate) unsafe fn read_sized<T>(sized: *const T, name: &str) -> Result<T> {
    // SAFETY: the caller's promise, and `struct_size` checks that a whole `T` is there.
    unsafe {
        let extra = struct_size(sized, name, size_of::<T>())? - size_of::<T>();
        if slice::from_raw_parts(sized.add(1).cast::<u8>(), extra).iter().any(|&byte| byte != 0) {
            let message = format_args!("`{name}` sets members that this version lacks");
            return Err(fail(TALLY_ERROR_UNSUPPORTED, message));
        }
        Ok(sized.read())
    }
}

/// Fills a sized struct, keeping its `struct_size`. Members from a newer header are zeroed, and
/// those that an older one lacks are left out, down to the `oldest` size.
///
/// # Safety
/// `T` starts with `struct_size: usize`. `sized` is null or has that many writable bytes.
pub(crate) unsafe fn write_sized<T>(
    sized: *mut T,
    name: &str,
    value: T,
    oldest: usize,
) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe {
        let size = struct_size(sized, name, oldest)?;
        sized.cast::<MaybeUninit<u8>>().write_bytes(0, size);
        sized
            .cast::<u8>()
            .copy_from_nonoverlapping((&raw const value).cast(), size.min(size_of::<T>()));
        sized.cast::<usize>().write(size);
    }
    Ok(())
}

/// Exports the C function `$shim`, from a C file under `src/`, as `$name`.
///
/// Stable Rust cannot define a variadic function, and rustc exports only Rust's symbols from a
/// shared library. So `$name` is one jump, which leaves every argument where it is.
macro_rules! export_shim {
    ($name:ident => $shim:ident) => {
        const _: () = {
            unsafe extern "C" {
                fn $shim();
            }
            #[unsafe(naked)]
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name() {
                std::cfg_select! {
                    target_arch = "x86_64" => { std::arch::naked_asm!("jmp {}", sym $shim) }
                    target_arch = "aarch64" => { std::arch::naked_asm!("b {}", sym $shim) }
                    target_arch = "riscv64" => { std::arch::naked_asm!("tail {}", sym $shim) }
                    _ => { compile_error!("add this architecture's jump to `export_shim`") }
                }
            }
        };
    };
}
pub(crate) use export_shim;
