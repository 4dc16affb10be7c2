//! The fields model.
