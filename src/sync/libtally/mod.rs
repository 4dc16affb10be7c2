//! What only the C library is built with. Rust programs compile the crate along with their own
//! code, but libtally is built once and then linked in ways that it must adapt to.

#[cfg(tallyrc_libtally_x86_64)]
pub(crate) mod descriptors;
#[cfg(tallyrc_libtally_x86_64)]
mod registers;
pub(super) mod sanitizer;
