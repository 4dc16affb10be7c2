//! Measures tallyrc beside its peers, and reports the ratios.

pub mod catalogue;
pub mod chart;
pub mod results;
pub mod row;
pub mod runner;
pub mod tables;
