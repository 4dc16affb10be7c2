//! Tests of handles, bins, activations, slots and the raw layer, through the public API.
//!
//! Statistics, the epoch and the probes' records are process-wide, so a test runs in a process of
//! its own: see [`support::isolated`]. Under a sanitizer, skip `footprint::`, which measures and
//! limits the address space.

#![cfg(any(unix, windows))]

mod activations;
mod allocator;
mod bins;
mod bystander;
mod crossed_faults;
#[cfg(feature = "cycles")]
mod cycles;
mod destruction;
mod fibers;
mod footprint;
mod global_alloc;
mod hot;
mod integrations;
#[cfg(feature = "leak-report")]
mod leak_report;
mod oracle;
mod out_of_memory;
mod payloads;
mod races;
mod raw;
mod retirement;
mod saturation;
mod slot_model;
mod slots;
mod spread;
mod support;
#[cfg_attr(unix, path = "system/unix.rs")]
#[cfg_attr(windows, path = "system/windows.rs")]
mod system;
mod threads;
mod unsizing;

#[path = "."]
mod on_ref {
    use tallyrc::{Ref, Weak};
    mod arc_api;
    mod arc_copies;
}

/// The same tests on `Arc`, which shows that what they expect is what `Arc` does.
#[cfg(tallyrc_recent_arc)]
#[path = "."]
#[allow(clippy::duplicate_mod)]
mod on_arc {
    use std::sync::{Arc as Ref, Weak};
    mod arc_api;
    mod arc_copies;
}
