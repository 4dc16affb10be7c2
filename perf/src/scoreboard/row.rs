//! What a row of the scoreboard is: a workload, its contestants and its targets.

use serde::{Deserialize, Serialize};

use crate::harness::{Load, Workload};

/// A section of the scoreboard. They are shown in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Group {
    /// Counted pointers.
    Pointer,
    /// Shared mutable references.
    Slot,
    /// Lock-free structures.
    Lockfree,
    /// Whole programs and other people's data structures, with only the pointer type swapped.
    Real,
    /// Real workloads that also use activations.
    Activated,
    /// Synthetic patterns of allocation.
    Allocator,
    /// The field model.
    Fields,
    /// The cycle collector.
    Cycles,
    /// The C library.
    C,
    /// Memory and fixed costs.
    Memory,
    /// The same work at each thread count.
    Sweep,
}

impl Group {
    /// The first part of the names of its rows, and its heading.
    pub fn labels(self) -> (&'static str, &'static str) {
        match self {
            Self::Pointer => ("pointer", "Pointers"),
            Self::Slot => ("slot", "Slots"),
            Self::Lockfree => ("lockfree", "Lock-free structures"),
            Self::Real => ("real", "Real workloads, plain swap"),
            Self::Activated => ("real", "Real workloads, in activations"),
            Self::Allocator => ("allocator", "Allocator microbenchmarks"),
            Self::Fields => ("fields", "Field pipeline, against Arc of Vec"),
            Self::Cycles => ("cycles", "Cycles"),
            Self::C => ("c", "From C"),
            Self::Memory => ("memory", "Memory and fixed costs"),
            Self::Sweep => ("sweep", "Thread sweep"),
        }
    }
}

/// What a row's figures measure. Lower is better in each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    /// Time for one operation on each thread.
    Nanoseconds,
    /// Memory for one object.
    Bytes,
    /// Memory in all.
    Mebibytes,
    /// A cost at one size divided by the cost at another.
    Factor,
    /// The nanoseconds for which one operation held its thread up.
    Pause,
}

/// A level that a row should reach.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Target {
    /// The best of the peers' figures, divided by ours.
    Ratio {
        /// The contestants to beat.
        peers: Vec<String>,
        /// The least acceptable ratio.
        must: f64,
        /// The ratio aimed for.
        goal: Option<f64>,
    },
    /// The most that our own figure may be.
    AtMost(f64),
    /// The same, with a figure to aim for.
    Ceiling {
        /// The most that is acceptable.
        must: f64,
        /// The figure aimed for.
        goal: f64,
    },
    /// The most that our growth factor may be, after dividing out any growth of the peer's.
    Growth {
        /// The contestant whose growth is put down to the machine.
        peer: String,
        /// The limit.
        most: f64,
    },
}

/// One implementation of a row's workload.
#[derive(Clone)]
pub struct Contestant {
    /// The column heading.
    pub name: String,
    /// Whether its process runs on mimalloc.
    pub mimalloc: bool,
    /// The workload, specialised for it.
    pub run: Workload,
}

impl Contestant {
    /// A contestant on the system allocator.
    pub fn new(name: &str, run: Workload) -> Self {
        Self { name: name.into(), mimalloc: false, run }
    }
}

/// One line of the scoreboard.
#[derive(Clone)]
pub struct Row {
    /// Its section.
    pub group: Group,
    /// Its name, which filters match: `group/workload`.
    pub name: String,
    /// Another name that selects it, and that a saved scoreboard may have for it.
    pub alias: Option<&'static str>,
    /// What it measures.
    pub title: String,
    /// The unit of its figures.
    pub unit: Unit,
    /// The work in one sample.
    pub load: Load,
    /// tallyrc first, then the peers.
    pub contestants: Vec<Contestant>,
    /// What it should reach.
    pub targets: Vec<Target>,
    /// Whether it takes one sample unless told otherwise, being slow or not varying.
    pub once: bool,
    /// Whether a timed sample follows a shorter, untimed run on other objects.
    pub warm_up: bool,
    /// What its work is divided by in the run with no command, which has little time.
    pub abridgement: u64,
}

impl Row {
    /// A timed row of `count` repetitions on one thread.
    pub fn new(group: Group, name: &str, title: &str, count: u64, field: Vec<Contestant>) -> Self {
        Self {
            group,
            name: format!("{}/{name}", group.labels().0),
            alias: None,
            title: title.into(),
            unit: Unit::Nanoseconds,
            load: Load { count, threads: 1, size: 0 },
            contestants: field,
            targets: Vec::new(),
            once: false,
            warm_up: true,
            abridgement: 1,
        }
    }

    /// Its name, and its alias if it has one.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        [self.name.as_str()].into_iter().chain(self.alias)
    }

    pub(super) fn alias(mut self, alias: &'static str) -> Self {
        self.alias = Some(alias);
        self
    }

    pub(super) fn threads(mut self, threads: usize) -> Self {
        self.load.threads = threads;
        self
    }

    pub(super) fn size(mut self, size: usize) -> Self {
        self.load.size = size;
        self
    }

    pub(super) fn unit(mut self, unit: Unit) -> Self {
        self.unit = unit;
        self
    }

    /// Leaves out the warm-up, so that whatever a contestant has to learn is learnt on the clock.
    pub(super) fn cold(mut self) -> Self {
        self.warm_up = false;
        self
    }

    /// Makes this a row that takes one sample by default, and a part of its work if time is short.
    pub(super) fn slow(mut self, abridgement: u64) -> Self {
        (self.once, self.abridgement) = (true, abridgement);
        self.cold()
    }

    /// Makes this a row about memory, which takes one sample by default.
    pub(super) fn memory(mut self, unit: Unit) -> Self {
        self.once = true;
        self.unit(unit)
    }

    /// Enters the first peer a second time, on mimalloc.
    pub(super) fn and_mimalloc(mut self) -> Self {
        let peer = &self.contestants[1];
        let twin = Contestant { name: format!("{}+mi", peer.name), mimalloc: true, run: peer.run };
        self.contestants.insert(2, twin);
        self
    }

    pub(super) fn target(mut self, target: Target) -> Self {
        self.targets.push(target);
        self
    }

    pub(super) fn beat(self, peers: &[&str], must: f64, goal: impl Into<Option<f64>>) -> Self {
        let peers = peers.iter().map(|&peer| peer.into()).collect();
        self.target(Target::Ratio { peers, must, goal: goal.into() })
    }
}

impl Target {
    /// Whether the target is stated against this contestant.
    pub fn names(&self, contestant: &str) -> bool {
        match self {
            Self::Ratio { peers, .. } => peers.iter().any(|peer| peer == contestant),
            Self::Growth { peer, .. } => peer == contestant,
            Self::AtMost(_) | Self::Ceiling { .. } => false,
        }
    }
}
