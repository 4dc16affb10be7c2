//! Cyclic graphs that threads rewire while they and others collect.
//!
//! Every node is checked whenever it is reached, and the whole graph at the end. Many operations
//! move a handle without counting, since that is what a collector is most likely to miss.

mod node;

use std::collections::HashSet;
use std::mem;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fastrand::Rng;
use node::{Node, REVIVED, Role, SMUGGLED, intact, reached};
use tallyrc::cycles::{Gc, GcSlot, GcWeak, collect, collect_step};

use super::common::{Mailbox, STEPS, Workload, pick};
use crate::stress::passes;

const BATCHES_IN_AN_ERA: u64 = 32;
const MOST_HELD: usize = 6;
const MOST_IN_A_CELL: usize = 4;
/// `collect` gives up on a pass that stands still for somewhat longer than this.
const STALL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Cycles {
    /// Whether edges also go in cells, which are locks.
    has_cells: bool,
    roots: [GcSlot<Node>; 4],
    weaks: [Mailbox<GcWeak<Node>>; 4],
    batches: AtomicU64,
    /// Whether a dead ring has outlasted a `collect`, and whether a stalled thread may explain it.
    has_missed: AtomicBool,
    has_stalled: AtomicBool,
}

/// One batch, and the handles that it holds.
struct Hand<'a> {
    shared: &'a Cycles,
    era: u64,
    held: Vec<Gc<Node>>,
    rng: &'a mut Rng,
}

impl Cycles {
    pub fn new(has_cells: bool) -> Self {
        Self { has_cells, ..Self::default() }
    }

    /// Visits all that the roots reach.
    fn check_all(&self) {
        let mut found: Vec<_> =
            self.roots.iter().chain(&REVIVED).filter_map(GcSlot::load).collect();
        let mut seen = HashSet::new();
        while let Some(handle) = found.pop() {
            if seen.insert(Gc::as_ptr(&handle)) {
                let node = intact(&handle);
                found.extend(node.slots.0.iter().filter_map(GcSlot::load));
                found.extend(node.cell.read().iter().cloned());
                found.extend(node.fixed.iter().map(|detour| reached(detour).target().clone()));
            }
        }
    }
}

