//! Random object graphs. A batch copies a hand of roots that other threads hold too, plays with it,
//! and leaves it for the next, so that last drops, upgrades and uniqueness tests race.

use std::mem;

use fastrand::Rng;
use tallyrc::{Activation, Borrowed, Entry, HeaderSlice, Ref, Weak, activation, new_dyn, settle};

use super::common::{Mailbox, STEPS, Workload, pick};
use crate::stress::ledger::{Witness, mix};

const HAND: usize = 12;
/// Bounds what a root keeps alive.
const HIGHEST: u8 = 5;

pub struct Graphs {
    hands: [Mailbox<Hand>; 3],
    /// Leaves that every thread counts at once.
    commons: Vec<Ref<Node>>,
    /// How many of the first of those become permanent along the way.
    permanent: usize,
}

#[derive(Clone)]
struct Hand {
    roots: [Edge; HAND],
    watched: [WeakEdge; HAND / 2],
}

#[derive(Clone)]
struct Node {
    witness: Witness,
    height: u8,
    edges: [Option<Edge>; 2],
    back: WeakEdge,
}

/// A reference, and the name of its payload: a block that was reused too early has another.
#[derive(Clone)]
struct Edge(Object, u64);

#[derive(Clone, Default)]
struct WeakEdge(Weak<Node>, u64);

#[derive(Clone)]
enum Object {
    Node(Ref<Node>),
    Array(Ref<HeaderSlice<Witness, u64>>),
    Slice(Ref<[Witness]>),
    Text(Ref<str>),
    Closure(Ref<dyn Fn() -> u64 + Send + Sync>),
    Aligned(Ref<Aligned>),
}

#[repr(align(64))]
struct Aligned(Witness);

impl Node {
    fn leaf(rng: &mut Rng) -> Self {
        Self {
            witness: Witness::new(rng),
            height: 0,
            edges: [None, None],
            back: WeakEdge::default(),
        }
    }
}

impl Object {
    /// Checks the payload and returns its name.
    fn check(&self) -> u64 {
        match self {
            Self::Node(node) => node.witness.check(),
            Self::Array(array) => {
                let name = array.header.check();
                let intact =
                    array.slice.iter().all(|&word| word == name ^ array.slice.len() as u64);
                assert!(intact, "the elements of array {name:#x} are corrupt");
                name
            }
            Self::Slice(items) => items.iter().fold(0, |name, item| mix(name) ^ item.check()),
            Self::Text(text) => text.bytes().fold(0, |name, byte| mix(name) ^ u64::from(byte)),
            Self::Closure(closure) => closure(),
            Self::Aligned(value) => {
                assert!(Ref::as_ptr(value).is_aligned(), "an object is misaligned");
                value.0.check()
            }
        }
    }

    fn leaf(rng: &mut Rng) -> Self {
        let witness = Witness::new(rng);
        match rng.u8(..5) {
            0 => {
                let (name, len) = (witness.check(), rng.usize(..40));
                let words = std::iter::repeat_n(name ^ len as u64, len);
                Self::Array(Ref::from_header_and_iter(witness, words))
            }
            1 => Self::Slice((0..rng.u8(..5)).map(|_| Witness::new(rng)).collect()),
            2 => Self::Text(Ref::from(&"abcdefghijklmnopqrstuvwxyz"[rng.usize(..=26)..])),
            3 => Self::Closure(new_dyn!(move || witness.check() => dyn Fn() -> u64 + Send + Sync)),
            _ => Self::Aligned(Ref::new(Aligned(witness))),
        }
    }
}

impl Edge {
    fn to(object: Object) -> Self {
        let name = object.check();
        Self(object, name)
    }

    fn node(node: Ref<Node>) -> Self {
        Self::to(Object::Node(node))
    }

    /// Checks the edge, and returns its target if that is a node.
    fn follow(&self) -> Option<&Ref<Node>> {
        assert_eq!(self.0.check(), self.1, "an edge leads to another object");
        if let Object::Node(node) = &self.0 { Some(node) } else { None }
    }

    fn height(&self) -> u8 {
        self.follow().map_or(0, |node| node.height)
    }
}

impl WeakEdge {
    fn upgrade(&self) -> Option<Edge> {
        let Some(node) = self.0.upgrade() else {
            assert!(self.0.upgrade().is_none(), "a dead object came back");
            return None;
        };
        let edge = Edge(Object::Node(node), self.1);
        edge.follow();
        Some(edge)
    }
}

impl Graphs {
    pub fn new(rng: &mut Rng, permanents: bool) -> Self {
        let commons: Vec<_> = (0..4).map(|_| Ref::new(Node::leaf(rng))).collect();
        // One is marked, and the others become hot if threads contend for them.
        Ref::mark_hot(&commons[3]);
        Self { hands: Default::default(), commons, permanent: if permanents { 2 } else { 0 } }
    }

    fn step(&self, hand: &mut Hand, rng: &mut Rng) {
        let at = rng.usize(..HAND);
        if let Some(edge) = self.play(hand, at, rng) {
            hand.roots[at] = edge;
        }
    }

