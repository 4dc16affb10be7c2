//! A lock-free concurrent reference-counting runtime.
