//! Lock-freedom, shown: a signal stops one thread wherever it is, and each of the others must then
//! run a whole batch. If any code held a lock or spun on another thread, some stop would block them.
//!
//! The C library's allocator does lock, and tallyrc calls it for large blocks, batches of retirements
//! and threads' records, as the workloads do for their own lists. So a stop inside the C library is
//! allowed to block the others. Those stops are made all the same, and counted apart.

use std::collections::BTreeSet;
use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::time::{Duration, Instant};
use std::{io, mem, ptr, thread};

use fastrand::Rng;

use super::crew::{Crew, wait_until};
use crate::stress::job::Job;
use crate::stress::report::Finding;

const SIGNAL: c_int = libc::SIGUSR1;
/// How long the others get when the stop is in the C library.
const SHORT_WAIT: Duration = Duration::from_millis(100);
/// How many rounds of batches a gather must outlast to count as the stopped thread's.
const GATHER_LOOKS: usize = 6;

/// Whether the signalled thread is to stay stopped.
static WANTED: AtomicBool = AtomicBool::new(false);
/// The instruction at which a thread is stopped, or null.
static STOPPED_AT: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());

extern "C" fn stop(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a `ucontext_t`, `errno` is this thread's, and `select` with no
    // descriptors only sleeps and may be called in a signal handler.
    unsafe {
        let errno = *libc::__errno_location();
        let registers = &(*context.cast::<libc::ucontext_t>()).uc_mcontext;
        #[cfg(target_arch = "x86_64")]
        let instruction = registers.gregs[libc::REG_RIP as usize];
        #[cfg(target_arch = "aarch64")]
        let instruction = registers.pc;
        // Release: pairs with `while_stopped`, so that the driver counts only later batches.
        STOPPED_AT.store(ptr::without_provenance_mut(instruction as usize), Release);
        while WANTED.load(Relaxed) {
            let mut nap = libc::timeval { tv_sec: 0, tv_usec: 100 };
            libc::select(0, ptr::null_mut(), ptr::null_mut(), ptr::null_mut(), &mut nap);
        }
        STOPPED_AT.store(ptr::null_mut(), Relaxed);
        *libc::__errno_location() = errno;
    }
}

/// Has [`stop`] handle the signal until it is dropped.
struct Handler(libc::sigaction);

impl Handler {
    fn install() -> io::Result<Self> {
        // SAFETY: all zeros is a valid `sigaction`, and `stop` has the type that `SA_SIGINFO` calls.
        unsafe {
            let [mut new, mut old]: [libc::sigaction; 2] = mem::zeroed();
            new.sa_sigaction = stop as *const () as libc::sighandler_t;
            new.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
            match libc::sigaction(SIGNAL, &new, &mut old) {
                0 => Ok(Self(old)),
                _ => Err(io::Error::last_os_error()),
            }
        }
    }
}

impl Drop for Handler {
    fn drop(&mut self) {
        // SAFETY: it is the action that was in force before.
        unsafe { libc::sigaction(SIGNAL, &self.0, ptr::null_mut()) };
    }
}

/// Whether the instruction is in this executable, rather than in a shared library.
fn is_in_program(instruction: *const c_void) -> bool {
    let image = |address| {
        let mut info = MaybeUninit::<libc::Dl_info>::uninit();
        // SAFETY: `dladdr` takes any address, and fills `info` in if it returns non-zero.
        unsafe {
            (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init().dli_fbase)
        }
    };
    image(instruction) == image(stop as *const c_void)
}

/// Calls `meanwhile` with the instruction at which `thread` is stopped. `None` if it did not stop
/// or did not go on. Nothing may allocate meanwhile.
///
/// # Safety
/// The thread has not been joined.
unsafe fn while_stopped<R>(
    thread: libc::pthread_t,
    patience: Duration,
    meanwhile: impl FnOnce(*const c_void) -> R,
) -> Option<R> {
    // Acquire: pairs with `stop`.
    let stopped_at = || STOPPED_AT.load(Acquire);
    WANTED.store(true, Relaxed);
    // SAFETY: the caller's promise.
    let sent = unsafe { libc::pthread_kill(thread, SIGNAL) } == 0;
    let stopped = sent && wait_until(patience, || !stopped_at().is_null());
    let result = stopped.then(|| meanwhile(stopped_at()));
    WANTED.store(false, Relaxed);
    result.filter(|_| wait_until(patience, || stopped_at().is_null()))
}

pub fn run(job: &Job) -> Result<Finding, String> {
    let _handler =
        Handler::install().map_err(|error| format!("cannot handle a signal: {error}"))?;
    let threads: Vec<_> = (0..job.threads).map(|_| OnceLock::new()).collect();
    let between = |index: usize| {
        // SAFETY: `pthread_self` has no preconditions.
        threads[index].get_or_init(|| unsafe { libc::pthread_self() });
        // With few cores, a stop would otherwise last for several time slices.
        if WANTED.load(Relaxed) || !STOPPED_AT.load(Relaxed).is_null() {
            thread::yield_now();
        }
    };
    Crew::run(job, between, |crew| {
        let (mut rng, start) = (Rng::with_seed(job.seed), Instant::now());
        let (mut in_program, mut in_gather, mut in_c_library, mut held_up) = (0, 0, 0, 0);
        let mut instructions = BTreeSet::new();
        let is_shown =
            |in_program, in_gather| in_program != 0 && (in_gather != 0 || !job.shows_gathers);
        while start.elapsed() < job.length
            || (!is_shown(in_program, in_gather) && start.elapsed() < job.patience)
        {
            thread::sleep(Duration::from_micros(rng.u64(..200)));
            let victim = rng.usize(..job.threads);
            let watch = |instruction| {
                let ours = is_in_program(instruction);
                let patience = if ours { job.patience } else { SHORT_WAIT };
                let mut gathers = job.gathers();
                let mut progressed = crew.await_batches(Some(victim), patience);
                // The others' gathers end with their batches. Only the victim's can outlast several.
                for _ in 0..GATHER_LOOKS {
                    gathers &= job.gathers();
                    if ours && progressed && gathers != 0 {
                        progressed = crew.await_batches(Some(victim), patience);
                    }
                }
                in_gather += u64::from(ours && gathers != 0);
                (ours, progressed, instruction)
            };
            // SAFETY: the crew's threads are joined after this closure returns.
            match unsafe { while_stopped(*threads[victim].wait(), job.patience, watch) } {
                Some((true, true, instruction)) => {
                    in_program += 1;
                    instructions.insert(instruction);
                }
                Some((true, false, instruction)) => {
                    return Err(format!("a thread stopped at {instruction:p} blocked another"));
                }
                Some((false, progressed, _)) => {
                    in_c_library += 1;
                    held_up += u64::from(!progressed);
                }
                None => return Err("a thread did not answer its signal".into()),
            }
        }
        if in_program == 0 {
            return Err("no stop fell outside the C library, so nothing was shown".into());
        }
        if !is_shown(in_program, in_gather) {
            return Err("no stop fell in a gather, so nothing was shown about those".into());
        }
        let instructions = instructions.len();
        Ok(Finding::Suspend { in_program, instructions, in_gather, in_c_library, held_up })
    })
}
