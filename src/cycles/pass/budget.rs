//! How far a pass may go before it pauses.

#![forbid(unsafe_code)]

use crate::sync::Tally;

/// A number of steps, each the visit of one object, edge or item.
pub(crate) struct Budget<'a> {
    left: usize,
    /// Shows other threads that the pass is moving.
    progress: &'a Tally,
}

impl<'a> Budget<'a> {
    pub(crate) fn new(steps: usize, progress: &'a Tally) -> Self {
        Self { left: steps, progress }
    }

    /// Takes a step, or returns `None` if the pass must pause.
    #[inline(always)]
    pub(super) fn step(&mut self) -> Option<()> {
        self.left = self.left.checked_sub(1)?;
        Some(())
    }

    /// Takes as many of the `wanted` steps as are left.
    #[inline(always)]
    pub(super) fn steps(&mut self, wanted: usize) -> usize {
        let steps = wanted.min(self.left);
        self.left -= steps;
        steps
    }

    /// Accounts for steps that could not be interrupted, and that ran users' code.
    #[inline(always)]
    pub(super) fn charge(&mut self, steps: usize) {
        self.left = self.left.saturating_sub(steps);
        self.progress.add(1);
    }
}
