//! The safe types: `Gc`, and the places that hold one.

mod block;
mod cell;
mod containers;
mod forward;
mod gc;
mod slot;
mod weak;

pub use cell::{GcCell, GcReadGuard, GcWriteGuard};
pub use gc::Gc;
pub use slot::GcSlot;
pub use weak::GcWeak;
