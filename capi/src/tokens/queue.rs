//! The event queue.

use std::ffi::c_void;
use std::ptr;

use tallyrc::tokens::{
    EventQueue, Events, ScheduleError, ScheduleErrorKind, Scheduler, Step, Tag, Token,
};

use super::token::{share, tally_token};
use crate::boxed::{boxed, free};
use crate::error::{
    Failed, TALLY_ERROR_INVALID, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_OVERFLOW, fail, guard, shield,
    status, tally_status,
};
use crate::ffi::required;

/// A point in logical time. Tags are ordered by `time`, then by `microstep`.
#[repr(C)]
pub struct tally_tag {
    /// Time since the start, in a unit that the host chooses.
    pub time: u64,
    /// Orders the tags that share a time.
    pub microstep: u64,
}

pub(super) struct Event {
    pub(super) trigger: *mut c_void,
    pub(super) token: Option<Token<tally_token>>,
}

/// Events in tag order. One thread at a time may use it; others go through a `tally_scheduler`.
pub struct tally_queue {
    /// Borrows from the nodes of `step`, which stay in place, and is cleared before it.
    unread: Option<Events<'static, Event>>,
    queue: EventQueue<Event>,
    step: Option<Step<Event>>,
}

/// Puts events on a queue. Any number of threads may use one at once, and it may outlive its queue.
pub struct tally_scheduler(pub(super) Scheduler<Event>);

pub(super) fn refused(error: ScheduleError<Event>) -> Failed {
    let status = match error.kind {
        ScheduleErrorKind::Overflow => TALLY_ERROR_OVERFLOW,
        ScheduleErrorKind::OutOfMemory => TALLY_ERROR_NO_MEMORY,
        _ => TALLY_ERROR_INVALID,
    };
    fail(status, error)
}

/// Stores what there is where it is wanted, and returns whether there was anything.
///
/// # Safety
/// `out` is null or writable.
unsafe fn report(tag: Option<Tag>, out: *mut tally_tag) -> bool {
    if let Some(Tag { time, microstep }) = tag.filter(|_| !out.is_null()) {
        // SAFETY: the caller's promise.
        unsafe { out.write(tally_tag { time, microstep }) };
    }
    tag.is_some()
}

/// Makes an empty queue that stands at the tag (0, 0).
///
/// Result: to be passed to `tally_queue_free`; null on failure.
#[unsafe(no_mangle)]
pub extern "C" fn tally_queue_new() -> *mut tally_queue {
    guard(ptr::null_mut(), || {
        boxed(tally_queue { unread: None, queue: EventQueue::try_new()?, step: None }, "a queue")
    })
}

/// Frees `queue` (may be null) and releases the tokens of all its events.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_queue_free(queue: *mut tally_queue) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(queue) });
}

/// Makes a scheduler for `queue`.
///
/// Result: to be passed to `tally_scheduler_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_scheduler_new(queue: *const tally_queue) -> *mut tally_scheduler {
    guard(ptr::null_mut(), || {
        // SAFETY: the header's contract.
        let this = unsafe { required(queue, "queue")?.as_ref() };
        boxed(tally_scheduler(this.queue.scheduler().clone()), "a scheduler")
    })
}

/// Frees `scheduler` (may be null). The events that it scheduled stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_scheduler_free(scheduler: *mut tally_scheduler) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(scheduler) });
}

/// Schedules an event at `delay` after the queue's current tag; 0 means the next microstep. The
/// event takes a count on `token` (borrowed, may be null). `trigger` is only handed back: to
/// keep one source's events apart, or to cancel them, use a `tally_trigger`.
///
/// `TALLY_ERROR_OVERFLOW` if the time would overflow; `TALLY_ERROR_INVALID` if the queue is gone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_schedule(
    scheduler: *const tally_scheduler,
    delay: u64,
    trigger: *mut c_void,
    token: *const tally_token,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(scheduler, "scheduler")?.as_ref();
        this.0.schedule(delay, Event { trigger, token: share(token) }).map_err(refused)
    })
}

/// As `tally_schedule`, at `tag`. `TALLY_ERROR_INVALID` if its time is already past. If the queue
/// has reached `tag` by the time that it sees the event, the event moves to the next microstep.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_schedule_at(
    scheduler: *const tally_scheduler,
    tag: tally_tag,
    trigger: *mut c_void,
    token: *const tally_token,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(scheduler, "scheduler")?.as_ref();
        let event = Event { trigger, token: share(token) };
        this.0.schedule_at(Tag::new(tag.time, tag.microstep), event).map_err(refused)
    })
}

/// Whether any event is pending. If so, stores the earliest tag in `*tag` (may be null).
/// Wait-free, apart from releasing the events that triggers have displaced or cancelled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_queue_next_tag(
    queue: *mut tally_queue,
    tag: *mut tally_tag,
) -> bool {
    // SAFETY: the header's contract.
    guard(false, || unsafe { Ok(report(required(queue, "queue")?.as_mut().queue.next_tag(), tag)) })
}

/// Ends the current tag, moves to the earliest pending one and stores it in `*tag` (may be null).
/// Returns false if no event is pending. Allocates nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_queue_advance(queue: *mut tally_queue, tag: *mut tally_tag) -> bool {
    // SAFETY: the header's contract. `unread` is cleared before the step that it borrows from.
    guard(false, || unsafe {
        tally_queue_end_tag(queue);
        let this = required(queue, "queue")?.as_mut();
        this.unread = None;
        this.step = this.queue.advance();
        this.unread = this.step.as_ref().map(|step| (*ptr::from_ref(step)).events());
        Ok(report(this.step.as_ref().map(Step::tag), tag))
    })
}

/// Reads the next event of the current tag, in order of scheduling, or returns false after the last.
/// Stores its trigger in `*trigger` and its token, borrowed until the tag ends, in `*token`; both
/// pointers may be null. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_queue_next_event(
    queue: *mut tally_queue,
    trigger: *mut *mut c_void,
    token: *mut *const tally_token,
) -> bool {
    // SAFETY: the header's contract.
    guard(false, || unsafe {
        let unread = &mut required(queue, "queue")?.as_mut().unread;
        let Some(event) = unread.as_mut().and_then(Iterator::next) else { return Ok(false) };
        if !trigger.is_null() {
            trigger.write(event.trigger);
        }
        if !token.is_null() {
            token.write(event.token.as_ref().map_or(ptr::null(), Token::as_ptr));
        }
        Ok(true)
    })
}

/// Releases the events of the current tag, read or not, without waiting for the next advance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_queue_end_tag(queue: *mut tally_queue) -> tally_status {
    status(|| {
        // SAFETY: the header's contract. The borrow is over before any destructor runs.
        let this = unsafe { required(queue, "queue")?.as_mut() };
        this.unread = None;
        drop(this.step.take());
        Ok(())
    })
}
