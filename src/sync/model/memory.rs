//! Shadow memory.
//!
//! loom does not see raw memory, so each block gets a shadow cell here. A use after free, a double
//! free, or a free that races with an access to the header then fails the model.

use std::alloc::Layout;
use std::ptr::NonNull;

use loom::cell::UnsafeCell;

use super::shadow::{Memory, Shadow};

fn with<R>(f: impl FnOnce(&mut Memory) -> R) -> R {
    super::execution::with(|execution| f(&mut execution.memory))
}

/// Updates the shadows, unless the model has failed: loom's cells may no longer work by then.
fn record(f: impl FnOnce(&mut Memory)) {
    if !std::thread::panicking() {
        with(f);
    }
}

/// Turns on the recycle bins for this execution. Call it before anything is allocated.
pub fn use_bins() {
    with(|memory| memory.use_bins = true);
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
    record(|memory| {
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

pub(crate) fn set_live(start: usize, size: usize, live: bool) {
    overwrite(start, size, !live, live);
}

pub(crate) fn write_free(start: usize, size: usize) {
    record(|memory| {
        let below_end = memory.blocks.range(..start + size).rev();
        for (_, shadow) in below_end.take_while(|(_, shadow)| shadow.end > start) {
            assert!(!shadow.live, "a live block is on a free list");
            shadow.cell.with_mut(|_| ());
        }
    });
}

pub(crate) fn read_live(address: usize) {
    record(|memory| match memory.blocks.range(..=address).next_back() {
        Some((_, shadow)) if address < shadow.end => {
            assert!(shadow.live, "use after free");
            shadow.cell.with(|_| ());
        }
        _ => (),
    });
}

pub(crate) fn write_private(address: usize) {
    record(|memory| memory.private.entry(address).or_default().with_mut(|_| ()));
}
