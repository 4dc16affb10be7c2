//! Random programs, against a graph whose reachable part is worked out afresh after each step.
//!
//! Passes go on in small steps between the program's own, so that every phase meets every change.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use tallyrc::cycles::{Gc, GcWeak, collect, collect_step};

use super::support::{Node, by_request};
use crate::support::{died, for_all};

/// Indices pick among the handles, or the weak handles, modulo their number.
#[derive(Clone, Debug)]
enum Step {
    New {
        has_finalizer: bool,
    },
    Clone(usize),
    Drop(usize),
    /// Moves the second handle into the first's slot, and drops or keeps what was there.
    Store(usize, usize, bool),
    Load(usize),
    Take(usize),
    Push(usize, usize),
    Pop(usize),
    /// Swaps the contents of two cells, which changes no count.
    SwapCells(usize, usize),
    /// Moves the edge in the slot of a handle's first child to the handle's own cell.
    Hoist(usize),
    Downgrade(usize),
    Upgrade(usize),
    CollectSome(usize),
    Collect,
}

fn step() -> impl Strategy<Value = Step> {
    let index = || 0..12usize;
    prop_oneof![
        4 => prop::bool::weighted(0.15).prop_map(|has_finalizer| Step::New { has_finalizer }),
        8 => index().prop_map(Step::Clone),
        5 => index().prop_map(Step::Drop),
        6 => (index(), index(), any::<bool>()).prop_map(|(a, b, keeps)| Step::Store(a, b, keeps)),
        2 => index().prop_map(Step::Load),
        2 => index().prop_map(Step::Take),
        6 => (index(), index()).prop_map(|(a, b)| Step::Push(a, b)),
        2 => index().prop_map(Step::Pop),
        2 => (index(), index()).prop_map(|(a, b)| Step::SwapCells(a, b)),
        2 => index().prop_map(Step::Hoist),
        2 => index().prop_map(Step::Downgrade),
        3 => index().prop_map(Step::Upgrade),
        14 => (1..8usize).prop_map(Step::CollectSome),
        1 => Just(Step::Collect),
    ]
}

#[derive(Default)]
struct Edges {
    next: Option<u32>,
    rest: Vec<u32>,
}

#[derive(Default)]
struct World {
    handles: Vec<Gc<Node>>,
    weak: Vec<(u32, GcWeak<Node>)>,
    /// The nodes that have not died.
    graph: BTreeMap<u32, Edges>,
    made: u32,
    /// Nodes that have been unreachable at some moment, whose weak handles may therefore be dead.
    lost: BTreeSet<u32>,
}

impl World {
    fn reachable(&self) -> BTreeSet<u32> {
        let (mut seen, mut open) =
            (BTreeSet::new(), Vec::from_iter(self.handles.iter().map(|it| it.id())));
        while let Some(id) = open.pop() {
            let edges = self.graph.get(&id).expect("a reachable node has died");
            if seen.insert(id) {
                open.extend(edges.next.iter().chain(&edges.rest));
            }
        }
        seen
    }

    fn edges(&mut self, id: u32) -> &mut Edges {
        self.graph.get_mut(&id).unwrap()
    }

    fn at(&self, index: usize) -> &Gc<Node> {
        &self.handles[index % self.handles.len()]
    }

    fn remove(&mut self, index: usize) -> Gc<Node> {
        self.handles.swap_remove(index % self.handles.len())
    }

    fn keep(&mut self, handle: Option<Gc<Node>>, expected: Option<u32>) {
        assert_eq!(handle.as_ref().map(|it| it.id()), expected);
        self.handles.extend(handle);
    }

