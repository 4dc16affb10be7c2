//! Michael and Scott's queue.

use tallyrc::{Borrowed, Ref, Slot, Tag, pin};

/// A lock-free first-in, first-out queue.
pub struct Queue<T> {
    /// The node before the oldest value.
    head: End<T>,
    /// The last node or one before it. It owns a count, so it may even fall behind the head.
    tail: End<T>,
}

/// Aligned so that producers and consumers write different cache lines.
#[repr(align(128))]
struct End<T>(Slot<Node<T>>);

struct Node<T> {
    /// `None` only in the queue's very first node.
    value: Option<T>,
    next: Slot<Node<T>>,
}

impl<T: Send + Sync + 'static> Default for Queue<T> {
    fn default() -> Self {
        let first = Ref::new(Node { value: None, next: Slot::empty() });
        Self { head: End(Slot::new(first.clone())), tail: End(Slot::new(first)) }
    }
}

impl<T: Clone + Send + Sync + 'static> Queue<T> {
    /// Adds `value` at the back.
    pub fn push(&self, value: T) {
        let node = Ref::new(Node { value: Some(value), next: Slot::empty() });
        let mut link = Some(node.clone());
        let guard = pin();
        loop {
            let tail = self.tail.0.peek(&guard).expect("the ends are never empty");
            match tail.next.compare_and_store((None, Tag::Zero), link, Tag::Zero) {
                Ok(()) => {
                    // If this fails, another thread has moved the tail for us.
                    self.tail.advance(tail, Some(node));
                    return;
                }
                Err(error) => {
                    link = error.new;
                    self.tail.advance(tail, tail.next.load());
                }
            }
        }
    }

    /// A clone of the oldest value. Other threads may still be reading the original, which is
    /// dropped with its node, after the next `pop`.
    pub fn pop(&self) -> Option<T> {
        let guard = pin();
        loop {
            let head = self.head.0.peek(&guard).expect("the ends are never empty");
            let next = head.next.load()?;
            let value = next.value.clone();
            if self.head.advance(head, Some(next)) {
                return value;
            }
        }
    }
}

impl<T: Send + Sync + 'static> End<T> {
    /// Returns whether this end was still at `from`.
    #[inline]
    fn advance(&self, from: Borrowed<'_, Node<T>>, to: Option<Ref<Node<T>>>) -> bool {
        self.0.compare_and_store((Some(&from), Tag::Zero), to, Tag::Zero).is_ok()
    }
}
