//! The activations that C has open, as one tree per thread.
//!
//! C has no destructors, so the tree does their job: leaving an activation ends the scopes that a
//! `longjmp` or an early return left open in it, and a thread's exit ends all that it has. For the
//! same reason the nodes are on the heap and not in the caller's frames.

use std::alloc::Layout;
use std::cell::Cell;
use std::ffi::c_void;
use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use once_cell::race::OnceNonZeroUsize;
use tallyrc::{Activation, raw};

use crate::error::{
    Result, TALLY_ERROR_INVALID, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_WRONG_THREAD, fail, shield,
};
use crate::system::keeping_errno;

type Link = Cell<Option<Open>>;

struct Node {
    activation: Activation<'static>,
    /// Null while it is suspended. Other threads read it only to be refused, and a thread finds its
    /// own address only if it stored it, so it orders nothing.
    thread: AtomicPtr<Thread>,
    /// Set from the start of its end, so that callbacks cannot add to it or end it again.
    ending: Cell<bool>,
    parent: Option<Open>,
    newest_child: Link,
    older: Link,
    newer: Link,
}

struct Thread {
    newest_root: Link,
    watched: Cell<bool>,
}

thread_local! {
    static THREAD: Thread = const { Thread { newest_root: Cell::new(None), watched: Cell::new(false) } };
}

fn this_thread() -> *mut Thread {
    THREAD.with(ptr::from_ref).cast_mut()
}

/// A node that is allocated, and that no other thread uses.
#[derive(Clone, Copy)]
pub(super) struct Open(NonNull<Node>);

impl Open {
    fn node(&self) -> &Node {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn activation(&self) -> &Activation<'static> {
        &self.node().activation
    }

    pub(super) fn into_raw(self) -> *mut c_void {
        self.0.as_ptr().cast()
    }

    /// Checks that this thread may use a handle.
    ///
    /// # Safety
    /// `raw` came from `into_raw`, and its activation has not finished ending.
    #[inline]
    pub(super) unsafe fn from_raw(raw: NonNull<c_void>) -> Result<Self> {
        let open = Self(raw.cast());
        if open.node().thread.load(Relaxed) != this_thread() {
            Err(fail(TALLY_ERROR_WRONG_THREAD, "the activation is suspended or on another thread"))
        } else if open.node().ending.get() {
            Err(fail(TALLY_ERROR_INVALID, "the activation is already ending"))
        } else {
            Ok(open)
        }
    }

    #[inline]
    pub(super) fn enter(parent: Option<Self>) -> Result<Self> {
        watch_this_thread()?;
        let block = raw::allocate(Layout::new::<Node>())
            .ok_or_else(|| fail(TALLY_ERROR_NO_MEMORY, "no memory for an activation"))?;
        let node = Node {
            activation: Activation::enter(),
            thread: AtomicPtr::new(this_thread()),
            ending: Cell::new(false),
            parent,
            newest_child: Link::default(),
            older: Link::default(),
            newer: Link::default(),
        };
        // SAFETY: the block is new, and fits a node.
        unsafe { block.cast().write(node) };
        let open = Self(block.cast());
        open.link();
        Ok(open)
    }

    /// Runs `f` on the link to the newest of this node and its siblings.
    fn with_newest(self, f: impl FnOnce(&Link)) {
        match self.node().parent {
            Some(parent) => f(&parent.node().newest_child),
            None => THREAD.with(|thread| f(&thread.newest_root)),
        }
    }

    fn link(self) {
        self.with_newest(|newest| self.node().older.set(newest.replace(Some(self))));
        if let Some(older) = self.node().older.get() {
            older.node().newer.set(Some(self));
        }
    }

    fn unlink(self) {
        let (older, newer) = (self.node().older.take(), self.node().newer.take());
        if let Some(older) = older {
            older.node().newer.set(newer);
        }
        match newer {
            Some(newer) => newer.node().older.set(older),
            None => self.with_newest(|newest| newest.set(older)),
        }
    }

