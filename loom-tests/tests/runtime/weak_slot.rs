//! Models of `WeakSlot`.

use tallyrc::{Ref, WeakSlot, drain};
use tallyrc_loom_tests::{Value, alive, new, outcomes, race, race3, read};

fn slot_for(number: u32) -> (Ref<Value>, WeakSlot<Value>) {
    let value = new(number);
    let slot = WeakSlot::new(Ref::downgrade(&value));
    (value, slot)
}

#[test]
fn upgrade_against_last_drop() {
    let seen = outcomes(4, || {
        let (value, slot) = slot_for(1);
        let (seen, ()) = race(|| read(slot.upgrade()), || drop(value));
        assert_eq!(alive(), 0);
        seen
    });
    assert_eq!(seen, [None, Some(1)]);
}

/// The handle is in the slot before there is a value, so only the count can publish that.
#[test]
fn upgrade_against_new_cyclic() {
    let seen = outcomes(3, || {
        let slot = WeakSlot::empty();
        let build = || {
            Ref::new_cyclic(|weak| {
                slot.store(weak.clone());
                Value::new(1)
            })
        };
        race(|| read(slot.upgrade()), build).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn load_against_last_drop() {
    let seen = outcomes(4, || {
        let (value, slot) = slot_for(1);
        race(|| read(slot.load().unwrap().upgrade()), || drop(value)).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

/// The slot always holds a live value, though the first one dies and its block is freed.
#[test]
fn upgrade_against_store_and_last_drop() {
    let seen = outcomes(3, || {
        let ((first, slot), second) = (slot_for(1), new(2));
        let write = || {
            slot.store(Ref::downgrade(&second));
            drop(first);
            drain();
        };
        race(|| read(slot.upgrade()), write).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

/// The slot's weak count is all that keeps the first block.
#[test]
fn load_against_store_of_the_last_weak_count() {
    let seen = outcomes(3, || {
        let (slot, second) = (slot_for(1).1, new(2));
        let write = || {
            slot.store(Ref::downgrade(&second));
            drain();
        };
        race(|| read(slot.load().expect("never empty").upgrade()), write).0
    });
    assert_eq!(seen, [None, Some(2)]);
}

/// The first object's weak count touches zero, and then it is back in the slot.
#[test]
fn load_against_store_and_store_back() {
    let seen = outcomes(3, || {
        let ((first, slot), second) = (slot_for(1), new(2));
        let write = || [&second, &first].map(|value| slot.store(Ref::downgrade(value)));
        race(|| read(slot.load().expect("never empty").upgrade()), write).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn upgrade_against_take_against_last_drop() {
    let seen = outcomes(2, || {
        let (value, slot) = slot_for(1);
        race3(|| read(slot.upgrade()), || slot.store(None), || drop(value)).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

/// A late reader must get no handle of either kind to a value that was changed out of the slot.
#[test]
fn get_mut_against_a_late_reader() {
    type Reader = fn(&WeakSlot<Value>) -> Option<u32>;
    let readers: [Reader; 2] = [|slot| read(slot.upgrade()), |slot| read(slot.load()?.upgrade())];
    for reader in readers {
        let seen = outcomes(3, move || {
            let (mut value, slot) = slot_for(1);
            let change = || {
                slot.store(None);
                let changed = Ref::get_mut(&mut value).map(|value| value.set(9)).is_some();
                (changed, Ref::downgrade(&value))
            };
            let (seen, (changed, _weak)) = race(|| reader(&slot), change);
            (seen, changed)
        });
        let seen: Vec<_> = seen.into_iter().filter(|&outcome| outcome != (None, false)).collect();
        assert_eq!(seen, [(None, true), (Some(1), false), (Some(1), true)]);
    }
}

#[test]
fn get_mut_and_store_elsewhere_against_a_late_reader() {
    let seen = outcomes(2, || {
        let ((mut value, slot), elsewhere) = (slot_for(1), WeakSlot::empty());
        let change = || {
            slot.store(None);
            Ref::get_mut(&mut value).into_iter().for_each(|value| value.set(9));
            elsewhere.store(Ref::downgrade(&value));
        };
        race(|| read(slot.load()?.upgrade()), change).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn compare_exchange_has_one_winner() {
    let seen = outcomes(3, || {
        let (first, slot) = slot_for(1);
        let current = Ref::downgrade(&first);
        let exchange = || slot.compare_exchange(Some(&current), Ref::downgrade(&new(2))).is_ok();
        race(exchange, exchange)
    });
    assert_eq!(seen, [(false, true), (true, false)]);
}
