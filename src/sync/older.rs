//! What the oldest supported Rust lacks.

/// Tells the compiler that this branch is rarely taken.
#[cfg(tallyrc_cold_path)]
#[inline(always)]
#[allow(clippy::incompatible_msrv)]
pub(crate) fn cold_path() {
    std::hint::cold_path();
}

/// Tells the compiler that this branch is rarely taken.
#[cfg(not(tallyrc_cold_path))]
#[inline]
#[cold]
pub(crate) fn cold_path() {}

/// Moves out the items that are `wanted`, as `Vec::extract_if` does. Both parts keep their order.
pub(crate) fn extract<T: Copy>(items: &mut Vec<T>, wanted: impl Fn(T) -> bool) -> Vec<T> {
    let mut extracted = Vec::new();
    items.retain(|&item| {
        let goes = wanted(item);
        if goes {
            extracted.push(item);
        }
        !goes
    });
    extracted
}
