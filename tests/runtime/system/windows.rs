//! What the tests ask of Windows.

use std::ffi::c_void;
use std::process::ExitStatus;
use std::ptr::{self, NonNull};
use std::sync::Mutex;

use windows_sys::Win32::Foundation::STATUS_STACK_BUFFER_OVERRUN;
use windows_sys::Win32::System::Diagnostics::Debug::{SEM_NOGPFAULTERRORBOX, SetErrorMode};
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_RESERVE, PAGE_READONLY, PAGE_READWRITE, VirtualAlloc, VirtualProtect,
};
use windows_sys::Win32::System::Threading::GetCurrentThreadId;

use crate::support::Job;

/// A child that aborts opens no window.
pub fn limit_child() {
    // SAFETY: it has no preconditions.
    unsafe { SetErrorMode(SEM_NOGPFAULTERRORBOX) };
}

/// Despite its name, that is the status of every fast failure.
pub fn aborted(status: ExitStatus) -> bool {
    status.code() == Some(STATUS_STACK_BUFFER_OVERRUN)
}

pub fn new_page() -> NonNull<u8> {
    // SAFETY: a new region disturbs nothing.
    let page = unsafe { VirtualAlloc(ptr::null(), 4096, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE) };
    NonNull::new(page.cast()).unwrap()
}

/// # Safety
/// The page is from [`new_page`].
pub unsafe fn make_read_only(page: NonNull<u8>) {
    // SAFETY: the caller's promise.
    assert_ne!(unsafe { VirtualProtect(page.as_ptr().cast(), 4096, PAGE_READONLY, &mut 0) }, 0);
}

/// Jobs, each with its thread and whether it follows the runtime's clean-up.
static PENDING: Mutex<Vec<(u32, bool, Job)>> = Mutex::new(Vec::new());

type Callback = extern "system" fn(*mut c_void, u32, *mut c_void);

#[used]
#[unsafe(link_section = ".CRT$XLX")]
static EARLY: Callback = on_event::<false>;
#[used]
#[unsafe(link_section = ".CRT$XLYY")]
static LATE: Callback = on_event::<true>;

fn this_thread() -> u32 {
    // SAFETY: it has no preconditions.
    unsafe { GetCurrentThreadId() }
}

extern "system" fn on_event<const IS_LATE: bool>(_: *mut c_void, event: u32, _: *mut c_void) {
    const DLL_THREAD_DETACH: u32 = 3;
    let next = || {
        let mut pending = PENDING.lock().unwrap();
        let at = pending.iter().position(|job| (job.0, job.1) == (this_thread(), IS_LATE))?;
        Some(pending.remove(at).2)
    };
    if event == DLL_THREAD_DETACH {
        std::iter::from_fn(next).for_each(|job| job());
    }
}

/// Has `job` run from a TLS callback of this thread, which stands for a key destructor. Round 1 comes
/// after thread-local destructors, and the others after the runtime's own clean-up.
pub fn in_key_destructor(round: u32, job: Job) {
    std::hint::black_box((&EARLY, &LATE));
    PENDING.lock().unwrap().push((this_thread(), round > 1, job));
}
