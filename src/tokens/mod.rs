//! The tokens model.
