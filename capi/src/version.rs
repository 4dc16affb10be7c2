//! The version.

use std::ffi::c_char;

/// The major version of these headers, which is also the number in the soname.
pub const TALLY_VERSION_MAJOR: u32 = 0;
/// Their minor version.
pub const TALLY_VERSION_MINOR: u32 = 1;
/// Their patch level.
pub const TALLY_VERSION_PATCH: u32 = 0;

const _: () = {
    const fn is(number: u32, text: &str) -> bool {
        matches!(u32::from_str_radix(text, 10), Ok(parsed) if parsed == number)
    }
    assert!(
        is(TALLY_VERSION_MAJOR, env!("CARGO_PKG_VERSION_MAJOR"))
            && is(TALLY_VERSION_MINOR, env!("CARGO_PKG_VERSION_MINOR"))
            && is(TALLY_VERSION_PATCH, env!("CARGO_PKG_VERSION_PATCH")),
        "the version here must be the one in Cargo.toml"
    );
};

/// The version of the library that is running, such as "0.1.0".
///
/// Result: a static string.
#[unsafe(no_mangle)]
pub extern "C" fn tally_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
