//! Counted objects whose cycles are collected, without stopping any thread. It needs the feature `cycles`.
//!
//! | For | Use |
//! |---|---|
//! | A handle that may be in a cycle | [`Gc`], [`GcWeak`], [`gc_dyn!`] |
//! | Changing which handles a value holds | [`GcSlot`] for one, with no lock; [`GcCell`] for anything |
//! | Telling the collector where they are | [`#[derive(Trace)]`](derive@Trace) |
//! | Deciding when it runs, if you want to | [`collect`], [`collect_step`], [`set_automatic`] |
//!
//! ```
//! use tallyrc::cycles::{Gc, GcCell, GcSlot, Trace};
//!
//! #[derive(Trace, Default)]
//! struct Node {
//!     next: GcSlot<Node>,
//!     rest: GcCell<Vec<Gc<Node>>>,
//!     #[trace(skip)]
//!     file: Option<std::fs::File>,
//! }
//!
//! for _ in 0..100_000 {
//!     let (a, b) = (Gc::new(Node::default()), Gc::new(Node::default()));
//!     a.next.store(b.clone());
//!     b.rest.write().push(a.clone());
//! }
//! assert!(tallyrc::stats().live_objects < 10_000);
//! ```

// Parts, each using only those before it.
pub(crate) mod object;

mod pass;

pub(crate) mod driver;

pub(crate) mod counting;

mod handles;

pub use driver::{collect, collect_step, set_automatic};
pub use handles::{Gc, GcCell, GcReadGuard, GcSlot, GcWeak, GcWriteGuard};
pub use object::trace::{Trace, Tracer};
/// ```
/// use tallyrc::cycles::{Gc, GcCell, Trace};
///
/// #[derive(Trace)]
/// enum Value<N> {
///     Number(N),
///     List(Gc<GcCell<Vec<Value<N>>>>),
///     Native(#[trace(skip)] Box<dyn Fn(N) -> N + Send + Sync>),
/// }
///
/// let list = Gc::new(GcCell::new(vec![Value::Number(1.5)]));
/// list.write().push(Value::List(list.clone()));
/// ```
pub use tallyrc_derive::Trace;

#[doc(inline)]
pub use crate::__gc_dyn as gc_dyn;
