//! The objects of the cyclic graphs, with their finalizers and destructors.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fastrand::Rng;
use tallyrc::cycles::{Gc, GcCell, GcSlot, Trace, Tracer, gc_dyn};

use crate::stress::ledger::{self, Witness};
use crate::stress::{passes, plant};

/// Where finalizers put the neighbours that they bring back.
pub static REVIVED: [GcSlot<Node>; 2] = [const { GcSlot::empty() }; 2];
/// Where destructors put handles to their neighbours, which may have died with them.
pub static SMUGGLED: [GcSlot<Node>; 2] = [const { GcSlot::empty() }; 2];

#[derive(Trace)]
pub struct Node {
    #[trace(skip)]
    witness: Witness,
    /// Edges join only nodes of one era, which bounds what the roots can reach.
    pub era: u64,
    #[trace(skip)]
    role: Role,
    is_finalized: AtomicBool,
    pub slots: Slots,
    pub cell: GcCell<Vec<Gc<Node>>>,
    /// An edge that never changes.
    pub fixed: Option<Gc<dyn Detour>>,
    /// A handle to a dead node, for passes to come across.
    pub relic: GcSlot<Node>,
}

/// What a node does at the end of its life.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// Its finalizer checks its neighbours.
    Inspector,
    /// Its finalizer also brings one back, and so perhaps itself.
    Reviver,
    /// Its destructor sends a neighbour's handle to other threads.
    Smuggler,
    /// Its destructor makes a new cycle.
    Breeder,
}

impl Role {
    pub fn random(rng: &mut Rng) -> Self {
        match rng.u8(..16) {
            0 => Self::Inspector,
            1 => Self::Reviver,
            2 | 3 => Self::Smuggler,
            4 => Self::Breeder,
            _ => Self::Plain,
        }
    }

    fn has_finalizer(self) -> bool {
        matches!(self, Self::Inspector | Self::Reviver)
    }
}

/// A trait object on the way from one node to another.
pub trait Detour {
    fn target(&self) -> &Gc<Node>;
}

#[derive(Trace)]
struct Via(Gc<Node>);

impl Detour for Via {
    fn target(&self) -> &Gc<Node> {
        &self.0
    }
}

/// A node's slots. Tracing them shows that this thread is in a pass.
#[derive(Default)]
pub struct Slots(pub [GcSlot<Node>; 2]);

// SAFETY: it shows its own slots once, unless a fault has been planted.
unsafe impl Trace for Slots {
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        passes::note_scan();
        (0..plant::times_to_trace()).try_for_each(|_| self.0.trace(tracer))
    }
}

impl Node {
    /// A node with a fixed edge to `target`, if there is one.
    pub fn new(era: u64, role: Role, target: Option<Gc<Self>>, rng: &mut Rng) -> Gc<Self> {
        passes::may_run_one(|| {
            let node = Self {
                witness: Witness::new(rng),
                era,
                role,
                is_finalized: AtomicBool::new(false),
                slots: Slots::default(),
                cell: GcCell::default(),
                fixed: target.map(|target| gc_dyn!(Via(target) => dyn Detour)),
                relic: GcSlot::empty(),
            };
            if role.has_finalizer() {
                Gc::with_finalizer(node, |node| node.finalize())
            } else {
                Gc::new(node)
            }
        })
    }

    /// It locks no cell, since it may run while this thread has a guard.
    fn finalize(&self) {
        // Automatic collection would swallow a panic.
        ledger::catching(|| {
            let name = self.witness.check();
            assert!(!self.is_finalized.swap(true, Relaxed), "node {name:#x} was finalized twice");
            for (slot, refuge) in self.slots.0.iter().zip(&REVIVED) {
                let neighbour = slot.load().inspect(|neighbour| _ = intact(neighbour));
                if self.role == Role::Reviver && neighbour.is_some() {
                    refuge.store(neighbour);
                }
            }
        });
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let name = self.witness.check();
        if *self.is_finalized.get_mut() != self.role.has_finalizer() {
            ledger::fail(format!("node {name:#x} died without its finalizer"));
        }
        match self.role {
            Role::Smuggler => {
                SMUGGLED[0].store(self.slots.0[0].load());
                SMUGGLED[1].store(self.cell.get_mut().pop().or_else(|| self.slots.0[1].take()));
            }
            Role::Breeder => {
                let child = Self::new(self.era, Role::Plain, None, &mut Rng::with_seed(name));
                child.slots.0[0].store(child.clone());
            }
            _ => (),
        }
    }
}

/// The value of an object that the caller has reached by live edges.
#[track_caller]
pub fn reached<T: ?Sized>(handle: &Gc<T>) -> &T {
    Gc::try_get(handle).expect("a reachable object was destroyed")
}

/// As [`reached`], and checks the payload.
#[track_caller]
pub fn intact(handle: &Gc<Node>) -> &Node {
    let node = reached(handle);
    node.witness.check();
    node
}
