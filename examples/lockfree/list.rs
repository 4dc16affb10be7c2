//! Harris's sorted list. Searches peek, so they touch no count.

use tallyrc::{Borrowed, Guard, Ref, Slot, Tag, pin};

/// The tag on a node's `next` says whether that node is still in the map.
const PRESENT: Tag = Tag::Zero;
const REMOVED: Tag = Tag::One;

/// A lock-free ordered map.
pub struct List<K, V> {
    head: Slot<Node<K, V>>,
}

struct Node<K, V> {
    key: K,
    value: V,
    next: Slot<Node<K, V>>,
}

/// Where a key is or belongs.
struct Position<'g, K, V> {
    link: &'g Slot<Node<K, V>>,
    /// What `link` held: the first node whose key is not smaller.
    node: Option<Borrowed<'g, Node<K, V>>>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for List<K, V> {
    fn default() -> Self {
        Self { head: Slot::empty() }
    }
}

impl<K: Ord + Send + Sync + 'static, V: Send + Sync + 'static> List<K, V> {
    /// The value of `key`, which stays readable under the guard even if it is removed.
    pub fn get<'g>(&'g self, key: &K, guard: &'g Guard) -> Option<&'g V> {
        let mut node = Borrowed::get(self.head.peek(guard)?);
        while node.key < *key {
            node = Borrowed::get(node.next.peek(guard)?);
        }
        (node.key == *key && node.next.peek_tagged(guard).1 == PRESENT).then_some(&node.value)
    }

    /// Adds an entry unless the key has one. Returns whether it did.
    pub fn insert(&self, key: K, value: V) -> bool {
        let guard = pin();
        let mut at = self.find(&key, &guard);
        if at.node.is_some_and(|node| node.key == key) {
            return false;
        }
        let mut new = Ref::new(Node { key, value, next: Slot::new(at.node.map(Borrowed::to_ref)) });
        while let Err(error) =
            at.link.compare_and_store((at.node.as_deref(), PRESENT), new, PRESENT)
        {
            new = error.new.expect("a failure gives the node back");
            at = self.find(&new.key, &guard);
            if at.node.is_some_and(|node| node.key == new.key) {
                return false;
            }
            let unpublished = Ref::get_mut(&mut new).expect("the node is unpublished");
            unpublished.next.set(at.node.map(Borrowed::to_ref));
        }
        true
    }

    /// Removes the entry of `key` and returns its value, which stays readable under the guard.
    pub fn remove<'g>(&'g self, key: &K, guard: &'g Guard) -> Option<&'g V> {
        loop {
            let at = self.find(key, guard);
            let node = Borrowed::get(at.node.filter(|node| node.key == *key)?);
            let next = node.next.peek(guard);
            // The tag is the removal. It also makes every later insertion after this node fail.
            if node.next.compare_and_tag((next.as_deref(), PRESENT), REMOVED) {
                if !relink(at.link, at.node, next) {
                    self.find(key, guard);
                }
                return Some(&node.value);
            }
        }
    }

    /// Finds the position of `key`, and unlinks the run of removed nodes just before it.
    fn find<'g>(&'g self, key: &K, guard: &'g Guard) -> Position<'g, K, V> {
        loop {
            let mut link = &self.head;
            let mut linked = link.peek(guard);
            let mut node = linked;
            let mut skipped = false;
            while let Some(here) = node.map(Borrowed::get) {
                let (next, tag) = here.next.peek_tagged(guard);
                if tag == REMOVED {
                    skipped = true;
                } else if here.key < *key {
                    (link, linked, skipped) = (&here.next, next, false);
                } else {
                    break;
                }
                node = next;
            }
            if !skipped || relink(link, linked, node) {
                return Position { link, node };
            }
        }
    }
}

/// Points `link` at `to`, if it holds `from` and its own node is present. Nothing has to be retired
/// by hand: the nodes in between go with their last count.
fn relink<N: Send + Sync + 'static>(
    link: &Slot<N>,
    from: Option<Borrowed<'_, N>>,
    to: Option<Borrowed<'_, N>>,
) -> bool {
    link.compare_and_store((from.as_deref(), PRESENT), to.map(Borrowed::to_ref), PRESENT).is_ok()
}
