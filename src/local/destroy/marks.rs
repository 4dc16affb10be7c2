//! The stack addresses of unfinished drainers, for all threads, since fibers move between them.
//!
//! These are hints, so every access is Relaxed. A lost mark costs another budget of stack, and a
//! stale one a look at the call stack.

use std::cell::Cell;

use super::stack::Span;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, array_of, global, per_thread};

/// Each stretch of this many bytes has one mark at most.
const STRETCH: usize = 8 << 10;
const BITS: u32 = 12;

global! {
    static MARKS: [AtomicUsize; 1 << BITS] = array_of!(AtomicUsize::new(0));
}

per_thread! {
    /// This thread's own marks, for when the call stack cannot confirm one.
    static OURS: [Cell<usize>; 16] = [const { Cell::new(0) }; _];
}

#[inline(never)]
fn with_ours<R>(address: usize, work: impl FnOnce(&Cell<usize>) -> R) -> R {
    OURS.with(|ours| work(&ours[address / STRETCH % ours.len()]))
}

fn place(stretch: usize) -> &'static AtomicUsize {
    // Fibonacci hashing, because stacks lie at regular distances.
    &MARKS[((stretch as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - BITS)) as usize]
}

pub(super) fn set(address: usize) {
    place(address / STRETCH).store(address, Relaxed);
    with_ours(address, |mark| mark.set(address));
}

pub(super) fn is_set(address: usize) -> bool {
    place(address / STRETCH).load(Relaxed) == address
}

pub(super) fn is_ours(address: usize) -> bool {
    with_ours(address, Cell::get) == address
}

pub(super) fn clear(address: usize) {
    if is_ours(address) {
        with_ours(address, Cell::take);
    }
    if is_set(address) {
        place(address / STRETCH).store(0, Relaxed);
    }
}

/// The lowest mark in `span`.
pub(super) fn nearest(span: Span) -> Option<usize> {
    let stretches = span.start() / STRETCH..span.end().div_ceil(STRETCH);
    stretches.map(|stretch| place(stretch).load(Relaxed)).find(|&mark| span.contains(mark))
}
