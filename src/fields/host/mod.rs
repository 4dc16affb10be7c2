//! The runtime as a host sees it: setting one up, registering boxes, and asking what is alive.

mod builder;
mod runtime;
mod usage;

pub use builder::RuntimeBuilder;
pub use runtime::Runtime;
pub use usage::{BoxUsage, TypeUsage, Usage};
