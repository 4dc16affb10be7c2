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
    /// Turns to the next group, predecessors first.
    Choose,
    Condemn,
    /// Ends the vote on each member, whose fate is known.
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

/// What a pass works with during one call.
struct Run<'a> {
    pass: &'a mut Pass,
    budget: Budget<'a>,
    ballot: &'static Ballot,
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
    /// The pass has the same `ballot` in each call, and nothing else uses that.
    pub(crate) unsafe fn run<'a>(
        &'a mut self,
        budget: Budget<'a>,
        ballot: &'static Ballot,
        contested: &'a mut Vec<Object>,
    ) -> (Option<Summary>, Outcome) {
        let mut run = Run { pass: self, budget, ballot, contested, outcome: Outcome::FINE };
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

    #[inline(always)]
    fn member(&self, at: usize) -> Option<usize> {
        self.held.graph.group()?.get(at).map(|&member| member as usize)
    }

    #[inline(always)]
    fn node(&self, at: usize) -> Option<usize> {
        (at < self.held.nodes.len()).then_some(at)
    }
}

impl Run<'_> {
    /// Returns the next phase, or `None` if the budget runs out first.
    #[inline(always)]
    fn finish_phase(&mut self) -> Option<Phase> {
        let spared = |pass: &Pass, at: usize| pass.spared.get(at).copied();
        Some(match self.pass.phase {
            Phase::Idle => Phase::Idle,
            Phase::Claim => {
                self.each(|pass, at| pass.suspects.get(at).copied(), Self::claim)?;
                Phase::Scan
            }
            Phase::Scan => self.each(Pass::node, Self::scan).map(|()| Phase::Judge)?,
            Phase::Judge => self.each(Pass::node, Self::judge).map(|()| Phase::Verify)?,
            Phase::Verify => {
                self.spread()?;
                self.each(Pass::node, Self::verify)?;
                self.spread()?;
                Phase::Group
            }
            Phase::Group => {
                self.pass.held.graph.find_groups(&mut self.budget)?;
                Phase::Choose
            }
            Phase::Choose => self.choose()?,
            Phase::Condemn => {
                self.each(Pass::member, Self::condemn)?;
                self.vote();
                Phase::Sentence
            }
            Phase::Sentence => {
                self.spread()?;
                self.each(Pass::member, Self::sentence)?;
                self.pass.held.graph.drop_group();
                Phase::Choose
            }
            Phase::Finalize => self.each(spared, Self::finalize).map(|()| Phase::Return)?,
            Phase::Return => self.each(spared, Self::give_back).map(|()| Phase::Destroy)?,
            Phase::Destroy => {
                self.each(|pass, at| pass.doomed.get(at).copied(), Self::destroy)?;
                Phase::Release
            }
            Phase::Release => self.each(Pass::node, Self::release).map(|()| Phase::Idle)?,
        })
    }

    /// Takes `step` with each item of a list, from where the phase last paused.
    #[inline(always)]
    fn each<T>(
        &mut self,
        item: impl Fn(&Pass, usize) -> Option<T>,
        step: impl Fn(&mut Self, T),
    ) -> Option<()> {
        while let Some(item) = item(self.pass, self.pass.at) {
            self.budget.step()?;
            self.pass.at += 1;
            step(self, item);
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
        self.note(Outcome::of(work), 0);
    }

    #[inline(always)]
    fn note(&mut self, outcome: Outcome, steps: u32) {
        self.outcome = mem::replace(&mut self.outcome, Outcome::FINE).and(outcome);
        self.budget.charge(steps as usize);
    }

    #[inline]
    fn claim(&mut self, suspect: Object) {
        self.contested.extend(self.pass.held.claim_suspect(suspect));
    }

    /// Scans a node's value or verifies its `cells`, unless it has died. It destroys one that dies meanwhile.
    #[inline(always)]
    fn walk(&mut self, index: usize, cells: Option<Range<usize>>) -> Findings {
        let node = self.pass.held.nodes[index];
        if !node.object.word().begin_scan() {
            return Findings::default();
        }
        let purpose = cells.map_or(Purpose::Scan(&mut self.pass.held, index), Purpose::Verify);
        // SAFETY: SCANNING has just been set.
        let (findings, outcome) = unsafe { walk(node, purpose, &mut self.pass.lists) };
        let duty = node.object.word().end_scan();
        self.note(outcome, findings.steps);
        if duty == Duty::Destroy {
            // SAFETY: that is the duty.
            self.call(|| unsafe { (node.shape.die)(node.object.address()) });
        }
        findings
    }

    #[inline]
    fn scan(&mut self, index: usize) {
        self.pass.held.graph.start_edges(index);
        let findings = self.walk(index, None);
        let node = &mut self.pass.held.nodes[index];
        (node.cells_end, node.cost) = (self.pass.lists.seen.len(), findings.steps);
        if !findings.is_whole {
            self.pass.held.graph.raise(index, Fate::Live);
        }
    }

    #[inline]
    fn judge(&mut self, index: usize) {
        let Held { nodes, graph } = &mut self.pass.held;
        if !nodes[index].object.word().load().has_only(graph.in_degree(index)) {
            graph.raise(index, Fate::Live);
        }
    }

    #[inline]
    fn verify(&mut self, index: usize) {
        let Held { nodes, graph } = &self.pass.held;
        let start = index.checked_sub(1).map_or(0, |previous| nodes[previous].cells_end);
        let cells = start..nodes[index].cells_end;
        if !cells.is_empty()
            && graph.fate(index) != Fate::Live
            && !self.walk(index, Some(cells)).is_whole
        {
            self.pass.held.graph.raise(index, Fate::Live);
        }
    }

    /// Skips the groups that an aborted one reaches.
    #[inline]
    fn choose(&mut self) -> Option<Phase> {
        while let Some(first) = self.pass.member(0) {
            if self.pass.held.graph.fate(first) != Fate::Live {
                self.ballot.open();
                return Some(Phase::Condemn);
            }
            self.budget.step()?;
            self.pass.held.graph.drop_group();
        }
        Some(Phase::Finalize)
    }

    #[inline]
    fn condemn(&mut self, index: usize) {
        let Held { nodes, graph } = &mut self.pass.held;
        let object = nodes[index].object;
        object.link().set_ballot(self.ballot);
        match object.word().condemn(graph.in_degree(index)) {
            None => _ = self.ballot.object(),
            Some(before) if before.awaits_finalizer() => graph.raise(index, Fate::Spared),
            Some(_) => (),
        }
    }

    /// One member's fate is that of all, once it has been spread.
    #[inline]
    fn vote(&mut self) {
        if let Some(first) = self.pass.member(0).filter(|_| !self.ballot.commit()) {
            self.pass.held.graph.raise(first, Fate::Live);
            self.pass.held.nodes[first].is_contested = true;
            self.pass.summary.aborted = true;
        }
    }

    #[inline]
    fn sentence(&mut self, index: usize) {
        let word = self.pass.held.nodes[index].object.word();
        match self.pass.held.graph.fate(index) {
            Fate::Live => word.acquit(),
            Fate::Spared => {
                self.pass.spared.push((index as u32, word.peek().awaits_finalizer()));
                word.sever();
            }
            Fate::Garbage => {
                self.pass.doomed.push(index as u32);
                word.kill();
            }
        }
    }

    fn finalize(&mut self, (index, is_due): (u32, bool)) {
        let Node { object, shape, .. } = self.pass.held.nodes[index as usize];
        if is_due {
            // SAFETY: `sever` gave us a count, and keeps everyone else from running the finalizer.
            self.call(|| unsafe { (shape.finalize)(object.address()) });
        }
    }

    fn give_back(&mut self, (index, _): (u32, bool)) {
        let Node { object, shape, .. } = self.pass.held.nodes[index as usize];
        // SAFETY: this is the count from `sever`.
        self.call(|| unsafe { (shape.decrement)(object.address()) });
    }

    #[inline]
    fn destroy(&mut self, index: u32) {
        let Node { object, shape, .. } = self.pass.held.nodes[index as usize];
        // SAFETY: its group was committed, and all that is doomed is DEAD by now. So nobody has a
        // reference to the value or can get one, and no decrement will destroy it (C7).
        self.call(|| unsafe { (shape.destroy)(object.address()) });
    }

    #[inline]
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
