//! Probes shared by the tests: an observable allocator, and values that report their fate.

#[cfg(not(tallyrc_allocator))]
use std::alloc::System as Backing;
use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

#[cfg(tallyrc_allocator)]
use tallyrc::Allocator as Backing;
use tallyrc::tokens::{EventQueue, Tag};

/// Too large for the recycle bins, so the global allocator sees each block that holds one.
pub const LARGE: usize = 10_000;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static LARGE_BLOCKS: Cell<isize> = const { Cell::new(0) };
    static GRANTS_LEFT: Cell<usize> = const { Cell::new(usize::MAX) };
}

struct Observed;

#[global_allocator]
static ALLOCATOR: Observed = Observed;

fn is_large(layout: Layout) -> bool {
    (LARGE..LARGE + 256).contains(&layout.size())
}

// SAFETY: every request is passed to `Backing` or refused.
unsafe impl GlobalAlloc for Observed {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        let Some(left) = GRANTS_LEFT.get().checked_sub(1) else {
            return std::ptr::null_mut();
        };
        GRANTS_LEFT.set(left);
        LARGE_BLOCKS.set(LARGE_BLOCKS.get() + isize::from(is_large(layout)));
        // SAFETY: the caller's promise.
        unsafe { Backing.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LARGE_BLOCKS.set(LARGE_BLOCKS.get() - isize::from(is_large(layout)));
        // SAFETY: the caller's promise.
        unsafe { Backing.dealloc(block, layout) }
    }
}

/// How often `work` calls the global allocator on this thread.
pub fn allocations_in(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

/// Blocks of about [`LARGE`] bytes that this thread allocated, less those that it freed.
pub fn large_blocks() -> isize {
    LARGE_BLOCKS.get()
}

/// Runs `work` with a global allocator that refuses this thread after `grants` requests.
pub fn with_memory_for<R>(grants: usize, work: impl FnOnce() -> R) -> R {
    GRANTS_LEFT.set(grants);
    let result = work();
    GRANTS_LEFT.set(usize::MAX);
    result
}

/// Unwinds without printing anything.
pub fn blow_up() {
    resume_unwind(Box::new("planted panic"));
}

/// Checks that `work` ends in the panic from [`blow_up`].
#[track_caller]
pub fn expect_blow_up<R>(work: impl FnOnce() -> R) {
    let payload = catch_unwind(AssertUnwindSafe(work)).err();
    let payload = payload.expect("the panic must reach the caller");
    assert_eq!(payload.downcast_ref(), Some(&"planted panic"));
}

/// Counts the [`Probe`]s that it has made and that still live.
#[derive(Clone, Debug, Default)]
pub struct Census(Arc<AtomicUsize>);

impl Census {
    pub fn probe(&self, value: u64) -> Probe {
        self.0.fetch_add(1, SeqCst);
        Probe { value, alive: Probe::ALIVE, census: self.clone() }
    }

    pub fn live(&self) -> usize {
        self.0.load(SeqCst)
    }
}

#[derive(Debug)]
pub struct Probe {
    pub value: u64,
    alive: u64,
    census: Census,
}

impl Probe {
    const ALIVE: u64 = 0xA11E_A11E_A11E_A11E;
    /// A probe with this value panics when it is dropped.
    pub const PANICS_IN_DROP: u64 = u64::MAX;
    /// A probe with this value panics when it is cloned.
    pub const PANICS_IN_CLONE: u64 = u64::MAX - 1;

    /// The value, after checking that the probe has not been dropped.
    pub fn read(&self) -> u64 {
        assert_eq!(self.alive, Self::ALIVE, "use of a dead probe");
        self.value
    }
}

impl Clone for Probe {
    fn clone(&self) -> Self {
        if self.read() == Self::PANICS_IN_CLONE {
            blow_up();
        }
        self.census.probe(self.value)
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let value = self.read();
        // SAFETY: a plain field write; volatile so that it is not removed as a dead store.
        unsafe { (&raw mut self.alive).write_volatile(0) };
        self.census.0.fetch_sub(1, SeqCst);
        if value == Self::PANICS_IN_DROP {
            blow_up();
        }
    }
}

/// Runs a closure when it is dropped.
pub struct OnDrop(Option<Box<dyn FnOnce() + Send + Sync>>);

impl OnDrop {
    pub fn new(action: impl FnOnce() + Send + Sync + 'static) -> Self {
        Self(Some(Box::new(action)))
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(action) = self.0.take() {
            action();
        }
    }
}

/// Runs `work` on a thread with a 64 KiB stack.
pub fn on_small_stack(work: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(64 << 10).spawn(work);
    thread.unwrap().join().unwrap();
}

/// Advances the queue to its end, and returns each event with its time and microstep.
pub fn run_dry<E: Copy>(queue: &mut EventQueue<E>) -> Vec<(u64, u64, E)> {
    let mut seen = Vec::new();
    while let Some(step) = queue.advance() {
        let Tag { time, microstep } = step.tag();
        seen.extend(step.events().map(|&event| (time, microstep, event)));
    }
    seen
}
