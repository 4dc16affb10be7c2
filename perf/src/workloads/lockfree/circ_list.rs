//! Harris's list on circ, step for step like the example's.
//!
//! Every successful exchange is Release and every load Acquire: the pair publishes a node.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use circ::{AtomicRc, Guard, Rc, RcObject, Snapshot, cs};

/// The tag on the `next` of a node that is no longer in the map.
const REMOVED: usize = 1;

#[derive(Default)]
pub struct List {
    head: AtomicRc<Node>,
}

struct Node {
    key: u64,
    value: u64,
    next: AtomicRc<Node>,
}

// SAFETY: `next` is the node's only counted edge, and it is moved out.
unsafe impl RcObject for Node {
    fn pop_edges(&mut self, out: &mut Vec<Rc<Self>>) {
        out.push(self.next.take());
    }
}

/// Exchanges `from` for `to`, releasing the old value under the caller's guard.
#[inline]
pub(super) fn exchange<'g, T: RcObject>(
    link: &AtomicRc<T>,
    from: Snapshot<'g, T>,
    to: Rc<T>,
    guard: &'g Guard,
) -> Result<(), Rc<T>> {
    match link.compare_exchange(from, to, Release, Relaxed, guard) {
        Ok(old) => {
            old.finalize(guard);
            Ok(())
        }
        Err(error) => Err(error.desired),
    }
}

impl List {
    pub fn get<'g>(&'g self, key: &u64, guard: &'g Guard) -> Option<&'g u64> {
        let mut node = self.head.load(Acquire, guard).as_ref()?;
        while node.key < *key {
            node = node.next.load(Acquire, guard).as_ref()?;
        }
        (node.key == *key && node.next.load(Acquire, guard).tag() != REMOVED).then_some(&node.value)
    }

    pub fn insert(&self, key: u64, value: u64) -> bool {
        let guard = &cs();
        let mut spare = None;
        loop {
            let (link, next) = self.find(key, guard);
            if next.as_ref().is_some_and(|node| node.key == key) {
                return false;
            }
            let new = match spare {
                None => Rc::new(Node { key, value, next: next.counted().into() }),
                Some(new) => {
                    let unpublished: &Node = Rc::as_ref(&new).expect("the node is not null");
                    unpublished.next.store(next.counted(), Relaxed, guard);
                    new
                }
            };
            match exchange(link, next, new, guard) {
                Ok(()) => return true,
                Err(new) => spare = Some(new),
            }
        }
    }

    pub fn remove<'g>(&'g self, key: &u64, guard: &'g Guard) -> Option<&'g u64> {
        loop {
            let (link, found) = self.find(*key, guard);
            let node = found.as_ref().filter(|node| node.key == *key)?;
            let next = node.next.load(Acquire, guard).with_tag(0);
            if node.next.compare_exchange_tag(next, REMOVED, Release, Relaxed, guard).is_ok() {
                if exchange(link, found, next.counted(), guard).is_err() {
                    self.find(*key, guard);
                }
                return Some(&node.value);
            }
        }
    }

    /// The link before `key` and the node it holds, after unlinking removed nodes between them.
    fn find<'g>(&'g self, key: u64, guard: &'g Guard) -> (&'g AtomicRc<Node>, Snapshot<'g, Node>) {
        loop {
            let mut link = &self.head;
            let mut linked = link.load(Acquire, guard);
            let mut node = linked;
            while let Some(here) = node.as_ref() {
                let next = here.next.load(Acquire, guard);
                if next.tag() != REMOVED {
                    if here.key >= key {
                        break;
                    }
                    (link, linked) = (&here.next, next);
                }
                node = next.with_tag(0);
            }
            if linked.ptr_eq(node) || exchange(link, linked, node.counted(), guard).is_ok() {
                return (link, node);
            }
        }
    }
}
