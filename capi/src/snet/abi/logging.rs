//! Log levels, and the default logger.

use std::ffi::c_int;
use std::fmt;

use tallyrc::fields::Level;

use crate::stderr;
use crate::text::Text;

/// `<syslog.h>` defines `LOG_DEBUG` and `LOG_INFO` too, so its priorities count as our levels.
pub(crate) fn level_from_c(level: c_int) -> Level {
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
pub(crate) fn to_stderr(level: Level, source: &str, message: fmt::Arguments<'_>) {
    if level >= Level::WARN {
        stderr::write(Text::new(format_args!("{source}: {message}\n")).bytes());
    }
}
