//! Measures tallyrc beside its peers, and reports the ratios.

pub mod catalogue;
pub mod chart;
mod from_c;
pub mod results;
pub mod row;
pub mod runner;
pub mod summary;
pub mod tables;
