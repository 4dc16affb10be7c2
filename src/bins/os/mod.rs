//! All that the bins ask of the system: mappings, pages and the time. No call changes `errno`.
//!
//! The Unix layer documents the functions, and the others keep the same contracts.

mod advice;
mod pages;
#[cfg_attr(all(unix, not(loom)), path = "unix.rs")]
#[cfg_attr(all(windows, not(loom)), path = "windows.rs")]
#[cfg_attr(any(not(any(unix, windows)), loom), path = "heap.rs")]
mod system;

pub(super) use advice::Advice;
pub(super) use pages::purge;
pub(super) use system::{advise, map, milliseconds, page_size, unmap};
