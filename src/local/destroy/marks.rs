//! The stack addresses of unfinished drainers, for all threads, since fibers move between them.
//!
//! These are hints, so every access is Relaxed. A lost mark costs another budget of stack, and a
//! stale one a look at the call stack.

use std::cell::Cell;

use super::stack::Span;
use crate::header::FIBONACCI;
use crate::sync::Ordering::Relaxed;
use crate::sync::{AtomicUsize, array_of, global, per_thread};

/// Each stretch of this many bytes has one mark at most.
const STRETCH: usize = 8 << 10;
const BITS: u32 = 12;

global! {
    static MARKS: [AtomicUsize; 1 << BITS] = array_of!(AtomicUsize::new(0); 1 << BITS);
    /// Each mark mixed with the thread that set it, for when the call stack cannot confirm one.
    static SIGNED: [AtomicUsize; 1 << BITS] = array_of!(AtomicUsize::new(0); 1 << BITS);
    static THREADS: AtomicUsize = AtomicUsize::new(0);
}

/// A number that no other thread has had. Addresses will not do, since they come with the stack.
#[inline(never)]
pub(super) fn this_thread() -> usize {
    per_thread! {
        static NUMBER: Cell<usize> = Cell::new(0);
    }
    NUMBER.with(|number| {
        if number.get() == 0 {
            number.set(THREADS.fetch_add(1, Relaxed).wrapping_add(1));
        }
        number.get()
    })
}

/// Fibonacci hashing, because stacks lie at regular distances.
fn hash(number: usize, bits: u32) -> usize {
    ((number as u64).wrapping_mul(FIBONACCI) >> (u64::BITS - bits)) as usize
}

fn place(address: usize) -> usize {
    hash(address / STRETCH, BITS)
}

fn signed(address: usize) -> usize {
    address ^ hash(this_thread(), usize::BITS)
}

pub(super) fn set(address: usize) {
    MARKS[place(address)].store(address, Relaxed);
    SIGNED[place(address)].store(signed(address), Relaxed);
}

pub(super) fn is_set(address: usize) -> bool {
    MARKS[place(address)].load(Relaxed) == address
}

/// Whether this thread set the mark.
pub(super) fn is_ours(address: usize) -> bool {
    SIGNED[place(address)].load(Relaxed) == signed(address)
}

pub(super) fn clear(address: usize) {
    if is_set(address) {
        MARKS[place(address)].store(0, Relaxed);
        SIGNED[place(address)].store(0, Relaxed);
    }
}

/// The lowest mark in `span`.
pub(super) fn nearest(span: Span) -> Option<usize> {
    let stretches = span.start() / STRETCH..span.end().div_ceil(STRETCH);
    stretches
        .map(|stretch| MARKS[hash(stretch, BITS)].load(Relaxed))
        .find(|&mark| span.contains(mark))
}
