//! Types and objects.
