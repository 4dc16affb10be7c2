//! Where we are on the stack, and where the thread's own stack ends. Stacks grow downwards.

use std::cell::Cell;

use crate::sync::{keeping_errno, per_thread};

/// A range of addresses, which takes one comparison to test.
#[derive(Clone, Copy)]
pub(super) struct Span {
    start: usize,
    len: usize,
}

impl Span {
    pub(super) const EMPTY: Self = Self { start: 0, len: 0 };

    pub(super) fn between(start: usize, end: usize) -> Self {
        Self { start, len: end.saturating_sub(start) }
    }

    /// `len` bytes after `address`.
    pub(super) fn above(address: usize, len: usize) -> Self {
        Self::between(address + 1, (address + 1).saturating_add(len))
    }

    /// `len` bytes before `address`.
    pub(super) fn below(address: usize, len: usize) -> Self {
        Self::between(address.saturating_sub(len), address)
    }

    pub(super) fn start(self) -> usize {
        self.start
    }

    pub(super) fn end(self) -> usize {
        self.start + self.len
    }

    #[inline(always)]
    pub(super) fn contains(self, address: usize) -> bool {
        address.wrapping_sub(self.start) < self.len
    }
}

/// An address in the caller's frame.
#[inline(always)]
#[allow(unreachable_code)]
pub(super) fn address() -> usize {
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

/// If `here` is on the thread's stack with room to spare, a part of it around `here` that is.
///
/// The last eighth is kept for the destructors' own calls: at least 48 KiB, and at most 1 MiB. The
/// rest is given out in steps, since a stack that has yet to grow may find no address space left.
#[inline]
pub(super) fn roomy_part(here: usize) -> Option<Span> {
    // Miri's addresses say nothing about depth, and loom's threads are fibers with little to free.
    if cfg!(any(miri, loom)) {
        return Some(Span::between(0, usize::MAX));
    }
    if own().contains(here) { given_part(here) } else { None }
}

#[inline(never)]
fn given_part(here: usize) -> Option<Span> {
    const STEP: usize = 64 << 10;
    per_thread! {
        static GIVEN: Cell<Span> = Cell::new(Span::EMPTY);
    }
    GIVEN.with(|given| {
        if !given.get().contains(here) {
            let stack = own();
            let floor = stack.start + (stack.len / 8).clamp(48 << 10, 1 << 20);
            let next = floor.max(here.saturating_sub(STEP));
            let margin = stack.start.max(next.saturating_sub(STEP));
            if here < floor || !keeping_errno(|| can_grow_to(margin)) {
                return None;
            }
            given.set(Span::between(next, stack.end()));
        }
        Some(given.get())
    })
}

/// Under a limit on the address space, has the kernel extend the stack to `address`, if it can.
#[allow(unreachable_code, unused_variables)]
fn can_grow_to(address: usize) -> bool {
    #[cfg(any(target_os = "linux", target_os = "android"))]
    // SAFETY: `limit` is writable. The second call changes nothing: the kernel reads a signal set,
    // where a fault is an error instead of a signal, and then rejects the operation.
    unsafe {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        libc::getrlimit(libc::RLIMIT_AS, &mut limit);
        return limit.rlim_cur == libc::RLIM_INFINITY || {
            libc::syscall(libc::SYS_rt_sigprocmask, -1_isize, address, 0_usize, 8_usize);
            errno::errno().0 != libc::EFAULT
        };
    }
    true
}

/// The bytes left beneath `address`, if that is on the thread's own stack.
pub(super) fn left_at(address: usize) -> Option<usize> {
    let stack = own();
    stack.contains(address).then(|| address - stack.start)
}

/// The thread's own stack, or nothing if the system does not tell.
#[inline]
fn own() -> Span {
    per_thread! {
        static OWN: Cell<Option<Span>> = Cell::new(None);
    }
    #[cold]
    #[inline(never)]
    fn look_up() -> Span {
        /// With no limit set, the main thread's stack reaches further than memory does.
        const MOST: usize = 1 << 30;
        let stack = keeping_errno(ask_the_system).unwrap_or(Span::EMPTY);
        let stack = Span::below(stack.end(), stack.len.min(MOST));
        OWN.with(|own| own.set(Some(stack)));
        stack
    }
    OWN.with(Cell::get).unwrap_or_else(look_up)
}

#[allow(unreachable_code)]
fn ask_the_system() -> Option<Span> {
    #[cfg(any(target_os = "linux", target_os = "android"))]
    // SAFETY: the attributes are read only if the first call filled them, and are destroyed once.
    unsafe {
        let mut attributes = std::mem::MaybeUninit::uninit();
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        let (mut start, mut len) = (std::ptr::null_mut(), 0);
        let status = libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut len);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        return (status == 0).then(|| Span { start: start.addr(), len });
    }
    #[cfg(target_vendor = "apple")]
    // SAFETY: both calls only read the record of this running thread.
    unsafe {
        let thread = libc::pthread_self();
        let end = libc::pthread_get_stackaddr_np(thread).addr();
        return Some(Span::below(end, libc::pthread_get_stacksize_np(thread)));
    }
    #[cfg(windows)]
    {
        use windows_sys::Win32::System::Threading::GetCurrentThreadStackLimits;
        let (mut start, mut end) = (0, 0);
        // SAFETY: both are writable.
        unsafe { GetCurrentThreadStackLimits(&mut start, &mut end) };
        // The guard pages, and the room that std keeps to report an overflow, are inside the limits.
        return Some(Span::between(start + (32 << 10), end));
    }
    None
}
