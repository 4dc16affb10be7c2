//! The cycle collector.

mod destructors;
mod handles;
mod oracle;
mod pacing;
mod support;
mod threads;
mod tracing;
