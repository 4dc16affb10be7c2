//! A source of events that are kept apart, and can be replaced or cancelled.

use std::fmt;

use super::request::{Action, Request};
use super::scheduler::{ScheduleError, Scheduler};
use super::spacing::{Spacing, SpacingPolicy};
use super::tag::Tag;
use crate::{AllocError, Ref};

/// Schedules events of which no two share a tag, as an action does in Lingua Franca.
///
/// An event goes at least one microstep after the trigger's pending events of the same time.
/// Clones are the same trigger, and any thread may use one. Dropping them cancels nothing.
///
/// The queue carries out all calls in the order in which they were made, at its next
/// [`next_tag`](super::EventQueue::next_tag) or [`advance`](super::EventQueue::advance), and
/// drops the events that are displaced there.
///
/// ```
/// use tallyrc::tokens::{EventQueue, SpacingPolicy, Tag, Trigger};
///
/// let mut queue = EventQueue::new();
/// let action = Trigger::new(queue.scheduler(), 0, SpacingPolicy::Defer)?;
/// for event in ['a', 'b', 'c'] {
///     action.schedule(5, event)?;
/// }
/// assert_eq!(queue.advance().unwrap().tag(), Tag::new(5, 0));
/// assert_eq!(queue.advance().unwrap().tag(), Tag::new(5, 1));
/// action.cancel()?;
/// assert!(queue.advance().is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Trigger<E> {
    scheduler: Scheduler<E>,
    spacing: Ref<Spacing>,
}

impl<E: 'static> Trigger<E> {
    /// Makes a trigger on the scheduler's queue. `policy` applies to an event whose time is less
    /// than `min_spacing` after that of the event before it. With a spacing of 0 it never applies.
    ///
    /// # Errors
    ///
    /// If memory runs out.
    pub fn new(
        scheduler: &Scheduler<E>,
        min_spacing: u64,
        policy: SpacingPolicy,
    ) -> Result<Self, AllocError> {
        let spacing = Ref::try_new(Spacing::new(min_spacing, policy))?;
        Ok(Self { scheduler: scheduler.clone(), spacing })
    }

    /// As [`Scheduler::schedule`], under the trigger's rules. Lock-free.
    ///
    /// # Errors
    ///
    /// As there. It is no error if the policy drops the event.
    pub fn schedule(&self, delay: u64, event: E) -> Result<(), ScheduleError<E>> {
        self.scheduler.submit(Action::After(delay), Some(&self.spacing), event)
    }

    /// As [`Scheduler::schedule_at`], under the trigger's rules. Lock-free.
    ///
    /// # Errors
    ///
    /// As there. It is no error if the policy drops the event.
    pub fn schedule_at(&self, tag: Tag, event: E) -> Result<(), ScheduleError<E>> {
        self.scheduler.submit(Action::At(tag), Some(&self.spacing), event)
    }

    /// Cancels the events that were scheduled before this call and that no step has taken.
    ///
    /// The spacing then counts from the last event that was delivered. If the queue advances
    /// during the call, that step may still have its event. Lock-free.
    ///
    /// # Errors
    ///
    /// If memory runs out. Nothing is cancelled then.
    pub fn cancel(&self) -> Result<(), AllocError> {
        // A queue that is gone has nothing to cancel.
        drop(self.scheduler.push(Request::vacant(Action::Cancel, Some(&self.spacing))?));
        Ok(())
    }
}

impl<E> Clone for Trigger<E> {
    fn clone(&self) -> Self {
        Self { scheduler: self.scheduler.clone(), spacing: self.spacing.clone() }
    }
}

impl<E> fmt::Debug for Trigger<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trigger").field("scheduler", &self.scheduler).finish_non_exhaustive()
    }
}
