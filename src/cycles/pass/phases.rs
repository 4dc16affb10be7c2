//! The phases of a pass. The architecture page has the argument for them, as C1 to C8.

use std::mem;
use std::ops::Range;

use super::budget::Budget;
use super::graph::Fate;
use super::held::{Held, Node};
use super::walk::{Findings, Lists, Purpose, walk};
use crate::cycles::object::ballot::Ballot;
use crate::cycles::object::state::Duty;
use crate::cycles::object::words::Object;
use crate::local::unwind::Outcome;
use crate::sync::AtomicBool;
use crate::sync::Ordering::Relaxed;

/// Tables with room for more objects than this are freed after the pass.
const MOST_KEPT: usize = 1 << 13;

#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
enum Phase {
    #[default]
    Idle,
    /// Claims every suspect before any is scanned, so that a later decrement suspects it anew.
    Claim,
    /// Records the edges of each held object, and claims their targets.
    Scan,
    /// Finds the objects that are live by their own state.
    Judge,
    /// Finds those that are live since a cell of theirs has been written.
    Verify,
    Group,
    /// Condemns the members of the next group, predecessors first, and votes on it.
    Condemn,
    /// Gives each member the state that its fate calls for.
    Sentence,
    Finalize,
    /// Gives up the counts that kept the spared objects, which suspects them again.
    Return,
    Destroy,
    Release,
}

/// What a pass did.
#[derive(Clone, Copy, Default)]
pub(crate) struct Summary {
    pub(crate) scanned: usize,
    pub(crate) destroyed: usize,
    /// Objects that were kept for finalizers, and are suspects again.
    pub(crate) spared: usize,
    /// Whether some group got as far as a vote, and no further.
    pub(crate) aborted: bool,
    /// The steps that went into scanning live objects.
    pub(crate) wasted: usize,
}

#[derive(Default)]
pub(crate) struct Pass {
    phase: Phase,
    /// How far the phase has got in its list.
    at: usize,
    suspects: Vec<Object>,
    held: Held,
    lists: Lists,
    /// The nodes to destroy, and those kept for finalizers, with whether their own is due.
    doomed: Vec<u32>,
    spared: Vec<(u32, bool)>,
    summary: Summary,
}

/// The words through which other threads reach a pass. They may do so at any later time.
pub(crate) struct Post {
    ballot: Ballot,
    has_lost_a_cell: AtomicBool,
}

impl Post {
    pub(crate) fn new() -> Self {
        Self { ballot: Ballot::new(), has_lost_a_cell: AtomicBool::new(false) }
    }
}

/// What a pass works with during one call.
struct Run<'a> {
    pass: &'a mut Pass,
    budget: Budget<'a>,
    post: &'static Post,
    contested: &'a mut Vec<Object>,
    outcome: Outcome,
}

impl Pass {
    pub(crate) fn is_under_way(&self) -> bool {
        self.phase != Phase::Idle
    }

    /// Begins a pass, with the suspects that `take` adds to its list.
    pub(crate) fn begin(&mut self, take: impl FnOnce(&mut Vec<Object>)) {
        debug_assert!(!self.is_under_way());
        take(&mut self.suspects);
        self.phase = Phase::Claim;
    }

    /// Goes on with the pass. Returns its summary if it has ended, and the first panic of users' code.
    /// Suspects that another pass or an upgrade kept it from settling are added to `contested`.
    ///
    /// # Safety
    /// The pass has the same `post` in each call, and nothing else uses that.
    pub(crate) unsafe fn run<'a>(
        &'a mut self,
        budget: Budget<'a>,
        post: &'static Post,
        contested: &'a mut Vec<Object>,
    ) -> (Option<Summary>, Outcome) {
        let mut run = Run { pass: self, budget, post, contested, outcome: Outcome::FINE };
        while let Some(next) = run.finish_phase() {
            (run.pass.phase, run.pass.at) = (next, 0);
            if next == Phase::Idle {
                return (Some(run.pass.end()), run.outcome);
            }
        }
        (None, run.outcome)
    }

    fn end(&mut self) -> Summary {
        let (scanned, destroyed) = (self.held.nodes.len(), self.doomed.len());
        let spared = self.spared.len();
        let summary = Summary { scanned, destroyed, spared, ..mem::take(&mut self.summary) };
        if [self.held.graph.capacity(), self.suspects.capacity(), self.lists.seen.capacity()]
            .iter()
            .any(|&room| room > MOST_KEPT)
        {
            *self = Self::default();
        }
        self.suspects.clear();
        self.held.nodes.clear();
        self.held.graph.clear();
        self.lists.seen.clear();
        self.doomed.clear();
        self.spared.clear();
        summary
    }
}

