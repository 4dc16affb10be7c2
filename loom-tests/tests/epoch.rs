//! Models that are small enough to run on the real crossbeam-epoch, with `--cfg crossbeam_loom`.

use tallyrc::{Slot, drain, pin};
use tallyrc_loom_tests::{Value, alive, new, outcomes, race, read};

/// The writer drains, so that the old value and its block go as early as the collector allows.
fn against_store(reader: fn(&Slot<Value>) -> Option<u32>) -> Vec<(Option<u32>, usize)> {
    outcomes(2, move || {
        let slot = Slot::new(new(1));
        let write = || {
            slot.store(new(2));
            drain();
        };
        (race(|| reader(&slot), write).0, alive())
    })
}

#[test]
fn load_against_store() {
    assert_eq!(against_store(|slot| read(slot.load())), [(Some(1), 1), (Some(2), 1)]);
}

#[test]
fn peek_against_store() {
    let seen = against_store(|slot| read(slot.peek(&pin())));
    assert_eq!(seen, [(Some(1), 1), (Some(1), 2), (Some(2), 1)]);
}
