//! This copy of the crate and the dynamic loader: staying loaded, and meeting the other copies.
//!
//! Both happen in a load-time constructor. Later, `dlopen` would wipe the caller's `dlerror`, and
//! the loader's lock might be held for good in the child of a `fork`.

#[cfg_attr(not(any(tallyrc_elf_note, tallyrc_section)), path = "alone.rs")]
#[cfg_attr(tallyrc_elf_note, path = "note.rs")]
#[cfg_attr(tallyrc_section, path = "section.rs")]
mod copies;
#[cfg(any(tallyrc_elf_note, tallyrc_section))]
mod identity;
#[cfg(tallyrc_section)]
#[cfg_attr(windows, path = "pe.rs")]
#[cfg_attr(not(windows), path = "mach.rs")]
mod images;

use std::ptr::NonNull;

use super::keeping_errno;

/// How many words [`shared_words`] gives.
pub(super) const SHARED_WORDS: usize = 32;

/// Words that start as zeros and are the same for every copy. `None` if copies cannot meet here.
/// It allocates nothing, and works before constructors have run.
pub(super) fn shared_words() -> Option<NonNull<usize>> {
    stay_loaded();
    keeping_errno(copies::shared_words)
}

/// Ends the process, without allocating, because two copies would corrupt each other's objects.
#[cold]
pub(super) fn refuse(cause: &str) -> ! {
    use std::io::Write;
    let start = "tallyrc: two copies of the crate in this process cannot work together: ";
    for text in [start, cause, "\n"] {
        let _ = std::io::stderr().write_all(text.as_bytes());
    }
    std::process::abort()
}

/// Makes `dlclose` leave this copy mapped. The constructor does the work: naming it here makes the
/// linker take it from a static library.
pub(super) fn stay_loaded() {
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
pub(super) use at_load;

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
            super::images::forbid_unloading(on_load as *const ());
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
        unsafe {
            let mut info: libc::Dl_info = std::mem::zeroed();
            if libc::dladdr(on_load as *const libc::c_void, &mut info) != 0 {
                let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
                if libc::dlopen(info.dli_fname, flags).is_null() {
                    // This is the main program. Leave no error behind for its own `dlerror`.
                    libc::dlerror();
                }
            }
        }
    }
}