    /// Does one operation, which may give a new root for that place.
    fn play(&self, hand: &mut Hand, at: usize, rng: &mut Rng) -> Option<Edge> {
        let other = pick(&hand.roots, rng);
        match rng.u8(..20) {
            0 | 1 => Some(Edge::to(Object::leaf(rng))),
            2..6 => Some(Edge::node(hand.branch(rng))),
            6 | 7 => Some(other.clone()),
            8 | 9 => pick(&other.follow()?.edges, rng).clone(),
            10 => other.follow()?.back.upgrade(),
            11 | 12 => pick(&hand.watched, rng).upgrade(),
            13 => {
                hand.watched[at / 2] = WeakEdge(Ref::downgrade(other.follow()?), other.1);
                None
            }
            14 => {
                let index = rng.usize(..self.commons.len());
                if index < self.permanent && rng.u16(..1000) == 0 {
                    Ref::make_permanent(&self.commons[index]);
                }
                (0..4)
                    .map(|_| Edge::node(self.commons[index].clone()))
                    .fold(None, |_, last| Some(last))
            }
            15 => {
                Ref::mark_hot(other.follow()?);
                None
            }
            16 | 17 => {
                let Edge(Object::Node(node), name) = &mut hand.roots[at] else { return None };
                let node = if rng.bool() { Ref::make_mut(node) } else { Ref::get_mut(node)? };
                node.witness.rewrite();
                *name = node.witness.check();
                None
            }
            18 => {
                let root = mem::replace(&mut hand.roots[at], Edge::to(Object::leaf(rng)));
                let Object::Node(node) = root.0 else { return None };
                let node =
                    if rng.bool() { Ref::into_inner(node) } else { Ref::try_unwrap(node).ok() };
                Some(Edge::node(Ref::new(node?)))
            }
            _ => activation(|act| walk(act, other.follow()?.clone(), rng)),
        }
    }
}

impl Hand {
    /// A new node above some of the roots. Its weak edge leads to a watched node, or to itself.
    fn branch(&self, rng: &mut Rng) -> Ref<Node> {
        let edges = [(); 2].map(|()| pick(&self.roots, rng));
        let edges = edges.map(|edge| (edge.height() < HIGHEST).then(|| edge.clone()));
        let height = edges.iter().flatten().map(|edge| edge.height() + 1).max().unwrap_or(0);
        let node = Node { height, edges, ..Node::leaf(rng) };
        match rng.u8(..8) {
            0 => Ref::new_cyclic(|me| Node {
                back: WeakEdge(me.clone(), node.witness.check()),
                ..node
            }),
            1 | 2 => Ref::new(Node { back: pick(&self.watched, rng).clone(), ..node }),
            3 => Ref::new_scoped(node),
            _ => Ref::new(node),
        }
    }
}

/// Goes down a random path with a clean-up list for each level. It may bring a node back.
fn walk(act: &Activation<'_>, node: Ref<Node>, rng: &mut Rng) -> Option<Edge> {
    let (entry, scratch) = (act.track(node.clone()), act.alloc(Witness::new(rng)));
    let held = act.hold(node);
    let witness = Witness::new(rng);
    act.defer(move || _ = witness.check());
    let below = pick(&Borrowed::get(held).edges, rng).as_ref().and_then(Edge::follow);
    let found = below.and_then(|below| act.scope(|child| walk(child, below.clone(), rng)));
    scratch.check();
    match rng.u8(..8) {
        0 | 1 => return Some(Edge::node(Entry::into_ref(entry))),
        2 | 3 => Entry::release(entry),
        4 => settle(),
        _ => (),
    }
    held.witness.check();
    found
}

impl Workload for Graphs {
    fn batch(&self, rng: &mut Rng) {
        let mailbox = pick(&self.hands, rng);
        let mut hand = mailbox.take().unwrap_or_else(|| {
            let roots = [(); _].map(|()| Edge::to(Object::leaf(rng)));
            Box::new(Hand { roots, watched: Default::default() })
        });
        for step in 0..STEPS {
            if step % 32 == 0 {
                // Whoever takes this copy shares every root with us.
                if let Some(theirs) = mailbox.put(hand.clone()).filter(|_| rng.bool()) {
                    hand = theirs;
                }
            }
            self.step(&mut hand, rng);
        }
        if rng.u8(..64) == 0 {
            // Deep enough for its destruction to be queued.
            let chain = (0..500).fold(None, |below, _| {
                Some(Edge::node(Ref::new(Node { edges: [below, None], ..Node::leaf(rng) })))
            });
            drop(chain);
        }
        pick(&self.hands, rng).put(hand);
    }

    fn finish(self: Box<Self>) -> usize {
        drop(self.hands);
        for node in &self.commons[..self.permanent] {
            Ref::make_permanent(node);
            node.witness.excuse();
        }
        for node in &self.commons[self.permanent..] {
            assert_eq!(Ref::strong_count(node), 1, "a count is off after all its users have gone");
        }
        self.permanent
    }
}
