//! Retirement: releases that wait until the readers of this moment are done.

mod copies;
pub(crate) mod epoch;
pub(crate) mod hazard;
mod ring;
mod shelf;
#[cfg(all(loom, not(crossbeam_loom)))]
mod stand_in;
mod writer;

pub(crate) use ring::Retired;
pub use writer::drain;
pub(crate) use writer::{after_write, pending, retire};
