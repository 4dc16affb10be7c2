//! The workloads that the scoreboard and the criterion benchmarks share.
//!
//! Each is written once, generic over the contestant, so that all run the same code.

pub mod cells;
pub mod collectors;
mod contestants;
pub mod cycles;
pub mod derivative;
pub mod evaluator;
pub mod family;
pub mod footprint;
pub mod immutable;
pub mod lockfree;
pub mod memory;
pub mod patterns;
pub mod persistent;
pub mod pipeline;
pub mod pointers;
pub mod sharing;
pub mod slots;
pub mod trees;

pub use contestants::*;
