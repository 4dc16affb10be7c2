//! Destruction of any depth on a small stack (invariant 11).
//!
//! Destructors nest as usual until they have used [`BUDGET`] bytes of stack. The one that crosses
//! that line becomes the *drainer*: those beneath it get a second budget, past which objects are
//! queued, and it destroys the queue before it returns. Measuring stack rather than depth keeps the
//! bound for destructors with large frames, and spares nested drops any write.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

use super::unwind::Outcome;
use crate::sync::per_thread;

const BUDGET: usize = 8 << 10;

/// Destroys an object and releases its block. It does not unwind.
pub(crate) type Finish = unsafe fn(NonNull<u8>) -> Outcome;
type Queue = Vec<(NonNull<u8>, Finish)>;

per_thread! {
    /// The stack address at which the running budget began, or zero.
    static START: Cell<usize> = Cell::new(0);
    /// Present while there is a drainer.
    static QUEUE: Cell<Option<ManuallyDrop<Queue>>> = Cell::new(None);
}

#[inline(always)]
#[allow(unreachable_code)]
fn stack_address() -> usize {
    // AddressSanitizer moves a local whose address is taken off the stack.
    #[cfg(all(tallyrc_asan, any(target_arch = "x86_64", target_arch = "aarch64")))]
    // SAFETY: this only copies the stack pointer.
    unsafe {
        let address: usize;
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, rsp", out(reg) address, options(nomem, nostack, preserves_flags));
        #[cfg(target_arch = "aarch64")]
        std::arch::asm!("mov {}, sp", out(reg) address, options(nomem, nostack, preserves_flags));
        return address;
    }
    let marker = std::mem::MaybeUninit::<u8>::uninit();
    marker.as_ptr().addr()
}

/// Calls `finish(object)`, now or, if `may_wait`, before an enclosing call of this function returns.
///
/// # Safety
/// That call is sound at any such time.
#[inline(always)]
pub(crate) unsafe fn run(object: NonNull<u8>, finish: Finish, may_wait: bool) {
    let (start, here) = (START.with(Cell::get), stack_address());
    // One comparison for "further than `BUDGET` from `start`", whichever way the stack grows.
    if here.wrapping_sub(start).wrapping_add(BUDGET) >= 2 * BUDGET {
        if start != 0 {
            // SAFETY: the caller's promise.
            return unsafe { run_deep(object, finish, may_wait) }.resume();
        }
        START.with(|cell| cell.set(here));
    }
    // SAFETY: the caller's promise.
    let outcome = unsafe { finish(object) };
    START.with(|cell| cell.set(start));
    outcome.resume();
}

/// `f` runs no destructor, so nothing can look for the queue while it is out of its cell.
fn with_queue<R>(f: impl FnOnce(&mut Queue) -> R) -> Option<R> {
    let mut queue = QUEUE.with(Cell::take)?;
    let result = f(&mut queue);
    QUEUE.with(|cell| cell.set(Some(queue)));
    Some(result)
}

#[cold]
#[inline(never)]
unsafe fn run_deep(object: NonNull<u8>, finish: Finish, may_wait: bool) -> Outcome {
    // With no memory for the queue, recursion is the best that is left.
    let queued = with_queue(|queue| {
        let fits = may_wait && queue.try_reserve(1).is_ok();
        fits.then(|| queue.push((object, finish))).is_some()
    });
    match queued {
        Some(true) => return Outcome::FINE,
        // SAFETY: the promise made to `run`.
        Some(false) => return unsafe { finish(object) },
        None => (),
    }
    QUEUE.with(|cell| cell.set(Some(ManuallyDrop::new(Vec::new()))));
    let outer = START.with(|cell| cell.replace(stack_address()));
    let mut outcome = Outcome::FINE;
    let mut next = Some((object, finish));
    while let Some((object, finish)) = next {
        let older = with_queue(|queue| queue.len()).unwrap_or(0);
        // SAFETY: the promise made to `run` with this object.
        outcome = outcome.and(unsafe { finish(object) });
        // Depth first, and siblings in the order they were dropped, as recursion would have it.
        with_queue(|queue| queue[older..].reverse());
        next = with_queue(Vec::pop).flatten();
    }
    START.with(|cell| cell.set(outer));
    drop(QUEUE.with(Cell::take).map(ManuallyDrop::into_inner));
    outcome
}
