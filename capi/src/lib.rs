//! libtally, the C ABI of tallyrc. The headers in `include/` are its reference.
//!
//! The doc comments of exported items are copied into those headers, and state what each `unsafe`
//! function requires. Items have their C names.

#![allow(non_camel_case_types, non_snake_case)]

mod activations;
mod arrays;
mod boxed;
mod cycles;
mod error;
mod exchange;
mod ffi;
mod headroom;
mod mcc;
mod memory;
mod objects;
mod slots;
mod snet;
mod stderr;
mod strategy;
mod system;
mod text;
mod tokens;
mod types;
mod version;
mod weak;
