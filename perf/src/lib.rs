//! The stress harness and peer scoreboard of tallyrc.

mod allocator;
pub mod harness;
pub mod paths;
pub mod scoreboard;
pub mod stress;
pub mod system;
pub mod table;
pub mod workloads;
