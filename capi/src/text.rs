//! Text to and from C, for paths that must work when memory has run out.

use std::ffi::{CStr, c_char};
use std::fmt::{self, Write};

/// Shows a C string with whatever is not UTF-8 replaced, without allocating.
pub(crate) struct Lossy<'a>(pub(crate) &'a CStr);

impl fmt::Display for Lossy<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_bytes().utf8_chunks().try_for_each(|chunk| {
            f.write_str(chunk.valid())?;
            f.write_str(if chunk.invalid().is_empty() { "" } else { "\u{FFFD}" })
        })
    }
}

/// A C string that is cut short, instead of aborting, if memory runs out.
pub(crate) struct Text(Vec<u8>);

impl Text {
    pub(crate) fn new(value: impl fmt::Display) -> Self {
        let mut text = Self(Vec::new());
        // An error here only means that the rest did not fit.
        let _ = write!(text, "{value}");
        text
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        self.0.strip_suffix(&[0]).unwrap_or_default()
    }

    pub(crate) fn as_ptr(&self) -> *const c_char {
        if self.0.is_empty() { c"".as_ptr() } else { self.0.as_ptr().cast() }
    }
}

impl Write for Text {
    fn write_str(&mut self, more: &str) -> fmt::Result {
        self.0.try_reserve(more.len() + 1).map_err(|_| fmt::Error)?;
        self.0.pop();
        self.0.extend(more.bytes().chain([0]));
        Ok(())
    }
}
