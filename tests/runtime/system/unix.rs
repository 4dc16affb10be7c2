//! What the tests ask of Unix.

use std::ffi::c_void;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::ptr::{self, NonNull};

use crate::support::Job;

/// A child that hangs is killed, and one that aborts dumps no core.
pub fn limit_child() {
    // SAFETY: plain system calls.
    unsafe {
        libc::alarm(300);
        libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
    }
}

pub fn aborted(status: ExitStatus) -> bool {
    status.signal() == Some(libc::SIGABRT)
}

pub fn new_page() -> NonNull<u8> {
    let (writable, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: a new anonymous mapping disturbs nothing.
    let page = unsafe { libc::mmap(ptr::null_mut(), 4096, writable, flags, -1, 0) };
    assert_ne!(page, libc::MAP_FAILED);
    NonNull::new(page.cast()).unwrap()
}

/// # Safety
/// The page is from [`new_page`].
pub unsafe fn make_read_only(page: NonNull<u8>) {
    // SAFETY: the caller's promise.
    assert_eq!(unsafe { libc::mprotect(page.as_ptr().cast(), 4096, libc::PROT_READ) }, 0);
}

/// Has `job` run from a pthread-key destructor of this thread, in the given round of those, from 1.
/// The runtime's own clean-up is over by the second.
pub fn in_key_destructor(round: u32, job: Job) {
    struct Pending(libc::pthread_key_t, u32, Job);
    fn arm(pending: Pending) {
        let key = pending.0;
        // SAFETY: the key is live, and its destructor takes the box back.
        let status = unsafe { libc::pthread_setspecific(key, Box::into_raw(pending.into()) as _) };
        assert_eq!(status, 0);
    }
    unsafe extern "C" fn destructor(pending: *mut c_void) {
        // SAFETY: `arm` boxed it.
        let Pending(key, round, job) = *unsafe { Box::from_raw(pending.cast()) };
        if round > 1 {
            return arm(Pending(key, round - 1, job));
        }
        job();
        // SAFETY: the key is this job's own.
        unsafe { libc::pthread_key_delete(key) };
    }
    let mut key = 0;
    // SAFETY: `key` is writable.
    assert_eq!(unsafe { libc::pthread_key_create(&mut key, Some(destructor)) }, 0);
    arm(Pending(key, round, job));
}