impl Hand<'_> {
    fn hold(&mut self, node: Gc<Node>) {
        intact(&node);
        if self.held.len() == MOST_HELD {
            self.give();
        }
        self.held.push(node);
    }

    /// Takes a handle out of the hand, with no change to its count.
    fn give(&mut self) -> Option<Gc<Node>> {
        let index = self.rng.choice(0..self.held.len())?;
        Some(self.held.swap_remove(index))
    }

    /// A handle, moved or cloned, that a node of this era may point to.
    fn target(&mut self, era: u64) -> Option<Gc<Node>> {
        let node = self.give().filter(|node| intact(node).era == era)?;
        if self.rng.bool() {
            self.held.push(node.clone());
        }
        Some(node)
    }

    /// Returns the only handle from outside to a new ring.
    fn ring(&mut self, role: fn(&mut Rng) -> Role) -> Gc<Node> {
        let first = Node::new(self.era, role(self.rng), None, self.rng);
        let mut last = first.clone();
        for _ in 0..self.rng.u8(..4) {
            last = Node::new(self.era, role(self.rng), Some(last), self.rng);
        }
        pick(&intact(&first).slots.0, self.rng).store(last);
        first
    }

    fn step(&mut self) -> Option<Gc<Node>> {
        let Cycles { roots, weaks, has_cells, .. } = self.shared;
        match self.rng.u8(..32) {
            0 | 1 => Some(self.ring(Role::random)),
            2 => {
                let target = self.target(self.era);
                Some(Node::new(self.era, Role::random(self.rng), target, self.rng))
            }
            3..6 => pick(roots, self.rng).load(),
            6 | 7 => pick(roots, self.rng).swap(self.give()?),
            8 => {
                let weak = Box::new(Gc::downgrade(&self.give()?));
                pick(weaks, self.rng).put(weak)?.upgrade()
            }
            9 => {
                // Between the upgrades the node may be garbage, and a pass may be condemning it.
                let weak = Gc::downgrade(&self.give()?);
                for _ in 0..self.rng.u8(..8) {
                    passes::may_run_one(|| collect_step(self.rng.usize(1..8)));
                }
                let node = weak.upgrade();
                assert!(node.is_some() || weak.upgrade().is_none(), "a dead object came back");
                node
            }
            10 if self.rng.bool() => pick(&REVIVED, self.rng).take(),
            10 => pick(&REVIVED, self.rng).load(),
            11 => self.receive_smuggled(),
            choice => {
                let handle = self.give()?;
                let node = intact(&handle);
                let found = match choice {
                    ..20 if *has_cells => self.use_cell(node),
                    _ => self.use_slot(node),
                };
                // Otherwise what was found may be all that keeps the node.
                if self.rng.u8(..4) != 0 {
                    self.hold(handle);
                }
                found
            }
        }
    }

    fn use_slot(&mut self, node: &Node) -> Option<Gc<Node>> {
        let slot = pick(&node.slots.0, self.rng);
        match self.rng.u8(..10) {
            0..3 => slot.load(),
            3 => Some(reached(node.fixed.as_ref()?).target().clone()),
            4 => slot.take(),
            5 | 6 => slot.swap(self.target(node.era)?),
            7 => {
                slot.store(self.target(node.era));
                None
            }
            8 => {
                let seen = slot.load();
                let result =
                    slot.compare_exchange(seen.as_ref().map(intact), self.target(node.era));
                result.unwrap_or_else(|error| error.new)
            }
            _ => {
                // The edge moves to the far end of the node's other edge.
                let other = node.slots.0[1].load()?;
                pick(&intact(&other).slots.0, self.rng).swap(node.slots.0[0].take())
            }
        }
    }

    fn use_cell(&mut self, node: &Node) -> Option<Gc<Node>> {
        match self.rng.u8(..8) {
            0 | 1 => self.rng.choice(node.cell.read().iter()).cloned(),
            2 => node.cell.write().pop(),
            3 => {
                // An allocation under a guard, with an edge out of the cell meanwhile.
                let mut edges = node.cell.write();
                let target = edges.pop();
                edges.push(Node::new(node.era, Role::random(self.rng), target, self.rng));
                None
            }
            4 | 5 => {
                let target = self.target(node.era)?;
                let mut edges = node.cell.write();
                edges.push(target);
                (edges.len() > MOST_IN_A_CELL).then(|| edges.swap_remove(0))
            }
            _ => {
                let other = self.target(node.era)?;
                let mut cells = [&node.cell, &intact(&other).cell];
                // In order of address, so that two threads cannot wait for each other.
                cells.sort_by_key(|&cell| std::ptr::from_ref(cell));
                if !std::ptr::eq(cells[0], cells[1]) {
                    mem::swap(&mut *cells[0].write(), &mut *cells[1].write());
                }
                None
            }
        }
    }

    /// A smuggled handle is to a node that is whole and stays so, or to one that stays dead.
    fn receive_smuggled(&mut self) -> Option<Gc<Node>> {
        let slot = pick(&SMUGGLED, self.rng);
        let handle = if self.rng.bool() { slot.take() } else { slot.load() }?;
        if Gc::try_get(&handle).is_some() {
            return Some(handle);
        }
        assert!(Gc::downgrade(&handle).upgrade().is_none(), "a dead object was upgraded");
        let older = intact(self.held.last()?).relic.swap(handle)?;
        assert!(Gc::try_get(&older).is_none(), "a dead object came back");
        None
    }

    /// Whatever the other threads are doing, `collect` frees a dead ring and spares a live one.
    fn collect(&mut self) {
        let [dead, live] = [(); 2].map(|()| self.ring(|_| Role::Plain));
        let weak = Gc::downgrade(&dead);
        drop((dead, live.clone()));
        passes::may_run_one(collect);
        self.hold(live);
        if weak.upgrade().is_some() {
            self.shared.has_missed.store(true, Relaxed);
        }
    }
}

impl Workload for Cycles {
    fn batch(&self, rng: &mut Rng) {
        let (start, era) = (Instant::now(), self.batches.fetch_add(1, Relaxed) / BATCHES_IN_AN_ERA);
        // The others' passes are automatic.
        let takes_steps = rng.u8(..4) == 0;
        let collects_at = passes::is_time_to_collect(rng.u8(..32) == 0).then(|| rng.usize(..STEPS));
        let mut hand = Hand { shared: self, era, held: Vec::with_capacity(MOST_HELD + 1), rng };
        for step in 0..STEPS {
            if collects_at == Some(step) {
                hand.collect();
            } else if takes_steps && hand.rng.bool() {
                // Small budgets leave a pass half done while the graph changes.
                let most = 2 << hand.rng.u8(..8);
                passes::may_run_one(|| collect_step(hand.rng.usize(1..most)));
            }
            if let Some(node) = hand.step() {
                hand.hold(node);
            }
        }
        drop(hand);
        if start.elapsed() > STALL {
            self.has_stalled.store(true, Relaxed);
        }
    }

    fn has_locks(&self) -> bool {
        self.has_cells
    }

    fn finish(self: Box<Self>) -> usize {
        collect();
        self.check_all();
        let is_excused = !self.has_missed.load(Relaxed) || self.has_stalled.load(Relaxed);
        drop(self);
        // Each collection may revive or smuggle more, but a node does either only once.
        collect();
        while REVIVED.iter().chain(&SMUGGLED).filter_map(GcSlot::take).count() != 0 {
            collect();
        }
        assert!(is_excused, "a dead ring outlasted a call to `collect`");
        0
    }
}
