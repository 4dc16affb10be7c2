//! Models of the state word.

use tallyrc::{Ref, Slot};
use tallyrc_loom_tests::{check, spawn};

#[test]
fn last_drop() {
    check(|| {
        tallyrc::model::use_bins();
        let first = Ref::new(1);
        let second = first.clone();
        let thread = spawn(move || assert_eq!(*second, 1));
        drop(first);
        thread.join().unwrap();
    });
}

#[test]
fn load_against_store() {
    check(|| {
        let slot = Ref::new(Slot::new(Ref::new(1)));
        let reader = slot.clone();
        let thread = spawn(move || assert!(*reader.load().unwrap() < 3));
        slot.store(Ref::new(2));
        thread.join().unwrap();
    });
}
