//! Counting live fields, with no write that threads share.

mod ledger;
pub(crate) mod seat;

pub use ledger::Live;
pub(crate) use ledger::{Ledger, Ledgers};
