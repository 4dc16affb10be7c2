//! Treiber's stack, on counted loads: it needs no guard, and a popped node dies at once.

use tallyrc::{Ref, Slot};

/// A lock-free last-in, first-out stack.
pub struct Stack<T> {
    top: Slot<Node<T>>,
}

#[derive(Clone)]
struct Node<T> {
    value: T,
    /// Fixed once the node is published, so it need not be a slot.
    below: Option<Ref<Node<T>>>,
}

impl<T: Send + Sync + 'static> Default for Stack<T> {
    fn default() -> Self {
        Self { top: Slot::empty() }
    }
}

impl<T: Clone + Send + Sync + 'static> Stack<T> {
    /// Puts `value` on top.
    pub fn push(&self, value: T) {
        let mut node = Ref::new(Node { value, below: None });
        loop {
            let top = self.top.load();
            Ref::get_mut(&mut node).expect("the node is unpublished").below = top.clone();
            match self.top.compare_exchange(top.as_deref(), node) {
                Ok(_) => return,
                Err(error) => node = error.new.expect("a failure gives the node back"),
            }
        }
    }

    /// Takes the top value. It is cloned only if another thread is still looking at its node.
    pub fn pop(&self) -> Option<T> {
        loop {
            // Our count keeps this address from being reused, so there is no ABA problem.
            let top = self.top.load()?;
            if self.top.compare_exchange(Some(&top), top.below.clone()).is_ok() {
                return Some(Ref::unwrap_or_clone(top).value);
            }
        }
    }
}
