//! Logical time.

use std::fmt;

/// A point in logical time. Tags are ordered by `time`, then by `microstep`.
///
/// ```
/// use tallyrc::tokens::Tag;
///
/// let now = Tag::new(5, 2);
/// assert_eq!(now.after(0), Some(Tag::new(5, 3)));
/// assert_eq!(now.after(10), Some(Tag::new(15, 0)));
/// assert!(now < Tag::new(6, 0));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag {
    /// Time since the start, in a unit that the host chooses.
    pub time: u64,
    /// Orders the tags that share a time.
    pub microstep: u64,
}

impl Tag {
    /// The tag at which a new queue stands.
    pub const START: Self = Self::new(0, 0);

    /// The last tag.
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);

    /// Makes a tag from its parts.
    pub const fn new(time: u64, microstep: u64) -> Self {
        Self { time, microstep }
    }

    /// The tag `delay` later, or `None` on overflow. A zero delay gives the next microstep.
    #[inline]
    pub fn after(self, delay: u64) -> Option<Self> {
        Some(match delay {
            0 => Self::new(self.time, self.microstep.checked_add(1)?),
            _ => Self::new(self.time.checked_add(delay)?, 0),
        })
    }

    /// The least tag above this one; [`Tag::MAX`] has none and gives itself.
    #[inline]
    pub(super) fn successor(self) -> Self {
        self.after(0).or(self.after(1)).unwrap_or(Self::MAX)
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "({}, {})", self.time, self.microstep)
    }
}
