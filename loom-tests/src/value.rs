//! A payload that reports every misuse.

use std::cell::{Cell, RefCell};
use std::ops::Deref;

use loom::cell::UnsafeCell;
use tallyrc::Ref;

// These belong to the system thread, so that keeping them orders nothing in the model.
thread_local! {
    /// For each value made in this execution, whether it is alive.
    static ALIVE: RefCell<Vec<bool>> = const { RefCell::new(Vec::new()) };
    static PERMANENT: Cell<usize> = const { Cell::new(0) };
}

/// A number. The model fails if a read races with its making, a change or its destructor, if it is
/// used after that, or if it is not destroyed exactly once.
pub struct Value {
    number: UnsafeCell<u32>,
    id: usize,
}

// SAFETY: only `&mut self` writes to the cell.
unsafe impl Sync for Value {}

impl Value {
    pub fn new(number: u32) -> Self {
        let id = ALIVE.with_borrow_mut(|alive| {
            alive.push(true);
            alive.len() - 1
        });
        let mut value = Self { number: UnsafeCell::new(0), id };
        value.set(number);
        value
    }

    pub fn get(&self) -> u32 {
        assert!(ALIVE.with_borrow(|alive| alive[self.id]), "read of a destroyed value");
        // SAFETY: loom checks that no write races with this.
        self.number.with(|number| unsafe { *number })
    }

    pub fn set(&mut self, new: u32) {
        assert!(ALIVE.with_borrow(|alive| alive[self.id]), "use of a destroyed value");
        // SAFETY: loom checks that no access races with this.
        self.number.with_mut(|number| unsafe { *number = new });
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self::new(self.get())
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.set(0);
            ALIVE.with_borrow_mut(|alive| alive[self.id] = false);
        }
    }
}

/// A new object.
pub fn new(number: u32) -> Ref<Value> {
    Ref::new(Value::new(number))
}

/// Reads through a handle, if there is one, and drops it.
pub fn read(handle: Option<impl Deref<Target = Value>>) -> Option<u32> {
    handle.map(|value| value.get())
}

/// How many values have been made in this execution and not destroyed.
pub fn alive() -> usize {
    ALIVE.with_borrow(|alive| alive.iter().filter(|&&alive| alive).count())
}

/// Declares that one more value, and its block, must outlive this execution.
pub fn expect_permanent() {
    PERMANENT.set(PERMANENT.get() + 1);
}

pub(crate) fn permanent() -> usize {
    PERMANENT.get()
}

pub(crate) fn reset() {
    ALIVE.with_borrow_mut(Vec::clear);
    PERMANENT.set(0);
}
