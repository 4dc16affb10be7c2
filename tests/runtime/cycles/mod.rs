//! The cycle collector.

mod corners;
mod destructors;
mod handles;
mod oracle;
mod pacing;
mod support;
mod threads;
mod tracing;
