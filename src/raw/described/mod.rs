//! Objects whose type is described at run time.

// Layers, each using only those before it.
mod descriptor;

mod block;

mod walk;

mod death;

#[cfg(feature = "cycles")]
mod traced;

mod birth;
mod write;

mod resize;

pub use birth::ArrayError;
pub use death::Described;
pub use descriptor::{Descriptor, DescriptorBuilder, DescriptorError};
