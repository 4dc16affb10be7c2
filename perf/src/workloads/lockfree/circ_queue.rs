//! Michael and Scott's queue on circ, step for step like the example's.
//!
//! Every load is Acquire, and pairs with the Release in `exchange` that published the node.

use std::sync::atomic::Ordering::Acquire;

use circ::{AtomicRc, Rc, RcObject, Snapshot, cs};
use crossbeam_utils::CachePadded;

use super::circ_list::exchange;

pub struct Queue {
    head: CachePadded<AtomicRc<Node>>,
    tail: CachePadded<AtomicRc<Node>>,
}

struct Node {
    value: Option<u64>,
    next: AtomicRc<Node>,
}

// SAFETY: `next` is the node's only counted edge, and it is moved out.
unsafe impl RcObject for Node {
    fn pop_edges(&mut self, out: &mut Vec<Rc<Self>>) {
        out.push(self.next.take());
    }
}

impl Default for Queue {
    fn default() -> Self {
        let first = Rc::new_many(Node { value: None, next: AtomicRc::null() });
        let [head, tail] = first.map(|end| CachePadded::new(end.into()));
        Self { head, tail }
    }
}

impl Queue {
    pub fn push(&self, value: u64) {
        let [mut link, node] = Rc::new_many(Node { value: Some(value), next: AtomicRc::null() });
        let guard = &cs();
        loop {
            let tail = self.tail.load(Acquire, guard);
            let next = &tail.as_ref().expect("the ends are never empty").next;
            match exchange(next, Snapshot::null(), link, guard) {
                Ok(()) => {
                    _ = exchange(&self.tail, tail, node, guard);
                    return;
                }
                Err(unused) => {
                    link = unused;
                    _ = exchange(&self.tail, tail, next.load(Acquire, guard).counted(), guard);
                }
            }
        }
    }

    pub fn pop(&self) -> Option<u64> {
        let guard = &cs();
        loop {
            let head = self.head.load(Acquire, guard);
            let next = head.as_ref().expect("the ends are never empty").next.load(Acquire, guard);
            let value = next.as_ref()?.value;
            if exchange(&self.head, head, next.counted(), guard).is_ok() {
                return value;
            }
        }
    }
}
