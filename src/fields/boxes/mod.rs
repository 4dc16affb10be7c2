//! Running boxes. A record goes down from `run`, through the box's `Context`, to its `Frame`, which
//! has the sink.

mod arg;
mod context;
mod frame;
mod run;
mod signature;

pub use arg::Arg;
pub use context::{Context, Dispatcher};
pub use frame::Access;
pub(crate) use frame::Site;
pub use run::{BoxFn, Outlet};
pub use signature::{Label, Signature};
