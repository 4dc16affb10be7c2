//! What a copy does when it is loaded.
//!
//! It is done in a constructor. Later, `dlopen` would wipe the caller's `dlerror`, and
//! the loader's lock might be held for good in the child of a `fork`.

use std::ptr::NonNull;

use super::copies;
use crate::sync::keeping_errno;

/// Words that start as zeros and are the same for every copy. `None` if copies cannot meet here.
/// It allocates nothing, and works before constructors have run.
pub(in crate::sync) fn shared_words() -> Option<NonNull<usize>> {
    stay_loaded();
    keeping_errno(copies::shared_words)
}

/// Makes `dlclose` leave this copy mapped. The constructor does the work: naming it here makes the
/// linker take it from a static library.
pub(in crate::sync) fn stay_loaded() {
    #[cfg(all(any(unix, windows), not(miri)))]
    std::hint::black_box(&constructor::ON_LOAD);
}

/// A `static` that has the loader call a function before `main`, or before `dlopen` returns.
#[cfg(all(any(unix, windows), not(miri)))]
macro_rules! at_load {
    ($vis:vis static $name:ident = $function:ident;) => {
        #[used]
        #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__mod_init_func"))]
        #[cfg_attr(windows, unsafe(link_section = ".CRT$XCU"))]
        #[cfg_attr(not(any(target_vendor = "apple", windows)), unsafe(link_section = ".init_array"))]
        $vis static $name: extern "C" fn() = $function;
    };
}
#[cfg(all(any(unix, windows), not(miri)))]
pub(in crate::sync) use at_load;

#[cfg(all(any(unix, windows), not(miri)))]
mod constructor {
    super::at_load! { pub(super) static ON_LOAD = on_load; }

    extern "C" fn on_load() {
        super::keeping_errno(|| {
            super::copies::shared_words();
            #[cfg(all(tallyrc_elf_note, not(target_feature = "crt-static")))]
            if super::copies::in_main_program(on_load as *const () as usize) {
                return;
            }
            #[cfg(all(unix, not(target_feature = "crt-static")))]
            forbid_unloading();
            #[cfg(windows)]
            crate::sync::loader::images::forbid_unloading(on_load as *const ());
        });
    }

    #[cfg(all(unix, not(target_feature = "crt-static")))]
    fn forbid_unloading() {
        #[cfg(any(
            target_os = "linux",
            target_os = "android",
            target_os = "freebsd",
            target_os = "macos"
        ))]
        // SAFETY: `dladdr` fills `info` when it succeeds, and RTLD_NOLOAD loads and runs nothing.
        // The symbol `dlopen` has that type.
        unsafe {
            type Open = unsafe extern "C" fn(*const libc::c_char, libc::c_int) -> *mut libc::c_void;
            // glibc has the linker warn about a static program that names `dlopen`.
            #[cfg(tallyrc_libtally)]
            let dlopen = || {
                let found = libc::dlsym(libc::RTLD_DEFAULT, c"dlopen".as_ptr());
                std::mem::transmute::<*mut libc::c_void, Option<Open>>(found)
            };
            #[cfg(not(tallyrc_libtally))]
            let dlopen = || Some::<Open>(libc::dlopen);
            let mut info: libc::Dl_info = std::mem::zeroed();
            if libc::dladdr(on_load as *const libc::c_void, &mut info) != 0 {
                let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
                if dlopen().is_none_or(|dlopen| dlopen(info.dli_fname, flags).is_null()) {
                    // This is the main program. Leave no error behind for its own `dlerror`.
                    libc::dlerror();
                }
            }
        }
    }
}
