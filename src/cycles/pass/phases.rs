//! The phases of a pass. The architecture page has the argument for them, as C1 to C8.

use std::mem;
use std::ops::Range;

use super::budget::Budget;
use super::graph::{Fate, Vertex};
use super::held::{Held, Node};
use super::walk::{Findings, Lists, Purpose, walk};
use crate::cycles::object::ballot::Ballot;
use crate::cycles::object::shape::Action;
use crate::cycles::object::state::Duty;
use crate::cycles::object::words::Object;
use crate::local::unwind::Outcome;
use crate::sync::AtomicBool;
use crate::sync::Ordering::Relaxed;

/// Tables with room for more objects than this are freed after the pass.
const MOST_KEPT: usize = 10_000;

#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
enum Phase {
    #[default]
    Idle,
    /// Claims every suspect before any is scanned, so that a decrement during the scan suspects it anew.
    Claim,
    /// Records the edges of each held object, and claims their targets.
    Scan,
    /// Finds the objects that are live by their own state.
    Judge,
    /// Finds those that are live since a cell of theirs has been written.
    Verify,
    /// Finds out whether the rest needs sorting into groups, and then does that.
    Survey,
    Group,
    /// Condemns the members of the next group, predecessors first, and votes on it.
    Condemn,
    /// Ends the vote on each member of that group.
    Sentence,
    /// Does the same for the objects that needed no vote.
    Seal,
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
    /// The objects kept for finalizers, with whether their own is due.
    spared: Vec<(Node, bool)>,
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
        let (scanned, spared) = (self.held.vertices.len(), self.spared.len());
        let summary = Summary { scanned, spared, ..mem::take(&mut self.summary) };
        if [self.held.capacity(), self.suspects.capacity(), self.lists.seen.capacity()]
            .iter()
            .any(|&room| room > MOST_KEPT)
        {
            *self = Self::default();
        }
        self.suspects.clear();
        self.held.clear();
        self.lists.seen.clear();
        self.spared.clear();
        summary
    }
}

