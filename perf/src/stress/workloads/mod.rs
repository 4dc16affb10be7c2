//! The workloads. Each checks what it sees as it goes, with plain assertions.

mod fields;
mod graphs;
mod hand_offs;
mod slots;
mod spread;
mod tokens;
mod weak_slots;

use clap::ValueEnum;
use crossbeam_utils::atomic::AtomicCell;
use fastrand::Rng;

/// The operations in a batch.
pub const STEPS: usize = 128;

pub trait Workload: Sync {
    /// Does [`STEPS`] random operations, and never waits for another thread.
    fn batch(&self, rng: &mut Rng);

    /// A bit for each of its lasting objects that is in the middle of a gather.
    fn gathers(&self) -> u32 {
        0
    }

    /// Makes the last checks and lets go of everything. Returns how many objects it made permanent.
    fn finish(self: Box<Self>) -> usize {
        0
    }
}

#[derive(ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Random graphs of sized, unsized, hot and permanent objects, with weak edges
    Graphs,
    /// Blocks of every size, made on one thread and dropped on another
    HandOffs,
    /// Every operation of `Slot`, and writes to values that came out of one
    Slots,
    /// Every operation of `WeakSlot`, racing the last strong drop
    WeakSlots,
    /// Counts that move between threads and stripes while others gather them; always forced to spread
    Spread,
    /// Boxes that share fields and copy them to write, and stale references
    Fields,
    /// Ports that reuse tokens while an event queue carries them to other threads
    Tokens,
}

impl Kind {
    pub fn name(self) -> String {
        self.to_possible_value().expect("none is hidden").get_name().into()
    }

    /// Whether a guard holds its memory back.
    pub fn retires(self) -> bool {
        matches!(self, Self::Slots | Self::WeakSlots)
    }

    pub fn start(self, rng: &mut Rng, permanents: bool) -> Box<dyn Workload> {
        match self {
            Self::Graphs => Box::new(graphs::Graphs::new(rng, permanents)),
            Self::HandOffs => Box::<hand_offs::HandOffs>::default(),
            Self::Slots => Box::<slots::Slots>::default(),
            Self::WeakSlots => Box::<weak_slots::WeakSlots>::default(),
            Self::Spread => Box::new(spread::Spread::new(rng)),
            Self::Fields => Box::new(fields::Fields::new().expect("the boxes are well formed")),
            Self::Tokens => Box::new(tokens::Tokens::new()),
        }
    }
}

fn pick<'a, T>(items: &'a [T], rng: &mut Rng) -> &'a T {
    &items[rng.usize(..items.len())]
}

/// Passes values between threads with one atomic swap. Unlike a slot, it leaves no mark on an object.
struct Mailbox<T>(AtomicCell<Option<Box<T>>>);

impl<T> Mailbox<T> {
    /// Returns the value that was there.
    fn put(&self, value: Box<T>) -> Option<Box<T>> {
        const { assert!(AtomicCell::<Option<Box<T>>>::is_lock_free()) };
        self.0.swap(Some(value))
    }

    fn take(&self) -> Option<Box<T>> {
        self.0.take()
    }
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Self(AtomicCell::new(None))
    }
}
