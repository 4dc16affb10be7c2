//! The scopes model.
