//! A global allocator that is the system's or mimalloc for the whole life of a process.
//!
//! The choice is read from the environment at the first allocation. After that each call is one
//! jump through a function pointer, with no test. That jump takes the place of the one a normal
//! Rust binary makes from `__rust_alloc` to its allocator, so no contestant pays for the choice.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::mem;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock, PoisonError};

use libmimalloc_sys as mi;

/// A process that starts with this environment variable set runs on mimalloc.
pub const MIMALLOC_VARIABLE: &CStr = c"TALLYRC_PERF_MIMALLOC";

type Allocate = unsafe extern "C" fn(usize, usize) -> *mut c_void;
type Free = unsafe extern "C" fn(*mut c_void);

// The first allocation precedes every spawn, so Relaxed accesses see the chosen allocator.
static ALLOCATE: AtomicPtr<()> = AtomicPtr::new(choose_and_allocate as Allocate as *mut ());
static FREE: AtomicPtr<()> = AtomicPtr::new(libc::free as Free as *mut ());

struct Chosen;

// Declared in the crate of the workloads, so that it inlines into them.
#[global_allocator]
static ALLOCATOR: Chosen = Chosen;

/// Whether this process allocates with mimalloc. The first call makes the choice.
fn is_mimalloc() -> bool {
    static CHOICE: OnceLock<bool> = OnceLock::new();
    *CHOICE.get_or_init(|| {
        // SAFETY: the name is a C string, and this program never changes its own environment.
        let mimalloc = unsafe { !libc::getenv(MIMALLOC_VARIABLE.as_ptr()).is_null() };
        if mimalloc {
            FREE.store(mi::mi_free as Free as *mut (), Relaxed);
        }
        mimalloc
    })
}

/// Asks this process's allocator to give free memory back to the system.
pub fn trim() {
    unsafe extern "C" {
        safe fn mi_collect(force: bool);
    }
    if is_mimalloc() {
        mi_collect(true);
    } else {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        // SAFETY: it has no preconditions.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}

/// Runs `work`, and also returns the bytes of the new blocks that this thread asked for meanwhile.
/// Zeroed and resized blocks are not counted.
pub fn requested_by<R>(work: impl FnOnce() -> R) -> (R, usize) {
    static ALONE: Mutex<()> = Mutex::new(());
    thread_local! {
        static REQUESTED: Cell<usize> = const { Cell::new(0) };
    }
    unsafe extern "C" fn count_and_allocate(size: usize, align: usize) -> *mut c_void {
        REQUESTED.set(REQUESTED.get().wrapping_add(size));
        // SAFETY: the caller passes the parts of a valid, non-empty layout.
        unsafe { chosen()(size, align) }
    }
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
    REQUESTED.set(0);
    let usual = ALLOCATE.swap(count_and_allocate as Allocate as *mut (), Relaxed);
    let result = work();
    ALLOCATE.store(usual, Relaxed);
    (result, REQUESTED.get())
}

fn chosen() -> Allocate {
    if is_mimalloc() { mi::mi_malloc_aligned } else { system_allocate }
}

unsafe extern "C" fn choose_and_allocate(size: usize, align: usize) -> *mut c_void {
    let allocate = chosen();
    ALLOCATE.store(allocate as *mut (), Relaxed);
    // SAFETY: the caller passes the parts of a valid, non-empty layout.
    unsafe { allocate(size, align) }
}

unsafe extern "C" fn system_allocate(size: usize, align: usize) -> *mut c_void {
    // SAFETY: the caller passes the parts of a valid, non-empty layout.
    unsafe { System.alloc(Layout::from_size_align_unchecked(size, align)) }.cast()
}

// SAFETY: every method forwards to the one allocator chosen before the first block was returned.
// On Unix, `System` blocks are released with `free`.
unsafe impl GlobalAlloc for Chosen {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: `ALLOCATE` always holds an `Allocate`; the caller vouches for the layout.
        unsafe {
            let allocate = mem::transmute::<*mut (), Allocate>(ALLOCATE.load(Relaxed));
            allocate(layout.size(), layout.align()).cast()
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: `FREE` always holds the `Free` of the allocator that made the block.
        unsafe { mem::transmute::<*mut (), Free>(FREE.load(Relaxed))(block.cast()) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_mimalloc() {
            // SAFETY: the caller vouches for the layout.
            unsafe { mi::mi_zalloc_aligned(layout.size(), layout.align()) }.cast()
        } else {
            // SAFETY: the caller vouches for the layout.
            unsafe { System.alloc_zeroed(layout) }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if is_mimalloc() {
            // SAFETY: the caller passes a live block of this allocator.
            unsafe { mi::mi_realloc_aligned(block.cast(), size, layout.align()) }.cast()
        } else {
            // SAFETY: the caller passes a live block of this allocator.
            unsafe { System.realloc(block, layout, size) }
        }
    }
}
