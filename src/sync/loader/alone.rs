//! Without ELF notes copies cannot find each other, and each keeps its own state.

use std::ptr::NonNull;

pub(super) fn shared_words() -> Option<NonNull<usize>> {
    None
}

/// False, since there is no telling.
#[cfg(all(unix, not(miri), not(target_feature = "crt-static")))]
pub(super) fn in_main_program(_address: usize) -> bool {
    false
}
