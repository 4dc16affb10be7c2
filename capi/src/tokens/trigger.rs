//! Triggers.

use std::ffi::{c_int, c_void};
use std::ptr;

use tallyrc::tokens::{SpacingPolicy, Tag, Trigger};

use super::queue::{Event, refused, tally_scheduler, tally_tag};
use super::token::{share, tally_token};
use crate::boxed::{boxed, free};
use crate::error::{TALLY_ERROR_INVALID, fail, guard, shield, status, tally_status};
use crate::ffi::required;

/// An event that is too early moves to the earliest time that the spacing allows.
pub const TALLY_SPACING_DEFER: c_int = 0;
/// An event that is too early is dropped.
pub const TALLY_SPACING_DROP: c_int = 1;
/// An event that is too early gives its token to the previous event, if that is still pending.
/// Otherwise it is deferred.
pub const TALLY_SPACING_REPLACE: c_int = 2;
/// An event that is too early keeps its tag, and the previous event is dropped if it is still pending.
pub const TALLY_SPACING_UPDATE: c_int = 3;

/// Schedules events of which no two share a tag: each goes at least one microstep after the trigger's
/// pending events of the same time. Any number of threads may use one at once, and it may outlive its
/// queue. The queue carries out the calls in order, in its next `tally_queue_next_tag` or
/// `tally_queue_advance`, and releases the tokens of displaced events there.
pub struct tally_trigger {
    trigger: Trigger<Event>,
    label: *mut c_void,
}

/// Makes a trigger on the queue of `scheduler` (borrowed). `tally_queue_next_event` gives `label` as
/// the trigger of its events. `policy`, a `TALLY_SPACING_*` value, applies to an event whose time is
/// less than `min_spacing` after that of the event before it; with a spacing of 0 it never applies.
///
/// Result: to be passed to `tally_trigger_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_trigger_new(
    scheduler: *const tally_scheduler,
    label: *mut c_void,
    min_spacing: u64,
    policy: c_int,
) -> *mut tally_trigger {
    guard(ptr::null_mut(), || {
        // SAFETY: the header's contract.
        let scheduler = unsafe { required(scheduler, "scheduler")?.as_ref() };
        let policy = match policy {
            TALLY_SPACING_DEFER => SpacingPolicy::Defer,
            TALLY_SPACING_DROP => SpacingPolicy::Drop,
            TALLY_SPACING_REPLACE => SpacingPolicy::Replace,
            TALLY_SPACING_UPDATE => SpacingPolicy::Update,
            _ => {
                let message = format_args!("`policy` is {policy}, not a `TALLY_SPACING_*` value");
                return Err(fail(TALLY_ERROR_INVALID, message));
            }
        };
        let trigger = Trigger::new(&scheduler.0, min_spacing, policy)?;
        boxed(tally_trigger { trigger, label }, "a trigger")
    })
}

/// Frees `trigger` (may be null). The events that it scheduled stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_trigger_free(trigger: *mut tally_trigger) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(trigger) });
}

/// As `tally_schedule`, under the trigger's rules. It is no error if the policy drops the event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_trigger_schedule(
    trigger: *const tally_trigger,
    delay: u64,
    token: *const tally_token,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(trigger, "trigger")?.as_ref();
        let event = Event { trigger: this.label, token: share(token) };
        this.trigger.schedule(delay, event).map_err(refused)
    })
}

/// As `tally_schedule_at`, under the trigger's rules. It is no error if the policy drops the event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_trigger_schedule_at(
    trigger: *const tally_trigger,
    tag: tally_tag,
    token: *const tally_token,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(trigger, "trigger")?.as_ref();
        let event = Event { trigger: this.label, token: share(token) };
        this.trigger.schedule_at(Tag::new(tag.time, tag.microstep), event).map_err(refused)
    })
}

/// Cancels the events that `trigger` scheduled before this call, and whose tag the queue has not
/// reached. The spacing then counts from the last event that was delivered. Lock-free.
/// With `TALLY_ERROR_NO_MEMORY`, nothing is cancelled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_trigger_cancel(trigger: *const tally_trigger) -> tally_status {
    // SAFETY: the header's contract.
    status(|| Ok(unsafe { required(trigger, "trigger")?.as_ref() }.trigger.cancel()?))
}
