//! Destruction in `Arc`'s order while there is stack, and of any depth (invariant 11).
//!
//! On the thread's own stack, destructors simply nest until little of it is left. From there on,
//! and on a stack whose end is unknown, such as a fiber's, they get only a head start, after which
//! a drop becomes a *drainer*. The destructors beneath that get a budget of stack, past which
//! objects are queued, and it destroys those before it returns.
//!
//! A destructor may suspend its fiber, which may go on later, on another thread, or never. So what
//! is remembered about drainers is only a hint: an object is queued once the call stack itself has
//! shown the drainer, nothing points into a frame, and nothing is put back after a destructor. The
//! functions that use thread-locals stay out of line, so that no address of one outlasts a switch.
//! Where the call stack cannot be read, only a drainer that this thread ran is believed.

mod callers;
mod marks;
mod queue;
mod stack;

use std::cell::Cell;
use std::hint::black_box;
use std::ptr::NonNull;

use callers::Answer;
pub(crate) use queue::Finish;
use queue::{Backlog, Queue};
use stack::Span;

use super::unwind::Outcome;
use crate::sync::per_thread;

/// Enough stack for most destructions, which then need no drainer.
const HEAD_START: usize = 4 << 10;
/// The most stack that destructors get beneath a drainer.
const BUDGET: usize = 16 << 10;
/// A drainer this close has a queue for the drop that crosses its budget.
const NEAR: usize = 2 * BUDGET;
/// A drainer this far away may still be on the same stack, above a very large frame.
const FAR: usize = 1 << 20;
/// With no unwinder, a drainer this close is taken to be on the same stack.
const LIKELY: usize = 64 << 10;
/// Stack that a look at the call stack uses, and so shows to be ours.
const SLACK: usize = 1 << 10;

/// The call stack has shown that `span` lies beneath the drainer whose frame ends at `frame`.
#[derive(Clone, Copy)]
struct Proof {
    span: Span,
    frame: usize,
    queue: Queue,
}

per_thread! {
    /// Where a destructor runs with no further thought: the roomy part of the thread's stack, or
    /// at most a budget. Either way recursion leaves it in time, however stale it is.
    static CLEAR: Cell<Span> = Cell::new(Span::EMPTY);
    /// The address of the drainer that last started an object on this thread.
    static LATEST: Cell<usize> = Cell::new(0);
    /// Head starts and drainers that began on this thread, less those that ended on it. `None` until
    /// one has, since a fiber may come to a new thread in the middle of a destruction.
    static UNFINISHED: Cell<Option<usize>> = Cell::new(None);
    static PROOF: Cell<Option<Proof>> = Cell::new(None);
}

/// Calls `finish(object)`, now or, if `may_wait`, before an enclosing call of this function returns.
///
/// # Safety
/// That call is sound at any such time.
#[inline(always)]
pub(crate) unsafe fn run(object: NonNull<u8>, finish: Finish, may_wait: bool) {
    let here = stack::address();
    // SAFETY: the caller's promise.
    unsafe {
        if CLEAR.with(Cell::get).contains(here) {
            finish(object).resume();
        } else {
            run_with_care(object, finish, may_wait, here).resume();
        }
    }
}

/// # Safety
/// As for [`run`], whose frame `here` is in.
#[cold]
#[inline(never)]
unsafe fn run_with_care(
    object: NonNull<u8>,
    finish: Finish,
    may_wait: bool,
    here: usize,
) -> Outcome {
    // SAFETY: the caller's promise.
    unsafe { follow(plan(here, may_wait), object, finish, here) }
}

/// Calls `release` at once, under the same guard as a destructor. It is for a release that has to
/// work in place, and so cannot be queued as it is.
///
/// The argument says whether a destructor would have had to wait. If so, `release` must not recurse:
/// it moves what it gives up into an object and drops that. A panic goes on as from any drop.
#[inline(always)]
pub fn guarded(release: impl FnOnce(bool)) {
    let here = stack::address();
    if CLEAR.with(Cell::get).contains(here) {
        release(false);
    } else {
        guarded_with_care(&mut Some(release), here);
    }
}

#[cold]
#[inline(never)]
fn guarded_with_care<F: FnOnce(bool)>(release: &mut Option<F>, here: usize) {
    unsafe fn call<F: FnOnce(bool), const WAIT: bool>(release: NonNull<u8>) -> Outcome {
        // SAFETY: it is the enclosing call's argument, which nothing else uses meanwhile.
        let release = unsafe { release.cast::<Option<F>>().as_mut() };
        Outcome::of(|| release.take().expect("it is called once")(WAIT))
    }
    let (plan, finish): (_, Finish) = match plan(here, true) {
        Plan::Wait(_) => (Plan::Nest, call::<F, true>),
        plan => (plan, call::<F, false>),
    };
    // SAFETY: no other plan than `Wait` makes the call after `follow` has returned.
    unsafe { follow(plan, NonNull::from(release).cast(), finish, here) }.resume();
}

