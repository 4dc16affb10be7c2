//! Lifetime strategies, after RemObjects' Island runtime.
//!
//! A [`Handle`] is a nullable one-word variable. Its [`Strategy`] decides what making, copying,
//! assigning and releasing it do. [`Counted`], [`WeakCounted`], [`Manual`] and [`Foreign`] are
//! supplied, and you can write your own.
//!
//! ```
//! use tallyrc::strategy::{Counted, Handle, Strategy};
//!
//! struct Pair<S: Strategy<i32> = Counted>(Handle<i32, S>, Handle<i32, S>);
//!
//! let mut pair: Pair = Pair(Handle::new(1)?, Handle::null());
//! pair.1.assign(&pair.0);
//! pair.0.release();
//! assert_eq!(*pair.1.get().unwrap(), 1);
//! # Ok::<(), tallyrc::AllocError>(())
//! ```

mod counted;
mod foreign;
mod handle;
mod later;
mod manual;
mod rules;
mod weak;

pub use counted::Counted;
pub use foreign::{Foreign, ForeignObject, ForeignWord};
pub use handle::Handle;
pub use manual::{Manual, ManualWord};
pub use rules::{Convert, Strategy};
pub use weak::WeakCounted;

// For the C library, whose callbacks go under the same guard.
#[doc(hidden)]
pub use {crate::local::destroy::guarded, later::later};