impl Run<'_> {
    /// Returns the next phase, or `None` if the budget runs out first.
    fn finish_phase(&mut self) -> Option<Phase> {
        let (all, spared) = (0..self.pass.held.vertices.len(), 0..self.pass.spared.len());
        let group = self.pass.held.group().unwrap_or_default();
        Some(match self.pass.phase {
            Phase::Idle => Phase::Idle,
            Phase::Claim => {
                self.work_on(0..self.pass.suspects.len(), Self::claim)?;
                self.post.has_lost_a_cell.store(false, Relaxed);
                Phase::Scan
            }
            Phase::Scan => self.walk_each(Self::scan).map(|()| Phase::Judge)?,
            Phase::Judge => self.work_on(all, Self::judge).map(|()| Phase::Verify)?,
            Phase::Verify => {
                self.spread()?;
                // Whatever hid a writer's own handle from the judging came after its store to this.
                if self.post.has_lost_a_cell.load(Relaxed) {
                    self.walk_each(Self::verify)?;
                    self.spread()?;
                }
                Phase::Survey
            }
            Phase::Survey => self
                .work_on(all, |run, places| run.pass.held.survey(places))
                .map(|()| Phase::Group)?,
            Phase::Group => {
                self.pass.held.find_groups(&mut self.budget)?;
                self.next_group()
            }
            Phase::Condemn => {
                self.work_on(group.clone(), Self::condemn)?;
                self.vote(self.pass.held.voter(group.start));
                Phase::Sentence
            }
            Phase::Sentence => {
                self.spread()?;
                self.work_on(group, Self::sentence)?;
                self.pass.held.drop_group();
                self.next_group()
            }
            Phase::Seal => self.work_on(all, Self::seal).map(|()| Phase::Finalize)?,
            Phase::Finalize => self.work_on(spared, Self::finalize).map(|()| Phase::Return)?,
            Phase::Return => self.work_on(spared, Self::give_back).map(|()| Phase::Destroy)?,
            Phase::Destroy => self.work_on(all, Self::destroy).map(|()| Phase::Release)?,
            Phase::Release => self.work_on(all, Self::release).map(|()| Phase::Idle)?,
        })
    }

    /// Has `work` done on as many of some places as the budget allows, from where the phase last paused.
    #[inline(always)]
    fn work_on(&mut self, places: Range<usize>, work: fn(&mut Self, Range<usize>)) -> Option<()> {
        let start = places.start + self.pass.at;
        let end = start + self.budget.steps(places.end - start);
        work(self, start..end);
        self.pass.at = end - places.start;
        (end == places.end).then_some(())
    }

    /// As [`work_on`](Self::work_on), for walks, which may take many steps and add vertices.
    #[inline(never)]
    fn walk_each(&mut self, walk: impl Fn(&mut Self, usize)) -> Option<()> {
        while self.pass.at < self.pass.held.vertices.len() {
            self.budget.step()?;
            self.pass.at += 1;
            walk(self, self.pass.at - 1);
        }
        Some(())
    }

    fn spread(&mut self) -> Option<()> {
        self.pass.held.spread(&mut self.budget)
    }

    #[inline(never)]
    fn claim(&mut self, places: Range<usize>) {
        let Pass { suspects, held, .. } = self.pass;
        for &suspect in &suspects[places] {
            if let Some(suspect) = held.claim_suspect(suspect) {
                self.contested.push(suspect);
            }
        }
    }

    /// Scans a value or verifies its `cells`, unless it has died. It destroys one that dies meanwhile.
    #[inline(always)]
    fn walk(&mut self, index: usize, cells: Option<Range<usize>>) -> Findings {
        let node = self.pass.held.vertices[index].node;
        if !node.object.word().begin_scan() {
            return Findings::default();
        }
        let scan = Purpose::Scan(&mut self.pass.held, index, &self.post.has_lost_a_cell);
        let purpose = cells.map_or(scan, Purpose::Verify);
        // SAFETY: SCANNING has just been set.
        let (findings, outcome) = unsafe { walk(node, purpose, &mut self.pass.lists) };
        self.outcome.add(outcome);
        self.budget.charge(findings.steps as usize);
        if node.object.word().end_scan() == Duty::Destroy {
            // SAFETY: that is the duty.
            unsafe { call(node.shape.die, node, &mut self.outcome, &mut self.budget) };
        }
        findings
    }

    #[inline(always)]
    fn scan(&mut self, index: usize) {
        let findings = self.walk(index, None);
        let node = self.pass.held.end_edges(index);
        (node.cells_end, node.cost) = (self.pass.lists.seen.len(), findings.steps);
        if !findings.is_whole {
            self.pass.held.raise(index, Fate::Live);
        }
    }

    #[inline(never)]
    fn judge(&mut self, places: Range<usize>) {
        self.pass.held.find_live(places, |vertex| {
            let state = vertex.node.object.word().load();
            vertex.is_sealed = state.is_sealed();
            !state.has_only(vertex.in_degree)
        });
    }

    fn verify(&mut self, index: usize) {
        let vertices = &self.pass.held.vertices;
        let start = index.checked_sub(1).map_or(0, |previous| vertices[previous].node.cells_end);
        let cells = start..vertices[index].node.cells_end;
        let needs_walk = !cells.is_empty() && vertices[index].fate() != Fate::Live;
        if needs_walk && !self.walk(index, Some(cells)).is_whole {
            self.pass.held.raise(index, Fate::Live);
        }
    }

    /// A group that an aborted one reaches needs no vote.
    fn next_group(&mut self) -> Phase {
        let held = &self.pass.held;
        match held.group().map(|group| held.vertices[held.voter(group.start)].fate()) {
            None => Phase::Seal,
            Some(Fate::Live) => Phase::Sentence,
            Some(_) => {
                self.post.ballot.open();
                Phase::Condemn
            }
        }
    }

    fn condemn(&mut self, places: Range<usize>) {
        let held = &mut self.pass.held;
        for at in places {
            let index = held.voter(at);
            let Vertex { node, in_degree, .. } = held.vertices[index];
            node.object.link().set_ballot(&self.post.ballot);
            match node.object.word().condemn(in_degree) {
                None => _ = self.post.ballot.object(),
                Some(before) if before.awaits_finalizer() => held.raise(index, Fate::Spared),
                Some(_) => (),
            }
        }
    }

    /// One member's fate is that of all, once it has been spread.
    fn vote(&mut self, member: usize) {
        if !self.post.ballot.commit() {
            self.pass.held.raise(member, Fate::Live);
            self.pass.held.vertices[member].node.is_contested = true;
            self.pass.summary.aborted = true;
        }
    }

    fn sentence(&mut self, places: Range<usize>) {
        let Pass { held, spared, .. } = self.pass;
        for vertex in places.map(|at| &held.vertices[held.voter(at)]) {
            match vertex.fate() {
                Fate::Live => vertex.node.object.word().acquit(),
                Fate::Spared => spare(vertex.node, spared),
                Fate::Garbage => vertex.node.object.word().kill(),
            }
        }
    }

    #[inline(never)]
    fn seal(&mut self, places: Range<usize>) {
        let Pass { held, spared, .. } = self.pass;
        for vertex in held.vertices[places].iter().filter(|it| it.is_sealed && it.reaches_a_cycle) {
            match vertex.fate() {
                Fate::Live => (),
                Fate::Spared => spare(vertex.node, spared),
                Fate::Garbage => vertex.node.object.word().kill_sealed(),
            }
        }
    }

    fn finalize(&mut self, places: Range<usize>) {
        for &(node, _) in self.pass.spared[places].iter().filter(|(_, is_due)| *is_due) {
            // SAFETY: `sever` gave us a count, and keeps everyone else from running the finalizer.
            unsafe { call(node.shape.finalize, node, &mut self.outcome, &mut self.budget) };
        }
    }

    fn give_back(&mut self, places: Range<usize>) {
        for &(node, _) in &self.pass.spared[places] {
            // SAFETY: this is the count from `sever`.
            unsafe { call(node.shape.decrement, node, &mut self.outcome, &mut self.budget) };
        }
    }

    #[inline(never)]
    fn destroy(&mut self, places: Range<usize>) {
        let is_doomed = |it: &&Vertex<Node>| it.reaches_a_cycle && it.fate() == Fate::Garbage;
        for &Vertex { node, .. } in self.pass.held.vertices[places].iter().filter(is_doomed) {
            self.pass.summary.destroyed += 1;
            // SAFETY: it and all the others that are doomed are DEAD by now. So nobody has a reference
            // to the value or can get one, and no decrement will destroy it (C7).
            unsafe { call(node.shape.destroy, node, &mut self.outcome, &mut self.budget) };
        }
    }

    #[inline(never)]
    fn release(&mut self, places: Range<usize>) {
        let Pass { held, summary, .. } = self.pass;
        for vertex in &held.vertices[places] {
            let Node { object, shape, cost, is_contested, .. } = vertex.node;
            if vertex.fate() == Fate::Live {
                summary.wasted = summary.wasted.saturating_add(cost.max(1) as usize);
            }
            match object.word().release(is_contested, || shape.put_back(object)) {
                Duty::Report => self.contested.push(object),
                // SAFETY: that is the duty.
                Duty::Free => unsafe { (shape.free)(object.address()) },
                Duty::None | Duty::Destroy => (),
            }
        }
    }
}

fn spare(node: Node, spared: &mut Vec<(Node, bool)>) {
    spared.push((node, node.object.word().peek().awaits_finalizer()));
    node.object.word().sever();
}

/// Runs one of a shape's functions, which may reach users' code, and holds back its panic (invariant 12).
///
/// # Safety
/// As for that function.
#[inline(always)]
unsafe fn call(action: Action, node: Node, outcome: &mut Outcome, budget: &mut Budget<'_>) {
    // SAFETY: the caller's promise.
    outcome.add(Outcome::of(|| unsafe { action(node.object.address()) }));
    budget.charge(0);
}
