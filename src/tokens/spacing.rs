//! How far apart one trigger's events must be.

use crate::sync::AtomicU64;
use crate::sync::Ordering::Relaxed;

/// What becomes of an event that follows its [`Trigger`](super::Trigger)'s previous one by less
/// than the minimum spacing, or would come before it.
///
/// ```
/// use tallyrc::tokens::{EventQueue, SpacingPolicy, Tag, Trigger};
///
/// let mut queue = EventQueue::new();
/// let redraw = Trigger::new(queue.scheduler(), 16, SpacingPolicy::Replace)?;
/// redraw.schedule(1, "stale")?;
/// redraw.schedule(2, "fresh")?;
///
/// let step = queue.advance().unwrap();
/// assert_eq!((step.tag(), step.events().next()), (Tag::new(1, 0), Some(&"fresh")));
/// assert!(queue.advance().is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpacingPolicy {
    /// It moves to the earliest time that the spacing allows.
    #[default]
    Defer,
    /// It is dropped.
    Drop,
    /// It takes the place and the tag of the previous event, if that is still pending. Otherwise
    /// it is deferred.
    Replace,
    /// It keeps its own tag, and the previous event is dropped if that is still pending.
    Update,
}

/// One trigger's rule and history. Its address tells it from the other triggers.
///
/// Only the queue reads or writes the history, through `&mut`, so every access is Relaxed. The
/// fields are atomic only because schedulers hold the same object.
pub(super) struct Spacing {
    minimum: u64,
    policy: SpacingPolicy,
    /// The time of the event that was last put on the queue.
    previous: AtomicU64,
    /// The first time that is not too early.
    earliest: AtomicU64,
    /// The same, going only by the events that have been delivered.
    earliest_if_cancelled: AtomicU64,
}

/// An event is too early.
pub(super) struct Early {
    pub(super) policy: SpacingPolicy,
    pub(super) previous: u64,
    pub(super) earliest: u64,
}

impl Spacing {
    pub(super) fn new(minimum: u64, policy: SpacingPolicy) -> Self {
        let [previous, earliest, earliest_if_cancelled] = [0; 3].map(AtomicU64::new);
        Self { minimum, policy, previous, earliest, earliest_if_cancelled }
    }

    pub(super) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub(super) fn objection_to(&self, time: u64) -> Option<Early> {
        let (previous, earliest) = (self.previous.load(Relaxed), self.earliest.load(Relaxed));
        (self.minimum != 0 && time < earliest).then_some(Early {
            policy: self.policy,
            previous,
            earliest,
        })
    }

    pub(super) fn note_queued(&self, time: u64) {
        self.previous.store(time, Relaxed);
        self.earliest.store(time.saturating_add(self.minimum), Relaxed);
    }

    pub(super) fn note_delivered(&self, time: u64) {
        self.earliest_if_cancelled.store(time.saturating_add(self.minimum), Relaxed);
    }

    pub(super) fn note_cancelled(&self) {
        self.earliest.store(self.earliest_if_cancelled.load(Relaxed), Relaxed);
    }
}
