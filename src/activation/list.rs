//! The clean-up list: doubly linked, with its nodes from the recycle bins.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::bins;
use crate::local::unwind::Outcome;

#[repr(C)]
pub(crate) struct Node {
    /// First, so that a node can stand for the handle in it.
    object: NonNull<u8>,
    release: unsafe fn(NonNull<u8>),
    older: Option<NonNull<Node>>,
    newer: Option<NonNull<Node>>,
}

const _: () = assert!(size_of::<Node>() == bins::ENTRY_LAYOUT.size());

/// Nodes do not point back at the list, so it can move.
pub(crate) struct List {
    newest: Cell<Option<NonNull<Node>>>,
}

impl List {
    pub(super) const fn new() -> Self {
        Self { newest: Cell::new(None) }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.newest.get().is_none()
    }

    /// `None` if there is no memory, in which case nothing will be released.
    ///
    /// # Safety
    /// `release(object)` is sound when the activation ends.
    #[inline]
    pub(crate) unsafe fn push(
        &self,
        object: NonNull<u8>,
        release: unsafe fn(NonNull<u8>),
    ) -> Option<NonNull<Node>> {
        let node = bins::allocate_entry()?.cast();
        let older = self.newest.replace(Some(node));
        // SAFETY: the block fits a node, and the nodes on the list are live.
        unsafe {
            node.write(Node { object, release, older, newer: None });
            if let Some(older) = older {
                (*older.as_ptr()).newer = Some(node);
            }
        }
        Some(node)
    }

    /// Takes an entry off without releasing it, and returns its object.
    ///
    /// # Safety
    /// The node is on this list.
    #[inline]
    pub(crate) unsafe fn cancel(&self, node: NonNull<Node>) -> NonNull<u8> {
        // SAFETY: the node and its neighbours are live, and nothing points to it afterwards.
        unsafe {
            let Node { object, older, newer, .. } = node.read();
            if let Some(older) = older {
                (*older.as_ptr()).newer = newer;
            }
            match newer {
                Some(newer) => (*newer.as_ptr()).older = older,
                None => self.newest.set(older),
            }
            bins::deallocate_entry(node.cast());
            object
        }
    }

    /// Releases every entry, newest first.
    #[inline(never)]
    pub(super) fn clear(&self) -> Outcome {
        let mut outcome = Outcome::FINE;
        while let Some(node) = self.newest.get() {
            // SAFETY: the node is on the list, and `push` was promised this call.
            outcome = outcome.and(Outcome::of(|| unsafe {
                let release = (*node.as_ptr()).release;
                release(self.cancel(node));
            }));
        }
        outcome
    }
}
