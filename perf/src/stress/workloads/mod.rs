//! The workloads. Each checks what it sees as it goes, with plain assertions.

mod common;
mod cycles;
mod fields;
mod graphs;
mod hand_offs;
mod slots;
mod spread;
mod tokens;
mod weak_slots;

use clap::ValueEnum;
pub use common::{STEPS, Workload};
use fastrand::Rng;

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
    /// Cyclic graphs rewired through `GcSlot`s and weak handles while threads collect, with
    /// finalizers that resurrect and destructors that smuggle handles out
    Cycles,
    /// The same, and through `GcCell`s, whose contents are also swapped
    CycleCells,
}

impl Kind {
    pub fn name(self) -> String {
        self.to_possible_value().expect("none is hidden").get_name().into()
    }

    /// Whether a guard holds its memory back.
    pub fn retires(self) -> bool {
        matches!(self, Self::Slots | Self::WeakSlots)
    }

    /// Whether it gives the cycle collector work.
    pub fn has_cycles(self) -> bool {
        matches!(self, Self::Cycles | Self::CycleCells)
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
            Self::Cycles => Box::new(cycles::Cycles::new(false)),
            Self::CycleCells => Box::new(cycles::Cycles::new(true)),
        }
    }
}
