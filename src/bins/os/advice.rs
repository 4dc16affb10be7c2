//! What the bins tell the system about their mappings.

/// How a range will be used.
#[derive(Clone, Copy)]
pub(in crate::bins) enum Advice {
    /// All of it, soon: one call costs less than a fault for each page.
    Populate,
    /// Densely, so that huge pages pay.
    HugePages,
    /// With holes, which the kernel must not fill to make huge pages.
    SmallPages,
}