    fn apply(&mut self, step: &Step) {
        match *step {
            Step::New { has_finalizer } => {
                self.made += 1;
                self.graph.insert(self.made, Edges::default());
                let finalizer =
                    |node: &Gc<Node>| node.rest.read().iter().for_each(|it| _ = it.id());
                self.handles.push(match has_finalizer {
                    true => Gc::with_finalizer(Node::new(self.made), finalizer),
                    false => Gc::new(Node::new(self.made)),
                });
            }
            Step::CollectSome(budget) => _ = collect_step(budget),
            Step::Collect => collect(),
            Step::Upgrade(index) if !self.weak.is_empty() => {
                let (id, weak) = &self.weak[index % self.weak.len()];
                let handle = weak.upgrade();
                assert!(handle.is_some() || self.lost.contains(id));
                self.handles.extend(handle);
            }
            Step::Store(..) | Step::Push(..) if self.handles.len() < 2 => (),
            _ if !self.handles.is_empty() => self.apply_to_handles(step),
            _ => (),
        }
    }

    fn apply_to_handles(&mut self, step: &Step) {
        match *step {
            Step::Clone(a) => self.handles.push(self.at(a).clone()),
            Step::Drop(a) => drop(self.remove(a)),
            Step::Store(a, b, keeps) => {
                let target = self.remove(b);
                let expected = self.edges(self.at(a).id()).next.replace(target.id());
                match keeps {
                    true => self.keep(self.at(a).next.swap(target), expected),
                    false => self.at(a).next.store(target),
                }
            }
            Step::Load(a) => self.keep(self.at(a).next.load(), self.graph[&self.at(a).id()].next),
            Step::Take(a) => {
                let expected = self.edges(self.at(a).id()).next.take();
                self.keep(self.at(a).next.take(), expected);
            }
            Step::Push(a, b) => {
                let target = self.remove(b);
                self.edges(self.at(a).id()).rest.push(target.id());
                self.at(a).rest.write().push(target);
            }
            Step::Pop(a) => {
                let (expected, popped) =
                    (self.edges(self.at(a).id()).rest.pop(), self.at(a).rest.write().pop());
                self.keep(popped, expected);
            }
            Step::SwapCells(a, b) if !Gc::ptr_eq(self.at(a), self.at(b)) => {
                std::mem::swap(&mut *self.at(a).rest.write(), &mut *self.at(b).rest.write());
                let (a, b) = (self.at(a).id(), self.at(b).id());
                let of_a = std::mem::take(&mut self.edges(a).rest);
                self.edges(a).rest = std::mem::replace(&mut self.edges(b).rest, of_a);
            }
            Step::Hoist(a) => {
                let child = self.at(a).rest.read().first().map(|it| (it.id(), it.next.take()));
                if let Some((child, Some(target))) = child {
                    assert_eq!(self.edges(child).next.take(), Some(target.id()));
                    self.edges(self.at(a).id()).rest.push(target.id());
                    self.at(a).rest.write().push(target);
                }
            }
            Step::Downgrade(a) => self.weak.push((self.at(a).id(), Gc::downgrade(self.at(a)))),
            _ => (),
        }
    }

    fn check(&mut self, is_collected: bool) {
        died().iter().for_each(|id| assert!(self.graph.remove(id).is_some(), "{id} died twice"));
        let reachable = self.reachable();
        let garbage =
            Vec::from_iter(self.graph.keys().copied().filter(|id| !reachable.contains(id)));
        assert!(!is_collected || garbage.is_empty(), "{garbage:?} are left");
        self.lost.extend((1..=self.made).filter(|id| !reachable.contains(id)));
    }
}

#[test]
fn nothing_reachable_dies_and_collect_leaves_nothing_else() {
    by_request(|| {
        for_all(1500, prop::collection::vec(step(), 0..160), |steps| {
            collect();
            died();
            let mut world = World::default();
            for step in &steps {
                world.apply(step);
                world.check(matches!(step, Step::Collect));
            }
            world.handles.clear();
            while collect_step(20) {}
            world.check(true);
        });
        let collected = tallyrc::stats().cycle_objects_collected;
        assert!(collected > 2000, "only {collected} objects were in cycles");
    });
}
