//! The walk through one value: its cells' locks, and nesting of any depth.

use std::ops::ControlFlow::{self, Break, Continue};
use std::ops::Range;
use std::ptr;

use super::held::{Held, Node};
use crate::cycles::object::lock::{Lock, RwLockReadGuard};
use crate::cycles::object::trace::{Part, Tracer, Walk};
use crate::cycles::object::words::Object;
use crate::local::unwind::Outcome;
use crate::slot::word::Word;
use crate::sync::AtomicBool;

/// Parts on the heap that are nested deeper than this wait for the rest of the value.
const DEEPEST: usize = 8;

#[derive(Default)]
pub(super) struct Lists {
    /// The cells around the part being traced, and those around a part that had to wait.
    locked: Vec<(&'static Lock, RwLockReadGuard<'static, ()>)>,
    waiting: Vec<Part>,
    /// The addresses of the cells that this pass has marked SEEN, in that order.
    pub(super) seen: Vec<usize>,
}

impl Lists {
    #[cold]
    fn unlock(&mut self) {
        self.waiting.clear();
        // An inner cell goes first, since a writer of the outer one may free it.
        while self.locked.pop().is_some() {}
    }
}

pub(super) enum Purpose<'a> {
    /// Record the edges of the node with this index, and have its cells' writers set this flag.
    Scan(&'a mut Held, usize, &'static AtomicBool),
    /// Find these of the listed cells again, and still SEEN. A cell may have been freed since the
    /// scan, so the only safe way to one is through those around it.
    Verify(Range<usize>),
}

#[derive(Default)]
pub(super) struct Findings {
    pub(super) steps: u32,
    /// It did all that it was for: no writer stopped it, and nothing panicked.
    pub(super) is_whole: bool,
}

struct Walker<'a> {
    purpose: Purpose<'a>,
    lists: &'a mut Lists,
    depth: usize,
    /// Which of the locked cells to ask next whether a writer wants it.
    turn: usize,
    steps: u32,
}

/// Walks through a node's value.
///
/// # Safety
/// The caller has set SCANNING on the object.
#[inline(always)]
pub(super) unsafe fn walk(
    node: Node,
    purpose: Purpose<'_>,
    lists: &mut Lists,
) -> (Findings, Outcome) {
    let mut walker = Walker { purpose, lists, depth: 0, turn: 0, steps: 0 };
    let mut is_whole = false;
    // SAFETY: SCANNING keeps the value. The parts that wait are its own, and their cells stay locked.
    let outcome = Outcome::of(|| unsafe {
        let mut flow = (node.shape.trace)(node.object.address(), &mut Tracer(&mut walker));
        while let (Continue(()), Some(part)) = (flow, walker.lists.waiting.pop()) {
            flow = part.trace(&mut walker);
        }
        is_whole = flow.is_continue();
    });
    if !(is_whole && walker.lists.locked.is_empty()) {
        walker.lists.unlock();
    }
    is_whole &= !matches!(walker.purpose, Purpose::Verify(left) if !left.is_empty());
    (Findings { steps: walker.steps, is_whole }, outcome)
}

impl Walk for Walker<'_> {
    unsafe fn edge(&mut self, target: Object) -> ControlFlow<()> {
        if let Purpose::Scan(held, source, _) = &mut self.purpose {
            held.record_edge(*source, target);
        }
        self.item()
    }

    unsafe fn slot(&mut self, word: &Word, holder: Option<Object>) -> ControlFlow<()> {
        if let Purpose::Scan(held, source, _) = &mut self.purpose {
            // SAFETY: the caller's promise.
            unsafe { held.record_slot(*source, word, holder) };
        }
        self.item()
    }

    /// A scan leaves out a cell that a writer has.
    unsafe fn cell(&mut self, lock: &Lock, part: Part) -> ControlFlow<()> {
        // SAFETY: the cell stays where it is until the walk ends or a cell around it is unlocked,
        // and it has left the list by then.
        let lock = unsafe { &*ptr::from_ref(lock) };
        let Some(guard) = lock.try_read() else { return Continue(()) };
        let address = ptr::from_ref(lock).addr();
        match &mut self.purpose {
            Purpose::Scan(.., has_lost_a_cell) => {
                lock.mark_seen(has_lost_a_cell);
                self.lists.seen.push(address);
            }
            Purpose::Verify(left) => {
                if self.lists.seen[left.clone()].first() != Some(&address) || !lock.is_seen() {
                    return Continue(());
                }
                left.start += 1;
            }
        }
        let (locked, waiting) = (self.lists.locked.len(), self.lists.waiting.len());
        self.lists.locked.push((lock, guard));
        // SAFETY: the lock keeps writers away.
        unsafe { part.trace(self) }?;
        if (self.lists.locked.len(), self.lists.waiting.len()) == (locked + 1, waiting) {
            self.lists.locked.pop();
        }
        Continue(())
    }

    unsafe fn heap(&mut self, part: Part) -> ControlFlow<()> {
        if self.depth == DEEPEST {
            self.lists.waiting.push(part);
            return self.item();
        }
        self.depth += 1;
        // SAFETY: the part is the value's own, and the cells around it are locked.
        let flow = unsafe { part.trace(self) };
        self.depth -= 1;
        flow
    }

    #[inline]
    fn item(&mut self) -> ControlFlow<()> {
        self.steps = self.steps.saturating_add(1);
        let locked = &self.lists.locked;
        if locked.is_empty() {
            return Continue(());
        }
        self.turn = if self.turn + 1 < locked.len() { self.turn + 1 } else { 0 };
        // The list may grow faster than the turn goes round it, so the outermost is always asked.
        let is_wanted = locked[0].0.is_wanted() || locked[self.turn].0.is_wanted();
        if is_wanted { Break(()) } else { Continue(()) }
    }
}
