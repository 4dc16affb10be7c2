//! What a host calls: runtimes, records, boxes, serialization and monitoring.

mod boxes;
mod handles;
mod monitoring;
mod records;
mod runtime;
mod wire;
