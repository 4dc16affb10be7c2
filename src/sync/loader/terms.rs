//! What all copies keep to, however they meet.

/// How many words they share.
pub(in crate::sync) const SHARED_WORDS: usize = 32;

/// Ends the process, without allocating, because two copies would corrupt each other's objects.
#[cold]
pub(in crate::sync) fn refuse(cause: &str) -> ! {
    use std::io::Write;
    let start = "tallyrc: two copies of the crate in this process cannot work together: ";
    for text in [start, cause, "\n"] {
        let _ = std::io::stderr().write_all(text.as_bytes());
    }
    std::process::abort()
}
