//! The C ABI of tallyrc.
