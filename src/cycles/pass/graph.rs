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
    is_sealed: bool,
}

/// Vertices that are judged together: one strongly connected group, or any number that are sealed.
#[derive(Clone, Copy)]
struct Group {
    start: u32,
    is_sealed: bool,
}

/// A vertex on the search's path.
#[derive(Clone, Copy)]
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
    given: u32,
    /// Vertices whose fate their successors have not yet had.
    raised: Vec<u32>,
    path: Vec<Visit>,
    /// Visited vertices whose group is not yet known.
    open: Vec<u32>,
    visits: u32,
    next_start: u32,
    /// The members of all groups, successors first.
    members: Vec<u32>,
    groups: Vec<Group>,
}

impl Graph {
    #[inline]
    pub(super) fn add_vertex(&mut self) {
        self.vertices.push(Vertex {
            edges: 0..0,
            in_degree: 0,
            rank: UNVISITED,
            fate: Fate::Garbage,
            reaches_a_cycle: false,
            is_sealed: false,
        });
    }

    /// Gives `source` the edges that have been added since its predecessor in the table had its own.
    #[inline]
    pub(super) fn end_edges(&mut self, source: usize) {
        let end = self.edges.len() as u32;
        self.vertices[source].edges = mem::replace(&mut self.given, end)..end;
    }

    /// An edge that there is no room for is left out, which makes its target live.
    #[inline]
    pub(super) fn add_edge(&mut self, target: usize) {
        if self.edges.len() < u32::MAX as usize {
            self.edges.push(target as u32);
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

    #[inline]
    pub(super) fn seal(&mut self, vertex: usize) {
        self.vertices[vertex].is_sealed = true;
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
        while let Some(visit) = self.path.pop() {
            self.search(visit, budget)?;
        }
        while let Some(start) = self.vertices.get(self.next_start as usize) {
            if start.is_to_visit() {
                let visit = self.visit(self.next_start);
                self.search(visit, budget)?;
            } else {
                budget.step()?;
            }
            self.next_start += 1;
        }
        Some(())
    }

    /// Goes on from the end of the path until the path is empty.
    #[inline(always)]
    fn search(&mut self, mut visit: Visit, budget: &mut Budget<'_>) -> Option<()> {
        loop {
            if budget.step().is_none() {
                self.path.push(visit);
                return None;
            }
            let source = visit.vertex as usize;
            let reached = if visit.next_edge == self.vertices[source].edges.end {
                self.leave(source, visit.rank);
                let Some(previous) = self.path.pop() else { return Some(()) };
                mem::replace(&mut visit, previous).vertex
            } else {
                let target = self.edges[visit.next_edge as usize];
                visit.next_edge += 1;
                if self.vertices[target as usize].is_to_visit() {
                    self.path.push(visit);
                    visit = self.visit(target);
                    continue;
                }
                target
            };
            let Vertex { rank, fate, reaches_a_cycle, .. } = self.vertices[reached as usize];
            if fate != Fate::Live {
                let source = &mut self.vertices[visit.vertex as usize];
                source.rank = source.rank.min(rank);
                source.reaches_a_cycle |= reaches_a_cycle || rank != GROUPED;
            }
        }
    }

    #[inline(always)]
    fn visit(&mut self, vertex: u32) -> Visit {
        self.visits += 1;
        self.open.push(vertex);
        let visited = &mut self.vertices[vertex as usize];
        visited.rank = self.visits;
        Visit { vertex, next_edge: visited.edges.start, rank: self.visits }
    }

    /// A vertex that reaches none visited earlier closes a group.
    #[inline(always)]
    fn leave(&mut self, vertex: usize, rank: u32) {
        if self.vertices[vertex].rank != rank {
            return;
        }
        let (start, mut is_sealed) = (self.members.len(), true);
        while let Some(member) = self.open.pop() {
            let closed = &mut self.vertices[member as usize];
            closed.rank = GROUPED;
            is_sealed &= closed.is_sealed;
            self.members.push(member);
            if member as usize == vertex {
                break;
            }
        }
        if !self.vertices[vertex].reaches_a_cycle {
            self.members.truncate(start);
        } else if !(is_sealed && self.groups.last().is_some_and(|last| last.is_sealed)) {
            self.groups.push(Group { start: start as u32, is_sealed });
        }
    }

    /// Where the members of the first group are, and whether it is sealed. Its predecessors have all
    /// been dropped.
    #[inline]
    pub(super) fn group(&self) -> Option<(Range<usize>, bool)> {
        self.groups.last().map(|group| (group.start as usize..self.members.len(), group.is_sealed))
    }

    #[inline]
    pub(super) fn member(&self, at: usize) -> usize {
        self.members[at] as usize
    }

    #[inline]
    pub(super) fn drop_group(&mut self) {
        if let Some(group) = self.groups.pop() {
            self.members.truncate(group.start as usize);
        }
    }

    /// The other lists are empty at the end of a pass.
    pub(super) fn clear(&mut self) {
        self.vertices.clear();
        self.edges.clear();
        (self.given, self.visits, self.next_start) = (0, 0, 0);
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
