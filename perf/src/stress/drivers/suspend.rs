//! Lock-freedom, shown: a signal stops one thread wherever it is, and each of the others must then
//! run a whole batch. If any code held a lock or spun on another thread, some stop would block them.
//!
//! The C library's allocator does lock, and tallyrc calls it for large blocks, batches of retirements
//! and threads' records, as the workloads do for their own lists. So a stop inside the C library is
//! allowed to block the others. Those stops are made all the same, and counted apart.
//!
//! So are stops that block a workload which has locks of its own. And `collect` waits a while for a
//! stopped pass, so it is called only in some stops, with that much more time allowed.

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
use crate::stress::passes::{self, Ration};
use crate::stress::report::Finding;

const SIGNAL: c_int = libc::SIGUSR1;
/// How long the others get when the stop is in the C library.
const SHORT_WAIT: Duration = Duration::from_millis(100);
/// How long they get when the workload has locks.
const LOCK_WAIT: Duration = Duration::from_millis(30);
/// More than `collect` waits for a pass that has stopped.
const COLLECT_WAIT: Duration = Duration::from_secs(2);
/// Of the stops in a pass, the first and then one in this many have another thread call `collect`.
const STOPS_PER_COLLECT: u64 = 256;
/// How many rounds of batches a gather must outlast to count as the stopped thread's.
const GATHER_LOOKS: usize = 6;

/// Whether the signalled thread is to stay stopped.
static WANTED: AtomicBool = AtomicBool::new(false);
/// The instruction at which a thread is stopped, or null.
static STOPPED_AT: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
/// Whether that thread is in a pass of the cycle collector.
static STOPPED_IN_PASS: AtomicBool = AtomicBool::new(false);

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
        STOPPED_IN_PASS.store(passes::is_in_one(), Relaxed);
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
    let (ration, has_locks) = (Ration::begin(), job.workloads.iter().any(|it| it.has_locks()));
    Crew::run(job, between, |crew| {
        let (mut rng, start) = (Rng::with_seed(job.seed), Instant::now());
        let (mut in_program, mut in_gather, mut in_c_library, mut held_up) = (0, 0, 0, 0);
        let mut instructions = BTreeSet::new();
        let (mut in_pass, mut behind_locks) = (0, 0);
        let is_shown = |in_program, in_gather, in_pass| {
            in_program != 0
                && (in_gather != 0 || !job.shows_gathers)
                && (in_pass != 0 || !job.shows_passes)
        };
        // The first call to `collect` would otherwise use up a short trial.
        let length = job.length + COLLECT_WAIT * u32::from(job.shows_passes && !has_locks);
        while start.elapsed() < length
            || (!is_shown(in_program, in_gather, in_pass) && start.elapsed() < job.patience)
        {
            thread::sleep(Duration::from_micros(rng.u64(..200)));
            let victim = rng.usize(..job.threads);
            let watch = |instruction| {
                let ours = is_in_program(instruction);
                let is_in_pass = ours && STOPPED_IN_PASS.load(Relaxed);
                let patience = match (ours, has_locks) {
                    (false, _) => SHORT_WAIT,
                    (true, true) => LOCK_WAIT,
                    (true, false) if is_in_pass && in_pass % STOPS_PER_COLLECT == 0 => {
                        ration.request();
                        job.patience + COLLECT_WAIT
                    }
                    (true, false) => job.patience,
                };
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
                in_pass += u64::from(is_in_pass && progressed);
                (ours, progressed, instruction)
            };
            // SAFETY: the crew's threads are joined after this closure returns.
            match unsafe { while_stopped(*threads[victim].wait(), job.patience, watch) } {
                Some((true, true, instruction)) => {
                    in_program += 1;
                    instructions.insert(instruction);
                }
                Some((true, false, _)) if has_locks => {
                    behind_locks += 1;
                    // Whatever blocked them must have ended with the stop.
                    if !crew.await_batches(None, job.patience) {
                        return Err("a thread stayed blocked after another had gone on".into());
                    }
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
        if job.shows_passes && in_pass == 0 {
            return Err("no stop fell in a pass, so nothing was shown about those".into());
        }
        if job.shows_gathers && in_gather == 0 {
            return Err("no stop fell in a gather, so nothing was shown about those".into());
        }
        let instructions = instructions.len();
        Ok(Finding::Suspend {
            in_program,
            instructions,
            in_gather,
            in_pass,
            behind_locks,
            in_c_library,
            held_up,
        })
    })
}
