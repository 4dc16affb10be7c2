//! Counts of instructions, shared writes and cache lines on the library's paths.

pub mod instructions;
pub mod lines;
mod operations;
pub mod writes;