    /// Ends the open scopes, innermost and newest first, and then the activation.
    ///
    /// Callbacks may end any node that is not `ending`. That frees none on our path: those are all
    /// marked, and their ancestors no longer lead to them.
    #[inline]
    pub(super) fn leave(self) {
        let mut current = self;
        self.unlink();
        loop {
            current.node().ending.set(true);
            if let Some(child) = current.node().newest_child.get() {
                child.unlink();
                current = child;
                continue;
            }
            let parent = current.node().parent.filter(|_| current.0 != self.0);
            // SAFETY: nothing links to the node, and `from_raw` refuses it while callbacks run.
            unsafe {
                shield(|| drop(ptr::read(current.activation())));
                raw::deallocate(current.0.cast(), Layout::new::<Node>());
            }
            let Some(parent) = parent else { return };
            current = parent;
        }
    }

    /// Visits this node and every scope in it. `visit` must leave the tree as it is.
    fn for_each(self, mut visit: impl FnMut(&Node)) {
        let mut next = Some(self);
        while let Some(current) = next {
            visit(current.node());
            next = current.node().newest_child.get().or_else(|| {
                std::iter::successors(Some(current), |open| open.node().parent)
                    .take_while(|open| open.0 != self.0)
                    .find_map(|open| open.node().older.get())
            });
        }
    }

    pub(super) fn suspend(self) -> Result<()> {
        if self.node().parent.is_some() {
            return Err(fail(TALLY_ERROR_INVALID, "suspend the activation, not a scope in it"));
        }
        self.unlink();
        // Finalizers could change the tree, so hold them back until it is out of their reach.
        let _unsettled = Activation::enter();
        self.for_each(|node| {
            node.thread.store(ptr::null_mut(), Relaxed);
            // SAFETY: the node was on this thread; it cannot end before `resume`, and what C puts
            // on its list may be released on any thread.
            unsafe { node.activation.suspend() };
        });
        Ok(())
    }

    /// # Safety
    /// As for `from_raw`, and no other thread is suspending or resuming it.
    pub(super) unsafe fn resume(raw: NonNull<c_void>) -> Result<()> {
        let open = Self(raw.cast());
        if !open.node().thread.load(Relaxed).is_null() || open.node().parent.is_some() {
            return Err(fail(TALLY_ERROR_INVALID, "this is not a suspended activation"));
        }
        watch_this_thread()?;
        open.for_each(|node| {
            node.thread.store(this_thread(), Relaxed);
            // SAFETY: the whole tree was suspended.
            unsafe { node.activation.resume() };
        });
        open.link();
        Ok(())
    }
}

/// The values of our pthread key. The first round of key destructors belongs to the program, whose
/// own destructors may still leave its activations.
const FIRST_ROUND: usize = 1;
const SECOND_ROUND: usize = 2;

/// The key, plus one. Racing threads each make one and one wins, so `fork` never copies a held lock.
static KEY: OnceNonZeroUsize = OnceNonZeroUsize::new();

#[cold]
fn create_key() -> Result<NonZeroUsize> {
    let mut key = 0;
    // SAFETY: `key` is writable. tallyrc keeps this library mapped.
    if unsafe { libc::pthread_key_create(&mut key, Some(thread_exits)) } != 0 {
        return Err(fail(TALLY_ERROR_NO_MEMORY, "no pthread key is left for activations"));
    }
    let ours = NonZeroUsize::MIN.saturating_add(key as usize);
    let winner = KEY.get_or_init(|| ours);
    if winner != ours {
        // SAFETY: nobody else has seen this key.
        unsafe { libc::pthread_key_delete(key) };
    }
    Ok(winner)
}

fn set_key(round: usize) -> Result<()> {
    let key = KEY.get().map_or_else(create_key, Ok)?;
    // SAFETY: the key is never deleted, and its value is never read as a pointer.
    match unsafe { libc::pthread_setspecific((key.get() - 1) as _, ptr::without_provenance(round)) }
    {
        0 => Ok(()),
        _ => Err(fail(TALLY_ERROR_NO_MEMORY, "no memory for this thread's activations")),
    }
}

#[inline]
fn watch_this_thread() -> Result<()> {
    if !THREAD.with(|thread| thread.watched.get()) {
        keeping_errno(|| set_key(FIRST_ROUND))?;
        THREAD.with(|thread| thread.watched.set(true));
    }
    Ok(())
}

extern "C" fn thread_exits(round: *mut c_void) {
    THREAD.with(|thread| {
        let any_open = thread.newest_root.get().is_some();
        if any_open && round.addr() == FIRST_ROUND && set_key(SECOND_ROUND).is_ok() {
            return;
        }
        while let Some(root) = thread.newest_root.get() {
            root.leave();
        }
        thread.watched.set(false);
    });
}
