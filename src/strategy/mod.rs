//! The strategy model.
