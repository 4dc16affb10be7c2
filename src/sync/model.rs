//! Support for loom models. It exists only under `--cfg loom`, and is no stable interface.
//!
//! loom does not see raw memory, so each block gets a shadow cell here. A use after free, a double
//! free, or a free that races with an access to the header then fails the model.

use std::alloc::{self, Layout};
use std::collections::{BTreeMap, HashMap};
use std::ptr::NonNull;
use std::sync::{Mutex, PoisonError};

use loom::cell::UnsafeCell;

struct Shadow {
    end: usize,
    live: bool,
    cell: UnsafeCell<()>,
}

#[derive(Default)]
struct Memory {
    use_bins: bool,
    blocks: BTreeMap<usize, Shadow>,
    private: HashMap<usize, UnsafeCell<()>>,
    /// Kept until the execution ends, so that no address is reused behind loom's back.
    allocations: Vec<(NonNull<u8>, Layout)>,
}

// SAFETY: loom runs every thread of an execution on one OS thread.
unsafe impl Send for Memory {}

impl Drop for Memory {
    fn drop(&mut self) {
        for &(block, layout) in &self.allocations {
            // SAFETY: `free_at_end` was given this allocation, once.
            unsafe { alloc::dealloc(block.as_ptr(), layout) };
        }
    }
}

loom::lazy_static! {
    static ref MEMORY: Mutex<Memory> = Mutex::default();
}

fn with<R>(f: impl FnOnce(&mut Memory) -> R) -> R {
    f(&mut MEMORY.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Turns on the recycle bins for this execution. Call it before anything is allocated.
pub fn use_bins() {
    with(|memory| memory.use_bins = true);
}

/// Runs this thread's exit clean-up, as the system would.
pub fn exit_thread() {
    super::exit::run_hooks();
}

/// Blocks allocated and not yet freed in this execution.
pub fn live_blocks() -> usize {
    with(|memory| memory.blocks.values().filter(|shadow| shadow.live).count())
}

pub(crate) fn uses_bins() -> bool {
    with(|memory| memory.use_bins)
}

pub(crate) fn free_at_end(block: NonNull<u8>, layout: Layout) {
    with(|memory| memory.allocations.push((block, layout)));
}

/// Records a write to a range whose blocks must all be in the state `was_live`, and gives it one
/// shadow.
fn overwrite(start: usize, size: usize, was_live: bool, live: bool) {
    with(|memory| {
        let below_end = memory.blocks.range(..start + size).rev();
        let overlapping: Vec<usize> =
            below_end.take_while(|(_, shadow)| shadow.end > start).map(|(&at, _)| at).collect();
        assert!(!was_live || !overlapping.is_empty(), "free of an unknown block");
        for at in overlapping {
            let shadow = memory.blocks.remove(&at).expect("just listed");
            assert_eq!(shadow.live, was_live, "a block was freed twice or handed out twice");
            shadow.cell.with_mut(|_| ());
        }
        let shadow = Shadow { end: start + size, live, cell: UnsafeCell::new(()) };
        memory.blocks.insert(start, shadow);
    });
}

pub(super) fn set_live(start: usize, size: usize, live: bool) {
    overwrite(start, size, !live, live);
}

pub(super) fn write_free(start: usize, size: usize) {
    with(|memory| {
        let below_end = memory.blocks.range(..start + size).rev();
        for (_, shadow) in below_end.take_while(|(_, shadow)| shadow.end > start) {
            assert!(!shadow.live, "a live block is on a free list");
            shadow.cell.with_mut(|_| ());
        }
    });
}

pub(super) fn read_live(address: usize) {
    if std::thread::panicking() {
        return;
    }
    with(|memory| match memory.blocks.range(..=address).next_back() {
        Some((_, shadow)) if address < shadow.end => {
            assert!(shadow.live, "use after free");
            shadow.cell.with(|_| ());
        }
        _ => (),
    });
}

pub(super) fn write_private(address: usize) {
    with(|memory| memory.private.entry(address).or_default().with_mut(|_| ()));
}
