//! `Tag`.

/// Two bits that a [`Slot`](crate::Slot) keeps beside its value, for lock-free structures' marks.
///
/// ```
/// use tallyrc::{Slot, Tag};
///
/// let slot = Slot::<u8>::empty();
/// assert!(slot.compare_and_tag((None, Tag::Zero), Tag::One));
/// assert_eq!(slot.load_tagged(), (None, Tag::One));
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Debug, Default)]
#[repr(u8)]
pub enum Tag {
    /// What the untagged operations write and expect.
    #[default]
    Zero,
    /// The low bit.
    One,
    /// The high bit.
    Two,
    /// Both bits.
    Three,
}

impl Tag {
    #[inline(always)]
    pub(super) fn of(bits: usize) -> Self {
        match bits {
            0 => Self::Zero,
            1 => Self::One,
            2 => Self::Two,
            _ => Self::Three,
        }
    }
}
