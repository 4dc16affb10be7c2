//! The edges that a pass has recorded, and what follows from them. It knows nothing of objects.

#![forbid(unsafe_code)]

use std::mem;
use std::ops::Range;

use super::budget::Budget;

/// What is to become of a vertex. Each is at least that of every predecessor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(super) enum Fate {
    Garbage,
    /// Garbage that a finalizer can reach.
    Spared,
    Live,
}

/// Ends a list of vertices.
const NONE: u32 = u32::MAX;
/// The ranks of a vertex before the search for groups has come to it, and once its group is known.
const UNVISITED: u32 = 0;
const GROUPED: u32 = u32::MAX;

pub(super) struct Vertex<T> {
    pub(super) node: T,
    pub(super) in_degree: u32,
    /// Whether it can do without a vote (C5).
    pub(super) is_sealed: bool,
    /// Known once the groups are, for a vertex that is not live. Counting frees those that reach none.
    pub(super) reaches_a_cycle: bool,
    fate: Fate,
    edges: Range<u32>,
    /// For the search: the earliest visit that it is known to reach, and whether that is its own.
    rank: u32,
    is_root: bool,
    /// The vertex before it on the search's path, and the edge from which that one goes on.
    parent: (u32, u32),
    /// The vertex before it among those that have been visited and have no group yet.
    earlier: u32,
}

impl<T> Vertex<T> {
    #[inline(always)]
    pub(super) fn fate(&self) -> Fate {
        self.fate
    }
}

/// Where the search for groups stands.
#[derive(Clone, Copy)]
struct Search {
    /// The end of the path, and its next edge. With no path, the next vertex to start from.
    vertex: u32,
    edge: u32,
    latest: u32,
    visits: u32,
}

impl Search {
    const START: Self = Self { vertex: NONE, edge: 0, latest: NONE, visits: 0 };
}

pub(super) struct Graph<T> {
    pub(super) vertices: Vec<Vertex<T>>,
    /// The targets, in the order of their sources, and how many of them have a source yet.
    edges: Vec<u32>,
    given: u32,
    /// Vertices whose fate their successors have not yet had.
    raised: Vec<u32>,
    needs_search: bool,
    search: Search,
    /// The members of all groups that are not sealed, successors first, and where each group starts.
    voters: Vec<u32>,
    groups: Vec<u32>,
}

impl<T> Default for Graph<T> {
    fn default() -> Self {
        let (vertices, edges, raised, voters, groups) = Default::default();
        Self {
            vertices,
            edges,
            given: 0,
            raised,
            needs_search: false,
            search: Search::START,
            voters,
            groups,
        }
    }
}

impl<T> Graph<T> {
    #[inline(always)]
    pub(super) fn add_vertex(&mut self, node: T) {
        self.vertices.push(Vertex {
            node,
            in_degree: 0,
            is_sealed: false,
            reaches_a_cycle: true,
            fate: Fate::Garbage,
            edges: 0..0,
            rank: UNVISITED,
            is_root: false,
            parent: (0, 0),
            earlier: 0,
        });
    }

    /// An edge that there is no room for is left out, which makes its target live.
    #[inline(always)]
    pub(super) fn add_edge(&mut self, target: usize) {
        if self.edges.len() < u32::MAX as usize {
            self.vertices[target].in_degree += 1;
            self.edges.push(target as u32);
        }
    }

    /// Makes a vertex the source of the edges that have been added since the last call.
    #[inline(always)]
    pub(super) fn end_edges(&mut self, source: usize) -> &mut T {
        let (end, source) = (self.edges.len() as u32, &mut self.vertices[source]);
        source.edges = mem::replace(&mut self.given, end)..end;
        &mut source.node
    }

    /// Gives a vertex at least this fate. Its successors have it after [`spread`](Self::spread).
    #[inline]
    pub(super) fn raise(&mut self, vertex: usize, fate: Fate) {
        if self.vertices[vertex].fate < fate {
            self.vertices[vertex].fate = fate;
            self.raised.push(vertex as u32);
        }
    }

    /// Raises to `Live` those of some vertices of which `is_live` says so.
    #[inline(always)]
    pub(super) fn find_live(
        &mut self,
        among: Range<usize>,
        is_live: impl Fn(&mut Vertex<T>) -> bool,
    ) {
        for (index, vertex) in among.clone().zip(&mut self.vertices[among]) {
            if is_live(vertex) && vertex.fate != Fate::Live {
                vertex.fate = Fate::Live;
                self.raised.push(index as u32);
            }
        }
    }

