//! Nodes that record their deaths, and can be made to act when they are scanned or dropped.

use std::ops::ControlFlow;
use std::sync::Mutex;

use tallyrc::cycles::{Gc, GcCell, GcSlot, Trace, Tracer, collect, set_automatic};

use crate::support::{Probe, died, leak_free, sorted};

type Action = Box<dyn FnOnce(&Node) + Send>;

#[derive(Trace)]
pub struct Node {
    pub on_scan: OnScan,
    pub next: GcSlot<Node>,
    pub rest: GcCell<Vec<Gc<Node>>>,
    #[trace(skip)]
    on_drop: Mutex<Option<Action>>,
    #[trace(skip)]
    pub probe: Probe,
}

impl Node {
    pub fn new(id: u32) -> Self {
        let (on_scan, next, rest, on_drop) = Default::default();
        Self { on_scan, next, rest, on_drop, probe: Probe::new(id) }
    }

    pub fn id(&self) -> u32 {
        self.probe.id
    }

    pub fn on_drop(&self, action: impl FnOnce(&Node) + Send + 'static) {
        *self.on_drop.lock().unwrap() = Some(Box::new(action));
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Some(action) = self.on_drop.get_mut().unwrap().take() {
            action(self);
        }
    }
}

/// Runs a closure the next time that it is traced.
#[derive(Default)]
pub struct OnScan(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl OnScan {
    pub fn set(&self, action: impl FnOnce() + Send + 'static) {
        *self.0.lock().unwrap() = Some(Box::new(action));
    }
}

// SAFETY: it shows nothing.
unsafe impl Trace for OnScan {
    fn trace(&self, _: &mut Tracer<'_>) -> ControlFlow<()> {
        let action = self.0.lock().unwrap().take();
        action.into_iter().for_each(|action| action());
        ControlFlow::Continue(())
    }
}

pub fn node(id: u32) -> Gc<Node> {
    Gc::new(Node::new(id))
}

/// Links the nodes through their slots, the last to the first, and returns the first.
pub fn ring_of(nodes: impl IntoIterator<Item = Gc<Node>>) -> Gc<Node> {
    let mut nodes = nodes.into_iter();
    let first = nodes.next().unwrap();
    let last = nodes.fold(first.clone(), |last, node| (last.next.store(node.clone()), node).1);
    last.next.store(first.clone());
    first
}

pub fn ring(ids: impl IntoIterator<Item = u32>) -> Gc<Node> {
    ring_of(ids.into_iter().map(node))
}

/// The nodes that have died by the end of a `collect`.
pub fn collected() -> Vec<u32> {
    collect();
    sorted(died())
}

/// Runs a test in a process of its own, with automatic collection off. It must leave nothing behind
/// that one more `collect` does not free.
#[track_caller]
pub fn by_request(test: impl FnOnce()) {
    automatically(|| {
        set_automatic(false);
        test();
    });
}

#[track_caller]
pub fn automatically(test: impl FnOnce()) {
    leak_free(|| {
        test();
        collect();
    });
}
