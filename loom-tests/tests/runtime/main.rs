//! Models of the core runtime, in one binary so that they share a build.

mod archery;
mod bins;
mod fields;
mod finalizers;
mod header;
mod parked;
mod plain;
mod raw;
mod retire;
mod slot;
mod spread;
mod weak_slot;