    /// Passes fates along the recorded edges, whatever the objects hold by now (C4).
    #[inline]
    pub(super) fn spread(&mut self, budget: &mut Budget<'_>) -> Option<()> {
        while let Some(&source) = self.raised.last() {
            budget.step()?;
            self.raised.pop();
            let Vertex { ref edges, fate, .. } = self.vertices[source as usize];
            for edge in edges.clone() {
                self.raise(self.edges[edge as usize] as usize, fate);
            }
        }
        Some(())
    }

    /// Looks among some vertices for a reason to search for groups. If each one that is not live is
    /// sealed and has an edge to another such, then none needs a vote and all reach a cycle.
    #[inline(never)]
    pub(super) fn survey(&mut self, among: Range<usize>) {
        let is_candidate = |vertex: &Vertex<T>| vertex.fate != Fate::Live;
        self.needs_search = self.needs_search
            || self.vertices[among].iter().filter(|vertex| is_candidate(vertex)).any(|vertex| {
                let targets = &self.edges[vertex.edges.start as usize..vertex.edges.end as usize];
                !(vertex.is_sealed
                    && targets.iter().any(|&it| is_candidate(&self.vertices[it as usize])))
            });
    }

    /// Sorts the vertices that are not live into strongly connected groups, by Tarjan's search.
    #[inline(never)]
    pub(super) fn find_groups(&mut self, budget: &mut Budget<'_>) -> Option<()> {
        if !self.needs_search {
            return Some(());
        }
        let (vertices, edges) = (&mut self.vertices[..], &self.edges[..]);
        let (mut at, mut steps) = (self.search, budget.steps(usize::MAX));
        while steps > 0 {
            steps -= 1;
            let target = match vertices.get(at.vertex as usize) {
                Some(source) if at.edge < source.edges.end => edges[at.edge as usize],
                Some(source) => {
                    let (left, parent) = (at.vertex, source.parent);
                    if source.is_root {
                        close_group(
                            vertices,
                            left,
                            &mut at.latest,
                            &mut self.voters,
                            &mut self.groups,
                        );
                    }
                    (at.vertex, at.edge) = parent;
                    left
                }
                None if at.edge as usize == vertices.len() => {
                    budget.give_back(steps);
                    return Some(());
                }
                None => at.edge,
            };
            let reached = &mut vertices[target as usize];
            let Vertex { rank, fate, reaches_a_cycle, .. } = *reached;
            if fate != Fate::Live && rank == UNVISITED {
                at.visits += 1;
                (reached.rank, reached.is_root, reached.reaches_a_cycle) = (at.visits, true, false);
                reached.parent = (at.vertex, at.edge);
                reached.earlier = mem::replace(&mut at.latest, target);
                (at.vertex, at.edge) = (target, reached.edges.start);
                continue;
            }
            at.edge += 1;
            if let Some(source) =
                vertices.get_mut(at.vertex as usize).filter(|_| fate != Fate::Live)
            {
                source.reaches_a_cycle |= reaches_a_cycle | (rank != GROUPED);
                if rank < source.rank {
                    (source.rank, source.is_root) = (rank, false);
                }
            }
        }
        self.search = at;
        None
    }

    /// Where the first group's voters are. Its predecessors have all been dropped.
    #[inline]
    pub(super) fn group(&self) -> Option<Range<usize>> {
        self.groups.last().map(|&start| start as usize..self.voters.len())
    }

    #[inline]
    pub(super) fn voter(&self, at: usize) -> usize {
        self.voters[at] as usize
    }

    #[inline]
    pub(super) fn drop_group(&mut self) {
        if let Some(start) = self.groups.pop() {
            self.voters.truncate(start as usize);
        }
    }

    /// The other lists are empty at the end of a pass.
    pub(super) fn clear(&mut self) {
        self.vertices.clear();
        self.edges.clear();
        (self.given, self.needs_search, self.search) = (0, false, Search::START);
    }

    /// The vertices and edges that it has room for.
    pub(super) fn capacity(&self) -> usize {
        self.vertices.capacity() + self.edges.capacity() / 8
    }
}

/// A `root`, which reaches no vertex visited earlier, and all those visited since make up a group.
#[inline(always)]
fn close_group<T>(
    vertices: &mut [Vertex<T>],
    root: u32,
    latest: &mut u32,
    voters: &mut Vec<u32>,
    groups: &mut Vec<u32>,
) {
    let start = voters.len();
    loop {
        let member = &mut vertices[*latest as usize];
        let index = mem::replace(latest, member.earlier);
        member.rank = GROUPED;
        if !member.is_sealed && member.reaches_a_cycle {
            voters.push(index);
        }
        if index == root {
            break;
        }
    }
    if voters.len() != start {
        groups.push(start as u32);
    }
}
