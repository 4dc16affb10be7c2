//! The edges that a pass has recorded, and what follows from them. It knows nothing of objects.

#![forbid(unsafe_code)]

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

const UNVISITED: u32 = 0;
/// The rank of a vertex whose group is known.
const GROUPED: u32 = u32::MAX;

struct Vertex {
    edges: Range<u32>,
    in_degree: u32,
    /// The earliest visit that it is known to reach, in the search for groups.
    rank: u32,
    fate: Fate,
    reaches_a_cycle: bool,
}

/// A vertex on the search's path.
struct Visit {
    vertex: u32,
    next_edge: u32,
    rank: u32,
}

#[derive(Default)]
pub(super) struct Graph {
    vertices: Vec<Vertex>,
    /// The targets, in the order of their sources.
    edges: Vec<u32>,
    /// Vertices whose fate their successors have not yet had.
    raised: Vec<u32>,
    path: Vec<Visit>,
    /// Visited vertices whose group is not yet known.
    open: Vec<u32>,
    visits: u32,
    next_start: u32,
    /// The members of all groups, successors first, and where each group starts.
    members: Vec<u32>,
    groups: Vec<u32>,
}

impl Graph {
    #[inline]
    pub(super) fn add_vertex(&mut self) {
        let (rank, fate) = (UNVISITED, Fate::Garbage);
        self.vertices.push(Vertex {
            edges: 0..0,
            in_degree: 0,
            rank,
            fate,
            reaches_a_cycle: false,
        });
    }

    /// Has the edges that are added from now on start at `source`.
    #[inline]
    pub(super) fn start_edges(&mut self, source: usize) {
        self.vertices[source].edges = self.edges.len() as u32..self.edges.len() as u32;
    }

    /// An edge that there is no room for is left out, which makes its target live.
    #[inline]
    pub(super) fn add_edge(&mut self, source: usize, target: usize) {
        if self.edges.len() < u32::MAX as usize {
            self.edges.push(target as u32);
            self.vertices[source].edges.end += 1;
            self.vertices[target].in_degree += 1;
        }
    }

    #[inline]
    pub(super) fn in_degree(&self, vertex: usize) -> u32 {
        self.vertices[vertex].in_degree
    }

    #[inline]
    pub(super) fn fate(&self, vertex: usize) -> Fate {
        self.vertices[vertex].fate
    }

    /// Gives a vertex at least this fate. Its successors have it after [`spread`](Self::spread).
    #[inline]
    pub(super) fn raise(&mut self, vertex: usize, fate: Fate) {
        if self.vertices[vertex].fate < fate {
            self.vertices[vertex].fate = fate;
            self.raised.push(vertex as u32);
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

    /// Sorts the vertices that are not live into strongly connected groups, by Tarjan's search. It
    /// leaves out those that reach no cycle, since counting frees them.
    pub(super) fn find_groups(&mut self, budget: &mut Budget<'_>) -> Option<()> {
        loop {
            budget.step()?;
            let Some(visit) = self.path.last_mut() else {
                match self.vertices.get(self.next_start as usize) {
                    None => return Some(()),
                    Some(start) if start.is_to_visit() => self.visit(self.next_start),
                    Some(_) => self.next_start += 1,
                }
                continue;
            };
            let source = visit.vertex as usize;
            if visit.next_edge == self.vertices[source].edges.end {
                let rank = visit.rank;
                self.path.pop();
                self.leave(source, rank);
                continue;
            }
            let target = self.edges[visit.next_edge as usize];
            let Vertex { rank, fate, reaches_a_cycle, .. } = self.vertices[target as usize];
            if self.vertices[target as usize].is_to_visit() {
                // The edge comes up again after that visit.
                self.visit(target);
                continue;
            }
            visit.next_edge += 1;
            if fate != Fate::Live {
                let source = &mut self.vertices[source];
                source.rank = source.rank.min(rank);
                source.reaches_a_cycle |= reaches_a_cycle || rank != GROUPED;
            }
        }
    }

    #[inline]
    fn visit(&mut self, vertex: u32) {
        self.visits += 1;
        let visited = &mut self.vertices[vertex as usize];
        visited.rank = self.visits;
        self.path.push(Visit { vertex, next_edge: visited.edges.start, rank: self.visits });
        self.open.push(vertex);
    }

    /// A vertex that reaches none visited earlier closes a group.
    #[inline]
    fn leave(&mut self, vertex: usize, rank: u32) {
        if self.vertices[vertex].rank != rank {
            return;
        }
        let matters = self.vertices[vertex].reaches_a_cycle;
        if matters {
            self.groups.push(self.members.len() as u32);
        }
        while let Some(member) = self.open.pop() {
            self.vertices[member as usize].rank = GROUPED;
            if matters {
                self.members.push(member);
            }
            if member as usize == vertex {
                break;
            }
        }
    }

    /// The members of the first group that has not been dropped. Its predecessors all have been.
    #[inline]
    pub(super) fn group(&self) -> Option<&[u32]> {
        self.groups.last().map(|&start| &self.members[start as usize..])
    }

    #[inline]
    pub(super) fn drop_group(&mut self) {
        if let Some(start) = self.groups.pop() {
            self.members.truncate(start as usize);
        }
    }

    /// The other lists are empty at the end of a pass.
    pub(super) fn clear(&mut self) {
        self.vertices.clear();
        self.edges.clear();
        (self.visits, self.next_start) = (0, 0);
    }

    /// The vertices and edges that it has room for.
    pub(super) fn capacity(&self) -> usize {
        self.vertices.capacity() + self.edges.capacity() / 8
    }
}

impl Vertex {
    #[inline]
    fn is_to_visit(&self) -> bool {
        self.rank == UNVISITED && self.fate != Fate::Live
    }
}
