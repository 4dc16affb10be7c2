//! One pass of trial deletion over what some suspects reach. It can pause after any step.

mod budget;
mod graph;
mod held;
mod phases;
mod walk;

pub(super) use budget::Budget;
pub(super) use phases::{Pass, Post, Summary};
