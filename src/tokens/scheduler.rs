//! The side of the event queue that any thread may use.
//!
//! Requests wait on a stack, the inbox. Schedulers push; the queue takes the whole stack at once. A
//! push never reads through the old top, so a recycled address (ABA) does it no harm.

use std::marker::PhantomData;
use std::{error, fmt, ptr};

use super::request::{Action, Request, RequestNode, Requests};
use super::spacing::Spacing;
use super::tag::Tag;
use super::tree::{edit, push_front};
use crate::Ref;
use crate::sync::{AtomicPtr, AtomicU64, Ordering};

struct Inbox<E> {
    /// Null, [`closed`], or a node from `Ref::into_raw` that owns the nodes before it.
    top: AtomicPtr<RequestNode<E>>,
    /// The queue's time. It only screens out bad requests and publishes nothing.
    time: AtomicU64,
    /// Lets the inbox cross threads only if its events may.
    events: PhantomData<Ref<RequestNode<E>>>,
}

/// Marks an inbox whose queue is gone. Nodes are aligned, so none has this address.
fn closed<E>() -> *mut RequestNode<E> {
    ptr::without_provenance_mut(1)
}

/// Puts events on an [`EventQueue`](super::EventQueue) from any thread. Clone one for each user.
///
/// ```
/// use tallyrc::tokens::{EventQueue, Tag, Token};
///
/// let mut queue = EventQueue::new();
/// let scheduler = queue.scheduler().clone();
/// let sensor = std::thread::spawn(move || scheduler.schedule(3, Token::new(21.5)));
/// sensor.join().unwrap().unwrap();
/// assert_eq!(queue.next_tag(), Some(Tag::new(3, 0)));
/// ```
pub struct Scheduler<E> {
    inbox: Ref<Inbox<E>>,
}

impl<E: 'static> Scheduler<E> {
    pub(super) fn try_new() -> Result<Self, crate::AllocError> {
        let inbox = Ref::try_new(Inbox {
            top: AtomicPtr::new(ptr::null_mut()),
            time: AtomicU64::new(0),
            events: PhantomData,
        })?;
        Ok(Self { inbox })
    }

    /// Schedules `event` at `delay` after the queue's current tag; zero means the next microstep.
    ///
    /// If the queue advances during the call, the delay counts from either the old tag or the new
    /// one. Lock-free.
    ///
    /// # Errors
    ///
    /// Hands the event back if the time would overflow, the queue is gone or memory runs out.
    pub fn schedule(&self, delay: u64, event: E) -> Result<(), ScheduleError<E>> {
        self.submit(Action::After(delay), None, event)
    }

    /// Schedules `event` at `tag`.
    ///
    /// An accepted event is never lost and never turns time back: if the queue has reached `tag`
    /// by the time that it sees the event, the event moves to the next microstep. Lock-free.
    ///
    /// # Errors
    ///
    /// Hands the event back if `tag.time` is already past, the queue is gone or memory runs out.
    pub fn schedule_at(&self, tag: Tag, event: E) -> Result<(), ScheduleError<E>> {
        self.submit(Action::At(tag), None, event)
    }

    #[inline]
    pub(super) fn submit(
        &self,
        action: Action,
        trigger: Option<&Ref<Spacing>>,
        event: E,
    ) -> Result<(), ScheduleError<E>> {
        match action {
            Action::After(delay) if self.time().checked_add(delay).is_none() => {
                return Err(ScheduleErrorKind::Overflow.with(event));
            }
            Action::At(tag) if tag.time < self.time() => {
                return Err(ScheduleErrorKind::Past.with(event));
            }
            _ => (),
        }
        let Ok(mut node) = Request::vacant(action, trigger) else {
            return Err(ScheduleErrorKind::OutOfMemory.with(event));
        };
        edit(&mut node).value.event = Some(event);
        self.push(node).map_err(|mut node| {
            ScheduleErrorKind::Closed
                .with(edit(&mut node).value.event.take().expect("stored above"))
        })
    }

    /// Hands the node back if the queue is gone.
    pub(super) fn push(&self, node: Ref<RequestNode<E>>) -> Result<(), Ref<RequestNode<E>>> {
        let node = Ref::into_raw(node).cast_mut();
        let top = &self.inbox.top;
        // Release pairs with the Acquire swap in `take`, and publishes the node and its event.
        // Later pushes are read-modify-writes, so they extend this release sequence.
        let pushed = top.fetch_update(Ordering::Release, Ordering::Relaxed, |earlier| {
            // SAFETY: the node is not published yet, so this thread still owns it.
            unsafe { &(*node).value.earlier }.store(earlier, Ordering::Relaxed);
            (earlier != closed()).then_some(node)
        });
        // SAFETY: the pointer came from `into_raw` above, and a failure has not published it.
        pushed.map(drop).map_err(|_| unsafe { Ref::from_raw(node) })
    }
}

