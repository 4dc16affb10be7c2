//! The clock, where there is one.

use std::time::Instant;

/// `None` under loom, and on bare WebAssembly, where reading the clock panics.
#[inline]
pub(crate) fn now() -> Option<Instant> {
    (!cfg!(any(loom, all(target_family = "wasm", target_os = "unknown")))).then(Instant::now)
}
