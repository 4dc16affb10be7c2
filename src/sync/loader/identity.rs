//! What a copy tells the others about its build.

use super::refuse;

pub(super) const NAME: [u8; 8] = *b"tallyrc\0";
/// Changes with a release that Cargo treats as another crate, whose handles are other types. Such
/// copies ignore each other.
pub(super) const FAMILY: u32 = 1;
/// Changes with the layout or protocol of anything that copies share: headers, slots and parts.
pub(super) const LAYOUT: u32 = 1;
/// Which blocks do not come from the bins: with the low bit all, and with the next, `Allocator`'s.
pub(super) const BYPASSES: u32 =
    cfg!(feature = "bypass-bins") as u32 | (cfg!(tallyrc_locals_allocate) as u32) << 1;

/// Ends the process unless this copy can share state with one that was built so.
pub(super) fn insist_on(layout: u32, bypasses: u32) {
    if layout != LAYOUT {
        refuse("they come from releases with different layouts");
    }
    if (bypasses ^ BYPASSES) & 1 != 0 {
        refuse("only one was built with the `bypass-bins` feature");
    }
    if bypasses != BYPASSES {
        refuse("only one was built before Rust 1.93, and so their `Allocator`s differ");
    }
}
