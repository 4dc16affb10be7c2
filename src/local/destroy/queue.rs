//! The objects that wait for a drainer.
//!
//! A queue is apart from its drainer's frame and thread, either of which may go while a fiber is
//! suspended. It is found by the address at which that frame ends, and made only when needed.
//!
//! Only the drainer and the calls nested in it use a queue's objects. They run one at a time, and
//! whoever moves a fiber to another thread orders what it did before. Other threads read only the
//! two labels, to see that the queue is not theirs. A label can match for them only once they have
//! taken over the stack, which is ordered after its last user's writes. So every access is Relaxed,
//! and the registry alone passes a record from one user to the next.

use std::cell::RefCell;
use std::ptr::NonNull;

use super::marks::this_thread;
use super::stack::Span;
use crate::local::unwind::Outcome;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, Record, Registry, global, keeping_errno};

/// Destroys an object and releases its block. It does not unwind.
pub(crate) type Finish = unsafe fn(NonNull<u8>) -> Outcome;

type Waiting = (NonNull<u8>, Finish);

#[derive(Default)]
struct Inbox {
    /// Where the drainer's frame ends, or zero.
    frame: AtomicUsize,
    /// The thread that last looked the queue up to add to it, or zero.
    thread: AtomicUsize,
    list: RefCell<List>,
}

#[derive(Default)]
struct List {
    objects: Vec<Waiting>,
    /// This many come first, with the next to go at their end. The rest are as they were pushed.
    sorted: usize,
}

// SAFETY: one stack at a time uses the list, as the module's comment explains.
unsafe impl Sync for Inbox {}

global! {
    static INBOXES: Registry<Inbox> = Registry::new();
}

/// Where drops beneath a drainer leave their objects.
#[derive(Clone, Copy)]
pub(super) struct Queue(&'static Record<Inbox>);

impl Queue {
    fn all_within(frames: Span) -> impl Iterator<Item = Self> {
        INBOXES.iter().filter(move |inbox| frames.contains(inbox.frame.load(Relaxed))).map(Self)
    }

    /// The queue of the enclosing drainer whose frame ends at `frame`. `None` if memory ran out.
    pub(super) fn of(frame: usize) -> Option<Self> {
        let found = Self::all_within(Span::between(frame, frame + 1)).next();
        let queue = found.or_else(|| INBOXES.claim(Inbox::default).map(Self))?;
        queue.label(frame, this_thread());
        Some(queue)
    }

    fn label(self, frame: usize, thread: usize) {
        self.0.frame.store(frame, Relaxed);
        self.0.thread.store(thread, Relaxed);
    }

    /// Whether the queue is still as [`of`](Self::of) gave it to this thread for `frame`.
    pub(super) fn serves(self, frame: usize) -> bool {
        self.0.frame.load(Relaxed) == frame && self.0.thread.load(Relaxed) == this_thread()
    }

    /// Returns false if memory ran out, or if the allocator is calling from within a `push`.
    pub(super) fn push(self, object: NonNull<u8>, finish: Finish) -> bool {
        let Ok(mut list) = self.0.list.try_borrow_mut() else { return false };
        let fits = keeping_errno(|| list.objects.try_reserve(1)).is_ok();
        if fits {
            list.objects.push((object, finish));
        }
        fits
    }

    /// Depth first, and siblings in the order they were dropped, as recursion would have it. With
    /// `None`, the queue is given up.
    fn pop(self) -> Option<Waiting> {
        let List { mut objects, sorted } = self.0.list.take();
        objects[sorted..].reverse();
        let next = objects.pop();
        if next.is_some() {
            self.0.list.replace(List { sorted: objects.len(), objects });
        } else {
            self.label(0, 0);
            self.0.release();
            keeping_errno(|| drop(objects));
        }
        next
    }
}

/// A drainer's side of its queue.
#[derive(Clone, Copy)]
pub(super) struct Backlog(Span);

impl Backlog {
    /// For a drainer that starts now. Its frame ends in `frame`, and no other's does.
    ///
    /// A queue that is there already was left by an earlier user of these addresses: an abandoned
    /// fiber, or a thread that `fork` did not copy. Another thread's objects may not be `Send`, so
    /// they leak. This thread's are taken on, for fibers that take turns on one stack by copying it.
    pub(super) fn new(frame: Span) -> Self {
        for queue in Queue::all_within(frame) {
            if queue.0.thread.load(Relaxed) != this_thread() {
                queue.label(0, 0);
            }
        }
        Self(frame)
    }

    #[inline(never)]
    pub(super) fn next(self) -> Option<Waiting> {
        Queue::all_within(self.0).find_map(Queue::pop)
    }
}
