//! The objects that wait for a drainer.
//!
//! A queue is apart from its drainer's frame and thread, either of which may go while a fiber is
//! suspended. It is found by the address at which that frame ends, and made only when needed.

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};

use super::Finish;
use super::stack::Span;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicUsize, Record, Registry, global, keeping_errno};

struct Waiting {
    object: NonNull<u8>,
    finish: Finish,
    next: *mut Waiting,
}

struct Inbox {
    /// Where the drainer's frame ends, or zero. Only code on that stack looks for the value.
    frame: AtomicUsize,
    newest: AtomicPtr<Waiting>,
}

global! {
    static INBOXES: Registry<Inbox> = Registry::new();
}

/// Where drops beneath a drainer leave their objects.
#[derive(Clone, Copy)]
pub(super) struct Queue(&'static Record<Inbox>);

impl Queue {
    fn within(frames: Span) -> Option<Self> {
        INBOXES.iter().find(|inbox| frames.contains(inbox.frame.load(Relaxed))).map(Self)
    }

    /// The queue of the running drainer whose frame ends at `frame`. `None` if memory ran out.
    pub(super) fn of(frame: usize) -> Option<Self> {
        Self::within(Span::between(frame, frame + 1)).or_else(|| {
            let empty =
                || Inbox { frame: AtomicUsize::new(0), newest: AtomicPtr::new(ptr::null_mut()) };
            let inbox = INBOXES.claim(empty)?;
            inbox.frame.store(frame, Relaxed);
            Some(Self(inbox))
        })
    }

    /// Whether the drainer at `frame` has yet to finish with this queue.
    pub(super) fn serves(self, frame: usize) -> bool {
        self.0.frame.load(Relaxed) == frame
    }

    /// Returns false if memory ran out.
    pub(super) fn push(self, object: NonNull<u8>, finish: Finish) -> bool {
        // SAFETY: the size is not zero.
        let entry = keeping_errno(|| unsafe { alloc::alloc(Layout::new::<Waiting>()) });
        let Some(entry) = NonNull::new(entry.cast::<Waiting>()) else { return false };
        let link = |next| {
            // SAFETY: the entry is ours until the exchange succeeds.
            unsafe { entry.write(Waiting { object, finish, next }) };
            Some(entry.as_ptr())
        };
        // Release: pairs with the swap in `Backlog::next`, publishing the entry.
        self.0.newest.fetch_update(Release, Relaxed, link).is_ok()
    }
}

/// What a drainer has taken from its queue and not yet destroyed.
pub(super) struct Backlog {
    /// The drainer's frame ends in here, and no other's does.
    frame: Span,
    first: *mut Waiting,
}

impl Backlog {
    pub(super) fn new(frame: Span) -> Self {
        Self { frame, first: ptr::null_mut() }
    }

    /// The next object: depth first, and siblings in the order they were dropped, as recursion
    /// would have it. With the first `None`, the queue is given up.
    #[inline(never)]
    pub(super) fn next(&mut self) -> Option<(NonNull<u8>, Finish)> {
        if let Some(Queue(inbox)) = Queue::within(self.frame) {
            // Acquire: pairs with `push`.
            let mut newest = inbox.newest.swap(ptr::null_mut(), Acquire);
            while !newest.is_null() {
                // SAFETY: `push` wrote the entry, and the swap made it ours.
                let older = unsafe { ptr::replace(&raw mut (*newest).next, self.first) };
                (self.first, newest) = (newest, older);
            }
            if self.first.is_null() {
                inbox.frame.store(0, Relaxed);
                inbox.release();
            }
        }
        let entry = NonNull::new(self.first)?;
        // SAFETY: `push` allocated the entry as a box would, and it leaves our list here.
        let Waiting { object, finish, next } =
            keeping_errno(|| *unsafe { Box::from_raw(entry.as_ptr()) });
        self.first = next;
        Some((object, finish))
    }
}
