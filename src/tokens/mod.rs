//! Tokens, ports and a tag-ordered event queue, after Lingua Franca's C runtime.
//!
//! A [`Port`] keeps one count on its *template* [`Token`] and overwrites that token in place for
//! as long as nobody else counts it. Anything that must outlast the current [`Tag`], such as an
//! event on an [`EventQueue`], takes a count of its own; the port then moves on to a fresh token
//! from the recycle bins. A [`Trigger`] keeps its events apart, and can replace or cancel them.
//!
//! ```
//! use tallyrc::tokens::{EventQueue, Port, Tag};
//!
//! let mut queue = EventQueue::new();
//! let mut port = Port::new(1);
//!
//! port.set("first");
//! queue.scheduler().schedule(10, port.token().unwrap().clone())?;
//! port.set("second"); // The event counts the first token, so the port takes another.
//!
//! let step = queue.advance().unwrap();
//! assert_eq!(step.tag(), Tag::new(10, 0));
//! assert_eq!(**step.events().next().unwrap(), "first");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Parts, each using only those before it.
mod array;
mod spacing;
mod tag;
mod tree;

mod port;
mod request;

mod agenda;
mod scheduler;

mod queue;
mod trigger;

pub use array::Array;
pub use port::{Port, Token, Writable};
pub use queue::{EventQueue, Events, Step};
pub use scheduler::{ScheduleError, ScheduleErrorKind, Scheduler};
pub use spacing::SpacingPolicy;
pub use tag::Tag;
pub use trigger::Trigger;