impl<E> Scheduler<E> {
    /// The time of the queue's current tag, or of an earlier one if it is advancing. Wait-free.
    pub fn time(&self) -> u64 {
        self.inbox.time.load(Ordering::Relaxed)
    }

    pub(super) fn set_time(&self, time: u64) {
        self.inbox.time.store(time, Ordering::Relaxed);
    }

    /// Empties the inbox into a list, oldest first. Only the queue calls this.
    pub(super) fn collect(&self) -> Requests<E> {
        if self.inbox.top.load(Ordering::Relaxed).is_null() {
            return None;
        }
        self.take(ptr::null_mut())
    }

    /// Like `collect`, and refuses all later events. It is the queue's last call.
    pub(super) fn close(&self) -> Requests<E> {
        self.take(closed())
    }

    fn take(&self, replacement: *mut RequestNode<E>) -> Requests<E> {
        // Acquire pairs with the Release in `push`.
        let mut top = self.inbox.top.swap(replacement, Ordering::Acquire);
        let mut list = None;
        while !top.is_null() {
            // SAFETY: the inbox was open, so it held only nodes that `push` gave up with
            // `into_raw`, and the swap made this thread their one owner.
            let node = unsafe { Ref::from_raw(top) };
            top = node.value.earlier.load(Ordering::Relaxed);
            push_front(&mut list, node);
        }
        list
    }
}

impl<E> Clone for Scheduler<E> {
    fn clone(&self) -> Self {
        Self { inbox: self.inbox.clone() }
    }
}

impl<E> fmt::Debug for Scheduler<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scheduler").field("time", &self.time()).finish_non_exhaustive()
    }
}

/// An event that could not be scheduled, and the reason.
///
/// ```
/// use tallyrc::tokens::{EventQueue, ScheduleErrorKind};
///
/// let scheduler = EventQueue::new().scheduler().clone(); // The queue is dropped here.
/// let error = scheduler.schedule(1, "late").unwrap_err();
/// assert_eq!((error.kind, error.event), (ScheduleErrorKind::Closed, "late"));
/// ```
#[non_exhaustive]
pub struct ScheduleError<E> {
    /// Why it was refused.
    pub kind: ScheduleErrorKind,
    /// The event, untouched.
    pub event: E,
}

/// Why an event was refused.
///
/// ```
/// use tallyrc::tokens::{EventQueue, ScheduleErrorKind, Tag};
///
/// let mut queue = EventQueue::new();
/// queue.scheduler().schedule(10, ()).unwrap();
/// queue.advance();
/// let error = queue.scheduler().schedule_at(Tag::new(9, 0), ()).unwrap_err();
/// assert_eq!(error.kind, ScheduleErrorKind::Past);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ScheduleErrorKind {
    /// The queue has been dropped.
    Closed,
    /// The queue's time is later than the tag's.
    Past,
    /// The queue's time plus the delay does not fit in 64 bits.
    Overflow,
    /// There was no memory for the event.
    OutOfMemory,
}

impl ScheduleErrorKind {
    fn with<E>(self, event: E) -> ScheduleError<E> {
        ScheduleError { kind: self, event }
    }
}

impl<E> fmt::Debug for ScheduleError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScheduleError").field("kind", &self.kind).finish_non_exhaustive()
    }
}

impl<E> fmt::Display for ScheduleError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind {
            ScheduleErrorKind::Closed => "the event queue no longer exists",
            ScheduleErrorKind::Past => "the event's time is before the queue's current time",
            ScheduleErrorKind::Overflow => "the delay takes the event past the last possible time",
            ScheduleErrorKind::OutOfMemory => "no memory is left for the event",
        })
    }
}

impl<E> error::Error for ScheduleError<E> {}
