//! Log levels, the default logger, and turning panics into log lines.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// The severity of a log line. Values between the named ones are allowed.
///
/// ```
/// use tallyrc::fields::Level;
///
/// assert!(Level::INFO < Level(25) && Level(25) < Level::WARN);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Level(pub i32);

impl Level {
    /// No level given.
    pub const NOTSET: Self = Self(0);
    /// Detail for debugging.
    pub const DEBUG: Self = Self(10);
    /// Normal activity.
    pub const INFO: Self = Self(20);
    /// A surprise that the computation survives.
    pub const WARN: Self = Self(30);
    /// A failure that ends the computation.
    pub const ERROR: Self = Self(40);
    /// A failure after which nothing can be trusted.
    pub const FATAL: Self = Self(50);
}

pub(crate) type Logger = Box<dyn Fn(Level, &str, fmt::Arguments<'_>) + Send + Sync>;

pub(crate) fn to_facade(level: Level, source: &str, message: fmt::Arguments<'_>) {
    let level = match level.0 {
        ..10 => log::Level::Trace,
        10..20 => log::Level::Debug,
        20..30 => log::Level::Info,
        30..40 => log::Level::Warn,
        40.. => log::Level::Error,
    };
    log::log!(target: "tallyrc::fields", level, "{source}: {message}");
}

/// Logs that `source` panicked, and never unwinds: it is called from destructors.
#[cold]
pub(crate) fn report_panic(payload: Box<dyn Any + Send>, log: impl FnOnce(fmt::Arguments<'_>)) {
    let text = match (payload.downcast_ref::<&str>(), payload.downcast_ref::<String>()) {
        (Some(text), _) => text,
        (_, Some(text)) => text.as_str(),
        _ => "no message",
    };
    let logged = catch_unwind(AssertUnwindSafe(|| log(format_args!("panicked: {text}"))));
    for payload in logged.err().into_iter().chain([payload]) {
        // A payload's own destructor may panic; what that throws is not dropped in turn.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }
}