impl Run<'_> {
    /// Returns the next phase, or `None` if the budget runs out first.
    #[inline(always)]
    fn finish_phase(&mut self) -> Option<Phase> {
        let nodes = self.pass.held.nodes.len();
        Some(match self.pass.phase {
            Phase::Idle => Phase::Idle,
            Phase::Claim => {
                self.each(0..self.pass.suspects.len(), Self::claim)?;
                self.post.has_lost_a_cell.store(false, Relaxed);
                Phase::Scan
            }
            Phase::Scan => self.each_node_walked(Self::scan).map(|()| Phase::Judge)?,
            Phase::Judge => self.each(0..nodes, Self::judge).map(|()| Phase::Verify)?,
            Phase::Verify => {
                self.spread()?;
                // Whatever hid a writer's own handle from the judging came after its store to this.
                if self.post.has_lost_a_cell.load(Relaxed) {
                    self.each_node_walked(Self::verify)?;
                    self.spread()?;
                }
                Phase::Group
            }
            Phase::Group => {
                self.pass.held.graph.find_groups(&mut self.budget)?;
                self.next_group()
            }
            Phase::Condemn => {
                let (members, _) = self.pass.held.graph.group().unwrap_or_default();
                self.each(members.clone(), Self::condemn)?;
                self.vote(self.pass.held.graph.member(members.start));
                Phase::Sentence
            }
            Phase::Sentence => {
                self.spread()?;
                let (members, is_sealed) = self.pass.held.graph.group().unwrap_or_default();
                self.each(members, |run, at| run.sentence(at, is_sealed))?;
                self.pass.held.graph.drop_group();
                self.next_group()
            }
            Phase::Finalize => {
                self.each(0..self.pass.spared.len(), Self::finalize).map(|()| Phase::Return)?
            }
            Phase::Return => {
                self.each(0..self.pass.spared.len(), Self::give_back).map(|()| Phase::Destroy)?
            }
            Phase::Destroy => {
                self.each(0..self.pass.doomed.len(), Self::destroy).map(|()| Phase::Release)?
            }
            Phase::Release => self.each(0..nodes, Self::release).map(|()| Phase::Idle)?,
        })
    }

    /// Takes `step` with each of some places, from where the phase last paused.
    #[inline(always)]
    fn each(&mut self, places: Range<usize>, step: impl Fn(&mut Self, usize)) -> Option<()> {
        let start = places.start + self.pass.at;
        let end = start + self.budget.steps(places.end - start);
        (start..end).for_each(|at| step(self, at));
        self.pass.at = end - places.start;
        (end == places.end).then_some(())
    }

    /// As [`each`](Self::each), for steps that may cost more than one, and may add nodes.
    #[inline(always)]
    fn each_node_walked(&mut self, step: impl Fn(&mut Self, usize)) -> Option<()> {
        while self.pass.at < self.pass.held.nodes.len() {
            self.budget.step()?;
            step(self, self.pass.at);
            self.pass.at += 1;
        }
        Some(())
    }

    #[inline(always)]
    fn spread(&mut self) -> Option<()> {
        self.pass.held.graph.spread(&mut self.budget)
    }

    /// Runs users' code, and holds back its panic (invariant 12).
    #[inline(always)]
    fn call(&mut self, work: impl FnOnce()) {
        self.outcome.add(Outcome::of(work));
        self.budget.charge(0);
    }

    #[inline(always)]
    fn claim(&mut self, at: usize) {
        if let Some(suspect) = self.pass.held.claim_suspect(self.pass.suspects[at]) {
            self.contested.push(suspect);
        }
    }

    /// Scans a node's value or verifies its `cells`, unless it has died. It destroys one that dies meanwhile.
    #[inline(always)]
    fn walk(&mut self, index: usize, cells: Option<Range<usize>>) -> Findings {
        let node = self.pass.held.nodes[index];
        if !node.object.word().begin_scan() {
            return Findings::default();
        }
        let scan = Purpose::Scan(&mut self.pass.held, index, &self.post.has_lost_a_cell);
        let purpose = cells.map_or(scan, Purpose::Verify);
        // SAFETY: SCANNING has just been set.
        let (findings, outcome) = unsafe { walk(node, purpose, &mut self.pass.lists) };
        let duty = node.object.word().end_scan();
        self.outcome.add(outcome);
        self.budget.charge(findings.steps as usize);
        if duty == Duty::Destroy {
            // SAFETY: that is the duty.
            self.call(|| unsafe { (node.shape.die)(node.object.address()) });
        }
        findings
    }

    #[inline(always)]
    fn scan(&mut self, index: usize) {
        let findings = self.walk(index, None);
        let Held { nodes, graph } = &mut self.pass.held;
        (nodes[index].cells_end, nodes[index].cost) = (self.pass.lists.seen.len(), findings.steps);
        graph.end_edges(index);
        if !findings.is_whole {
            graph.raise(index, Fate::Live);
        }
    }

    #[inline(always)]
    fn judge(&mut self, index: usize) {
        let Held { nodes, graph } = &mut self.pass.held;
        let state = nodes[index].object.word().load();
        if !state.has_only(graph.in_degree(index)) {
            graph.raise(index, Fate::Live);
        } else if state.is_sealed() {
            graph.seal(index);
        }
    }

    fn verify(&mut self, index: usize) {
        let Held { nodes, graph } = &self.pass.held;
        let start = index.checked_sub(1).map_or(0, |previous| nodes[previous].cells_end);
        let cells = start..nodes[index].cells_end;
        let needs_walk = !cells.is_empty() && graph.fate(index) != Fate::Live;
        if needs_walk && !self.walk(index, Some(cells)).is_whole {
            self.pass.held.graph.raise(index, Fate::Live);
        }
    }

    /// A group needs no vote if it is sealed, or if an aborted one reaches it.
    #[inline(always)]
    fn next_group(&mut self) -> Phase {
        let graph = &self.pass.held.graph;
        match graph.group() {
            None => Phase::Finalize,
            Some((members, false)) if graph.fate(graph.member(members.start)) != Fate::Live => {
                self.post.ballot.open();
                Phase::Condemn
            }
            Some(_) => Phase::Sentence,
        }
    }

    #[inline(always)]
    fn condemn(&mut self, at: usize) {
        let Held { nodes, graph } = &mut self.pass.held;
        let index = graph.member(at);
        let object = nodes[index].object;
        object.link().set_ballot(&self.post.ballot);
        match object.word().condemn(graph.in_degree(index)) {
            None => _ = self.post.ballot.object(),
            Some(before) if before.awaits_finalizer() => graph.raise(index, Fate::Spared),
            Some(_) => (),
        }
    }

    /// One member's fate is that of all, once it has been spread.
    #[inline(always)]
    fn vote(&mut self, member: usize) {
        if !self.post.ballot.commit() {
            self.pass.held.graph.raise(member, Fate::Live);
            self.pass.held.nodes[member].is_contested = true;
            self.pass.summary.aborted = true;
        }
    }

    #[inline(always)]
    fn sentence(&mut self, at: usize, is_sealed: bool) {
        let index = self.pass.held.graph.member(at);
        let word = self.pass.held.nodes[index].object.word();
        match self.pass.held.graph.fate(index) {
            Fate::Live => word.acquit(),
            Fate::Spared => {
                self.pass.spared.push((index as u32, word.peek().awaits_finalizer()));
                word.sever();
            }
            Fate::Garbage => {
                self.pass.doomed.push(index as u32);
                if is_sealed { word.kill_sealed() } else { word.kill() }
            }
        }
    }

    fn finalize(&mut self, at: usize) {
        let (index, is_due) = self.pass.spared[at];
        let Node { object, shape, .. } = self.pass.held.nodes[index as usize];
        if is_due {
            // SAFETY: `sever` gave us a count, and keeps everyone else from running the finalizer.
            self.call(|| unsafe { (shape.finalize)(object.address()) });
        }
    }

    fn give_back(&mut self, at: usize) {
        let (index, _) = self.pass.spared[at];
        let Node { object, shape, .. } = self.pass.held.nodes[index as usize];
        // SAFETY: this is the count from `sever`.
        self.call(|| unsafe { (shape.decrement)(object.address()) });
    }

    #[inline(always)]
    fn destroy(&mut self, at: usize) {
        let index = self.pass.doomed[at];
        let Node { object, shape, .. } = self.pass.held.nodes[index as usize];
        // SAFETY: its group was committed, and all that is doomed is DEAD by now. So nobody has a
        // reference to the value or can get one, and no decrement will destroy it (C7).
        self.call(|| unsafe { (shape.destroy)(object.address()) });
    }

    #[inline(always)]
    fn release(&mut self, index: usize) {
        let Node { object, shape, cost, is_contested, .. } = self.pass.held.nodes[index];
        if self.pass.held.graph.fate(index) == Fate::Live {
            self.pass.summary.wasted =
                self.pass.summary.wasted.saturating_add(cost.max(1) as usize);
        }
        shape.put_back(object);
        match object.word().release(is_contested) {
            Duty::Report => self.contested.push(object),
            // SAFETY: that is the duty.
            Duty::Free => unsafe { (shape.free)(object.address()) },
            Duty::None | Duty::Destroy => (),
        }
    }
}
