//! A lock-free concurrent reference-counting runtime, tuned for multicore.
//!
//! | For | Use |
//! |---|---|
//! | What `Arc` does, with cheaper objects and counts that scale | [`Ref`], [`Weak`], [`Borrowed`] |
//! | References that threads replace while others read | [`Slot`], [`WeakSlot`], [`pin`], [`drain`] |
//! | Graphs whose cycles are collected | `cycles`, with the feature of that name |
//! | Clean-up lists, and counting with no atomic operation | [`activation`] |
//! | Objects with a layout or allocator of your own | [`raw`] |
//! | A ready-made ownership model | [`fields`], [`tokens`], [`scopes`], [`strategy`] |
//! | Memory | [`Allocator`], [`stats`], [`trim`] |
//!
//! ```
//! use tallyrc::{Ref, Slot};
//!
//! static CONFIG: Slot<str> = Slot::empty();
//!
//! CONFIG.store(Ref::from("fast"));
//! let reader = std::thread::spawn(|| (0..1000).map(|_| CONFIG.load().unwrap().len()).sum::<usize>());
//! CONFIG.store(Ref::from("safe"));
//! assert_eq!(reader.join().unwrap(), 4000);
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `cycles` | `cycles::Gc`, a handle whose cycles are collected, and tracing for described objects |
//! | `rayon` | `rayon::ParallelIteratorExt`, which runs a parallel iterator's jobs in activations |
//! | `archery` | `archery::RefK`, for rpds and imbl |
//! | `serde`, `stable_deref_trait`, `arc-swap` | Those crates' traits for the handles |
//! | `leak-report` | `leak_report`: live objects by type and allocation site |
//! | `bypass-bins` | Every block from the global allocator, for sanitizers and heap profilers |

#[cfg(not(target_has_atomic = "64"))]
compile_error!("tallyrc needs 64-bit atomics");

// Layers, each using only those before it.
mod sync;

mod diagnostics;
mod header;

mod bins;

mod local;
mod spread;

mod retire;

mod count;

mod ptr;

mod slot;

mod activation;
#[cfg(feature = "cycles")]
pub mod cycles;

pub mod raw;

pub mod fields;
pub mod scopes;
pub mod strategy;
pub mod tokens;

mod integrations;
mod stats;

pub use activation::{Activation, Entry, activation, settle};
pub use bins::{Allocator, trim};
#[cfg(feature = "leak-report")]
pub use diagnostics::leak_report;
#[cfg(feature = "archery")]
pub use integrations::archery;
#[cfg(feature = "rayon")]
pub use integrations::rayon;
pub use ptr::{AllocError, Borrowed, CloneToRef, HeaderSlice, Ref, Wake, Weak};
pub use retire::drain;
pub use slot::{CompareExchangeError, Guard, Slot, Tag, WeakSlot, pin};
#[doc(hidden)]
pub use spread::policy::force_spreading;
pub use stats::{Stats, stats};
#[cfg(loom)]
#[doc(hidden)]
pub use sync::model;
#[cfg(all(tallyrc_count_writes, not(loom)))]
#[doc(hidden)]
pub use sync::shared_writes;

/// Runs the manual's examples as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[cfg_attr(feature = "cycles", doc = include_str!("../docs/cycles.md"))]
#[doc = include_str!("../docs/fields.md")]
#[doc = include_str!("../docs/intrusive.md")]
#[doc = include_str!("../docs/memory.md")]
#[cfg_attr(feature = "rayon", doc = include_str!("../docs/migrating.md"))]
#[doc = include_str!("../docs/scopes.md")]
#[doc = include_str!("../docs/strategies.md")]
#[doc = include_str!("../docs/tokens.md")]
mod manual {}
