//! The one shim: std or loom atomics, globals and thread-locals.

mod clock;
#[cfg(all(tallyrc_count_writes, not(loom)))]
mod counting;
mod errno;
mod exit;
#[cfg(tallyrc_libtally)]
pub(crate) mod libtally;
#[cfg(not(loom))]
mod loader;
pub(crate) mod locals;
mod lock;
#[cfg(all(tallyrc_mingw, not(loom)))]
mod mingw;
#[cfg(loom)]
pub mod model;
#[cfg(all(any(tallyrc_count_writes, tallyrc_libtally), not(loom)))]
mod observed;
mod older;
#[cfg(not(loom))]
pub(crate) mod process;
mod registry;
mod statics;
mod typed;
pub(crate) mod watch;

#[cfg(loom)]
use model::atomics;
#[cfg(all(any(tallyrc_count_writes, tallyrc_libtally), not(loom)))]
use observed as atomics;
#[cfg(not(any(loom, tallyrc_count_writes, tallyrc_libtally)))]
use std::sync::atomic as atomics;

pub(crate) use atomics::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence};
pub(crate) use clock::now;
#[cfg(all(tallyrc_count_writes, not(loom)))]
pub use counting::shared_writes;
pub(crate) use errno::keeping_errno;
pub(crate) use exit::{Stage, on_thread_exit};
pub(crate) use locals::{per_thread, with_inlined};
pub(crate) use lock::Lock;
pub(crate) use older::{cold_path, extract};
pub(crate) use registry::{Record, Registry};
pub(crate) use statics::{COPIES_MEET, array_of, const_fn, global, process_wide};
pub(crate) use std::sync::atomic::Ordering;
pub(crate) use typed::{Tally, TypedAtomic};