/// # Safety
/// `finish(object)` is sound now and, if the plan is to wait, as for [`run`].
#[inline(always)]
unsafe fn follow(plan: Plan, object: NonNull<u8>, finish: Finish, here: usize) -> Outcome {
    // SAFETY: the caller's promise. A queue belongs to an enclosing call.
    unsafe {
        match plan {
            Plan::Wait(queue) if queue.push(object, finish) => Outcome::FINE,
            // With no memory for the queue, recursion is the best that is left.
            Plan::Wait(_) | Plan::Nest => finish(object),
            Plan::HeadStart => (finish(object), end()).0,
            // The call stack must show this very function, and not a copy made for one caller.
            Plan::Drain => black_box(drain as unsafe fn(_, _, _) -> _)(object, finish, here),
        }
    }
}

enum Plan {
    Nest,
    HeadStart,
    Drain,
    Wait(Queue),
}

#[inline(never)]
fn plan(here: usize, may_wait: bool) -> Plan {
    if let Some(roomy) = stack::roomy_part(here) {
        CLEAR.with(|clear| clear.set(roomy));
        return Plan::Nest;
    }
    if UNFINISHED.with(Cell::get) == Some(0) {
        begin();
        CLEAR.with(|clear| clear.set(Span::below(here, HEAD_START)));
        return Plan::HeadStart;
    }
    plan_by_marks(here, may_wait)
}

#[inline(never)]
fn plan_by_marks(here: usize, may_wait: bool) -> Plan {
    let latest = || Some(LATEST.with(Cell::get)).filter(|&at| marks::is_set(at));
    let above = marks::nearest(Span::above(here, NEAR))
        .or_else(|| latest().filter(|&at| Span::above(here, FAR).contains(at)));
    let Some(drainer) = above else { return Plan::Drain };
    let budget = budget_beneath(drainer);
    if budget.contains(here) {
        CLEAR.with(|clear| clear.set(budget));
        return Plan::Nest;
    }
    if may_wait {
        return queue_above(here, drainer).map_or(Plan::Drain, Plan::Wait);
    }
    // A chain that cannot wait keeps a drainer near for what can, but displaces no hint to one.
    if (BUDGET..NEAR).contains(&(drainer - here)) { Plan::Drain } else { Plan::Nest }
}

fn budget_beneath(drainer: usize) -> Span {
    Span::below(drainer, stack::left_at(drainer).map_or(BUDGET, |left| BUDGET.min(left / 4)))
}

/// The queue of the drainer that was marked at `mark`, if this call is really nested in it.
fn queue_above(here: usize, mark: usize) -> Option<Queue> {
    if let Some(Proof { span, frame, queue }) = PROOF.with(Cell::get) {
        if span.contains(here) && queue.serves(frame) {
            return Some(queue);
        }
    }
    let on_own_stack = stack::left_at(here).is_some() && stack::left_at(mark).is_some();
    let reach = if mark - here <= NEAR { NEAR } else { 2 * FAR };
    // Some fibers show their parent's frames, and the gap between the two stacks looks like one
    // large frame. Recursion through large frames shows a second drainer.
    let gapless = on_own_stack || reach == NEAR;
    let count = if gapless { 1 } else { 2 };
    let frame = match callers::find(drain as *const (), count, Span::above(here, reach)) {
        Answer::Found(frame) => frame,
        Answer::Absent => return None,
        Answer::Unknown => {
            // The first frame of a fiber often has no table, so that proves nothing on its stack.
            let likely = on_own_stack || (!cfg!(tallyrc_unwinder) && mark - here <= LIKELY);
            (likely && marks::is_ours(mark)).then_some(mark)?
        }
    };
    let queue = Queue::of(frame)?;
    let span = Span::between(here.saturating_sub(SLACK), frame);
    PROOF.with(|proof| proof.set(gapless.then_some(Proof { span, frame, queue })));
    Some(queue)
}

/// Destroys `object`, and then whatever was queued beneath this call.
///
/// # Safety
/// `finish(object)` is sound now, and `here` is in the frame that asked for the plan.
#[inline(never)]
unsafe fn drain(object: NonNull<u8>, finish: Finish, here: usize) -> Outcome {
    let backlog = open_backlog(Span::between(stack::address(), here + 1));
    let mut outcome = Outcome::FINE;
    let mut next = Some((object, finish));
    begin();
    while let Some((object, finish)) = next {
        start_budget(here);
        // SAFETY: the promise made to `run` with this object.
        outcome = outcome.and(unsafe { finish(object) });
        next = backlog.next();
    }
    marks::clear(here);
    end();
    outcome
}

#[inline(never)]
fn open_backlog(frame: Span) -> Backlog {
    // A proof about this place is about an earlier drainer, whose stack may have been another size.
    PROOF.with(|proof| proof.set(proof.get().filter(|proof| !frame.contains(proof.frame))));
    Backlog::new(frame)
}

#[inline(never)]
fn start_budget(drainer: usize) {
    marks::set(drainer);
    LATEST.with(|latest| latest.set(drainer));
    CLEAR.with(|clear| clear.set(budget_beneath(drainer)));
}

#[inline(never)]
fn begin() {
    UNFINISHED.with(|count| count.set(Some(count.get().unwrap_or(0).saturating_add(1))));
}

#[inline(never)]
fn end() {
    UNFINISHED.with(|count| count.set(count.get().map(|count| count.saturating_sub(1))));
    CLEAR.with(|clear| clear.set(Span::EMPTY));
}
