//! The side of the event queue that moves time forward.

use std::fmt;
use std::iter::FusedIterator;

use super::agenda::Agenda;
use super::request::{RequestNode, Requests};
use super::scheduler::Scheduler;
use super::tag::Tag;
use crate::AllocError;

/// Events in tag order. One owner advances it; any thread feeds it through a [`Scheduler`].
///
/// An event `E` is usually a [`Token`](super::Token) and whatever names its destination. The
/// queue keeps the event, and so that token's count, until its [`Step`] or the queue is dropped.
/// Events of one tag come in the order in which they were scheduled.
///
/// ```
/// use tallyrc::tokens::{EventQueue, Token};
///
/// let mut queue = EventQueue::new();
/// queue.scheduler().schedule(20, ("log", Token::new(2)))?;
/// queue.scheduler().schedule(10, ("motor", Token::new(1)))?;
///
/// let mut seen = Vec::new();
/// while let Some(step) = queue.advance() {
///     for (action, token) in &step {
///         seen.push((step.tag().time, *action, **token));
///     }
/// }
/// assert_eq!(seen, [(10, "motor", 1), (20, "log", 2)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct EventQueue<E> {
    scheduler: Scheduler<E>,
    pending: Agenda<E>,
    now: Tag,
}

impl<E: 'static> EventQueue<E> {
    /// Makes an empty queue that stands at [`Tag::START`]. Aborts if memory runs out.
    pub fn new() -> Self {
        Self::try_new().unwrap_or_else(|error| error.raise())
    }

    /// Like [`new`](Self::new), but reports a failed allocation.
    pub fn try_new() -> Result<Self, AllocError> {
        Ok(Self { scheduler: Scheduler::try_new()?, pending: Agenda::new(), now: Tag::START })
    }
}

impl<E> EventQueue<E> {
    /// The handle that schedules onto this queue.
    pub fn scheduler(&self) -> &Scheduler<E> {
        &self.scheduler
    }

    /// The tag of the latest step.
    pub fn now(&self) -> Tag {
        self.now
    }

    /// The tag of the earliest pending event.
    ///
    /// This drops the events that [triggers](super::Trigger) have displaced or cancelled, and then
    /// looks once more, for what their destructors scheduled. If one panics, the others still run
    /// and the pending events stay. Apart from those drops, it is wait-free and never allocates.
    pub fn next_tag(&mut self) -> Option<Tag> {
        // Looking again finds what those destructors scheduled. Looking until nothing is displaced
        // would let other threads keep this one here for ever.
        for _ in 0..2 {
            let Some(unwanted) = self.pending.apply(self.scheduler.collect(), self.now) else {
                break;
            };
            drop(unwanted);
        }
        self.pending.least_tag()
    }

    /// Moves to the [`next_tag`](Self::next_tag) and returns its events, or `None` if there are none.
    ///
    /// Progress is as for that call. Takes amortized logarithmic time for each event.
    pub fn advance(&mut self) -> Option<Step<E>> {
        let tag = self.next_tag()?;
        self.now = tag;
        self.scheduler.set_time(tag.time);
        let events = self.pending.take_all_at(tag);
        Some(Step { tag, events })
    }
}

impl<E: 'static> Default for EventQueue<E> {
    fn default() -> Self {
        Self::new()
    }
}

impl<E> Drop for EventQueue<E> {
    fn drop(&mut self) {
        // Close first: the destructor of a pending event may try to schedule another.
        drop(self.scheduler.close());
    }
}

impl<E> fmt::Debug for EventQueue<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventQueue").field("now", &self.now).finish_non_exhaustive()
    }
}

/// The events of one tag. Dropping it releases them.
///
/// ```
/// use tallyrc::tokens::{EventQueue, Token};
///
/// let token = Token::new(1);
/// let mut queue = EventQueue::new();
/// queue.scheduler().schedule(0, token.clone()).unwrap();
///
/// let step = queue.advance().unwrap();
/// assert_eq!(Token::strong_count(&token), 2);
/// drop(step);
/// assert_eq!(Token::strong_count(&token), 1);
/// ```
pub struct Step<E> {
    tag: Tag,
    events: Requests<E>,
}

impl<E> Step<E> {
    /// The tag that these events share.
    pub fn tag(&self) -> Tag {
        self.tag
    }

    /// The events, in the order in which they were scheduled. There is at least one.
    pub fn events(&self) -> Events<'_, E> {
        Events { next: self.events.as_deref() }
    }
}

impl<'a, E> IntoIterator for &'a Step<E> {
    type Item = &'a E;
    type IntoIter = Events<'a, E>;

    fn into_iter(self) -> Events<'a, E> {
        self.events()
    }
}

impl<E: fmt::Debug> fmt::Debug for Step<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Step").field("tag", &self.tag).field("events", &self.events()).finish()
    }
}

/// An iterator over the events of a [`Step`].
///
/// ```
/// let mut queue = tallyrc::tokens::EventQueue::new();
/// queue.scheduler().schedule(1, 'a').unwrap();
/// queue.scheduler().schedule(1, 'b').unwrap();
/// assert_eq!(queue.advance().unwrap().events().collect::<String>(), "ab");
/// ```
pub struct Events<'a, E> {
    next: Option<&'a RequestNode<E>>,
}

impl<'a, E> Iterator for Events<'a, E> {
    type Item = &'a E;

    fn next(&mut self) -> Option<&'a E> {
        let node = self.next?;
        self.next = node.next();
        node.value.event.as_ref()
    }
}

impl<E> FusedIterator for Events<'_, E> {}

impl<E: fmt::Debug> fmt::Debug for Events<'_, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(Events { next: self.next }).finish()
    }
}
