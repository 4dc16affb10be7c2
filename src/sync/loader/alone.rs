//! With neither notes nor sections to meet through, copies cannot find each other, and each keeps its own state.

use std::ptr::NonNull;

pub(super) fn shared_words() -> Option<NonNull<usize>> {
    None
}
