//! Log levels, and lines as C strings.

use std::ffi::{c_char, c_int};
use std::fmt::{self, Write};
use std::io::{self, Write as _};

use tallyrc::fields::Level;

/// `<syslog.h>` defines `LOG_DEBUG` and `LOG_INFO` too, so its priorities count as our levels.
pub(super) fn level_from_c(level: c_int) -> Level {
    match level {
        libc::LOG_ALERT | libc::LOG_CRIT => Level::FATAL,
        libc::LOG_ERR => Level::ERROR,
        libc::LOG_WARNING => Level::WARN,
        libc::LOG_NOTICE | libc::LOG_INFO => Level::INFO,
        libc::LOG_DEBUG => Level::DEBUG,
        _ => Level(level),
    }
}

/// The logger of a runtime whose host set none.
pub(super) fn to_stderr(level: Level, source: &str, message: fmt::Arguments<'_>) {
    if level >= Level::WARN {
        // There is nowhere left to report a failure.
        let _ = io::stderr().write_all(Text::new(format_args!("{source}: {message}\n")).bytes());
    }
}

/// A C string that is cut short, instead of aborting, if memory runs out.
pub(super) struct Text(Vec<u8>);

impl Text {
    pub(super) fn new(value: impl fmt::Display) -> Self {
        let mut text = Self(Vec::new());
        // An error here only means that the rest did not fit.
        let _ = write!(text, "{value}");
        text
    }

    fn bytes(&self) -> &[u8] {
        self.0.strip_suffix(&[0]).unwrap_or_default()
    }

    pub(super) fn as_ptr(&self) -> *const c_char {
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
