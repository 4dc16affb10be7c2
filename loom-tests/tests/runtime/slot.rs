//! Models of `Slot`: counted loads, peeks, late readers and tags.

use tallyrc::{Ref, Slot, Tag, drain, pin};
use tallyrc_loom_tests::{Value, alive, expect_permanent, new, outcomes, race, race3, read, spawn};

fn peek(slot: &Slot<Value>) -> Option<u32> {
    read(slot.peek(&pin()))
}

/// The old value and its block go as early as the readers' guards allow.
fn store_and_drain(slot: &Slot<Value>) {
    slot.store(new(2));
    drain();
}

#[test]
fn load_against_store() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let (seen, ()) = race(|| read(slot.load()), || slot.store(new(2)));
        assert_eq!(alive(), 1, "a value that nobody peeked at dies at once");
        seen
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn load_against_store_and_drain() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        race(|| read(slot.load()), || store_and_drain(&slot)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn load_against_swap() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        race(|| read(slot.load()), || read(slot.swap(new(2))))
    });
    assert_eq!(seen, [(Some(1), Some(1)), (Some(2), Some(1))]);
}

/// The last count is not the slot's, and goes on a third thread.
#[test]
fn load_against_store_against_last_drop() {
    let seen = outcomes(2, || {
        let value = new(1);
        let slot = Slot::new(value.clone());
        race3(|| read(slot.load()), || slot.store(new(2)), || read(Some(value))).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn load_of_a_permanent_value_against_store() {
    let seen = outcomes(3, || {
        let value = new(1);
        let slot = Slot::new(value.clone());
        expect_permanent();
        let write = || {
            Ref::make_permanent(&value);
            slot.store(new(2));
        };
        race(|| read(slot.load()), write).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn two_writers() {
    let seen = outcomes(3, || {
        let slot = Slot::empty();
        race(|| read(slot.swap(new(1))), || read(slot.swap(new(2))))
    });
    assert_eq!(seen, [(None, Some(1)), (Some(2), None)]);
}

#[test]
fn two_writers_and_a_reader() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        let (seen, (), old) =
            race3(|| read(slot.load()), || slot.store(new(2)), || slot.swap(new(3)));
        let history = (read(old).unwrap(), read(slot.into_inner()).unwrap());
        assert!(matches!(history, (1, 2) | (2, 3)));
        seen
    });
    assert_eq!(seen, [Some(1), Some(2), Some(3)]);
}

#[test]
fn compare_exchange_has_one_winner() {
    let seen = outcomes(3, || {
        let first = new(1);
        let slot = Slot::new(first.clone());
        let exchange = |number| match slot.compare_exchange(Some(&first), new(number)) {
            Ok(old) => read(old),
            Err(error) => read(error.new),
        };
        race(|| exchange(2), || exchange(3))
    });
    assert_eq!(seen, [(Some(1), Some(3)), (Some(2), Some(1))]);
}

#[test]
fn rcu_loses_no_update() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        let add = || drop(slot.rcu(|old| new(old.unwrap().get() + 1)));
        race(add, add);
        read(slot.into_inner())
    });
    assert_eq!(seen, [Some(3)]);
}

#[test]
fn first_peek_against_store() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        race(|| peek(&slot), || store_and_drain(&slot)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn later_peek_against_store() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        peek(&slot);
        race(|| peek(&slot), || store_and_drain(&slot)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

/// The reader's exchange fails, and shows it a value that the writer has already marked as peeked.
#[test]
fn first_peek_against_store_and_peek() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let write = || {
            slot.store(new(2));
            peek(&slot)
        };
        race(|| peek(&slot), write).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

/// Setting the PEEKED bit must not make the exchange fail.
#[test]
fn first_peek_against_compare_exchange() {
    let seen = outcomes(3, || {
        let first = new(1);
        let slot = Slot::new(first.clone());
        let write = || {
            assert!(slot.compare_exchange(Some(&first), new(2)).is_ok());
            drop(first);
            drain();
        };
        race(|| peek(&slot), write).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn peek_kept_as_a_ref_against_store() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let keep = || {
            let kept = slot.peek(&pin()).map(tallyrc::Borrowed::to_ref);
            read(kept)
        };
        let write = || {
            slot.store(None);
            drain();
        };
        race(keep, write).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn repin_against_store() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        let peeks = || {
            let mut guard = pin();
            let first = read(slot.peek(&guard));
            guard.repin();
            (first.unwrap(), read(slot.peek(&guard)).unwrap())
        };
        race(peeks, || store_and_drain(&slot)).0
    });
    assert_eq!(seen, [(1, 1), (1, 2), (2, 2)]);
}

/// Swaps the value out, and changes it to 9 if it is unique.
fn swap_and_change(slot: &Slot<Value>) -> (Ref<Value>, bool) {
    let mut old = slot.swap(new(2)).unwrap();
    let changed = Ref::get_mut(&mut old).map(|value| value.set(9)).is_some();
    (old, changed)
}

/// A late reader has read the slot and not yet incremented. It counts as a handle meanwhile.
#[test]
fn get_mut_against_a_late_reader() {
    let seen = outcomes(4, || {
        let slot = Slot::new(new(1));
        let (seen, (_old, changed)) = race(|| read(slot.load()), || swap_and_change(&slot));
        (seen.unwrap(), changed)
    });
    assert_eq!(seen, [(1, false), (1, true), (2, false), (2, true)]);
}

/// A late reader takes no count that it does not return, so it is never the one to lose the value.
#[test]
fn into_inner_after_a_change_against_a_late_reader() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let change_and_take = || {
            let mut value = slot.take().unwrap();
            Ref::get_mut(&mut value).into_iter().for_each(|value| value.set(9));
            slot.store(value);
            slot.take().and_then(Ref::into_inner).is_some()
        };
        race(|| slot.load().and_then(Ref::into_inner).is_some(), change_and_take)
    });
    assert_eq!(seen, [(false, true), (true, false)]);
}

#[test]
fn two_uniqueness_tests_of_one_handle_against_a_late_reader() {
    outcomes(3, || {
        let slot = std::sync::Arc::new(Slot::new(new(1)));
        let theirs = slot.clone();
        let reader = spawn(move || theirs.load());
        let object = slot.take().unwrap();
        let (a, b) = race(|| Ref::is_unique(&object), || Ref::is_unique(&object));
        assert!(reader.join().unwrap().is_none() || !(a || b));
    });
}

/// The value's count waits only for the guard, and the late reader for nothing.
#[test]
fn release_of_a_peeked_value_against_a_late_reader() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        let write = || {
            let guard = pin();
            read(slot.peek(&guard));
            slot.store(None);
            drop(guard);
            drain();
        };
        race(|| read(slot.load()), write).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn a_unique_handle_stays_unique_against_a_late_reader() {
    let seen = outcomes(4, || {
        let slot = Slot::new(new(1));
        let take = || {
            let (old, changed) = swap_and_change(&slot);
            assert!(!changed || Ref::is_unique(&old) && Ref::into_inner(old).is_some());
            changed
        };
        race(|| read(slot.load()), take)
    });
    assert_eq!(seen, [(Some(1), false), (Some(1), true), (Some(2), false), (Some(2), true)]);
}

/// A reader that comes between the two looks at the hazards finds the value in another slot.
#[test]
fn get_mut_against_a_reader_that_passes_the_value_through_a_slot() {
    outcomes(2, || {
        let (first, second) = (Slot::new(new(1)), Slot::empty());
        let pass_on = || {
            second.store(first.load());
            second.store(None);
        };
        let change = || Ref::get_mut(&mut first.take().unwrap()).map(|value| value.set(9));
        race3(pass_on, || assert_ne!(read(second.load()), Some(9)), change);
    });
}

/// The value has been claimed before, and must be ordered against the reader all the same.
#[test]
fn second_get_mut_against_a_late_reader() {
    let seen = outcomes(4, || {
        let slot = Slot::new(new(0));
        let (mut old, changed) = swap_and_change(&slot);
        assert!(changed);
        Ref::get_mut(&mut old).unwrap().set(1);
        slot.store(old);
        race(|| read(slot.load()), || swap_and_change(&slot)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn get_mut_and_put_back_against_a_late_reader() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        race(|| read(slot.load()), || slot.store(swap_and_change(&slot).0)).0
    });
    assert_eq!(seen, [Some(1), Some(2), Some(9)]);
}

#[test]
fn get_mut_and_store_elsewhere_against_a_late_reader() {
    let seen = outcomes(2, || {
        let (slot, elsewhere) = (Slot::new(new(1)), Slot::empty());
        race(|| read(slot.load()), || elsewhere.store(swap_and_change(&slot).0)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn get_mut_and_make_permanent_against_a_late_reader() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        expect_permanent();
        race(|| read(slot.load()), || Ref::make_permanent(&swap_and_change(&slot).0)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

#[test]
fn get_mut_against_a_peek() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let (seen, (_old, changed)) = race(|| peek(&slot), || swap_and_change(&slot));
        (seen.unwrap(), changed)
    });
    assert_eq!(seen, [(1, false), (1, true), (2, true)]);
}

/// The first peek's exchange succeeds on a value that has left, been changed and come back.
#[test]
fn get_mut_and_put_back_against_a_first_peek() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        race(|| peek(&slot), || slot.store(swap_and_change(&slot).0)).0
    });
    assert_eq!(seen, [Some(1), Some(2), Some(9)]);
}

#[test]
fn try_unwrap_against_a_late_reader() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let (seen, old) =
            race(|| read(slot.load()), || Ref::try_unwrap(slot.swap(new(2)).unwrap()));
        (seen.unwrap(), old.is_ok())
    });
    assert_eq!(seen, [(1, false), (1, true), (2, true)]);
}

#[test]
fn make_mut_against_a_late_reader() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        race(|| read(slot.load()), || Ref::make_mut(&mut slot.swap(new(2)).unwrap()).set(9)).0
    });
    assert_eq!(seen, [Some(1), Some(2)]);
}

/// As in a Harris list: marking a link and inserting behind it exclude each other.
#[test]
fn tag_against_compare_and_store() {
    let seen = outcomes(3, || {
        let first = new(1);
        let slot = Slot::new(first.clone());
        let unmarked = (Some(&*first), Tag::Zero);
        let (marked, stored) = race(
            || slot.compare_and_tag(unmarked, Tag::One),
            || slot.compare_and_store(unmarked, new(2), Tag::Two).is_ok(),
        );
        let (value, tag) = slot.load_tagged();
        (marked, stored, read(value).unwrap(), tag as u8)
    });
    assert_eq!(seen, [(false, true, 2, 2), (true, false, 1, 1)]);
}

/// Changing the tag must keep the PEEKED bit, and setting that bit must keep the tag.
#[test]
fn tag_against_first_peek() {
    let seen = outcomes(3, || {
        let first = new(1);
        let slot = Slot::new(first.clone());
        let peek = || {
            let guard = pin();
            let (value, tag) = slot.peek_tagged(&guard);
            (read(value), tag as u8)
        };
        let write = || {
            assert!(slot.compare_and_tag((Some(&first), Tag::Zero), Tag::Three));
            assert!(slot.compare_and_store((Some(&first), Tag::Three), None, Tag::One).is_ok());
            drop(first);
        };
        race(peek, write).0
    });
    assert_eq!(seen, [(None, 1), (Some(1), 0), (Some(1), 3)]);
}

#[test]
fn load_against_compare_exchange() {
    let seen = outcomes(3, || {
        let slot = Slot::empty();
        race(|| read(slot.load()), || assert!(slot.compare_exchange(None, new(1)).is_ok())).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

/// The exchange names no object, so only the slot can publish the value that it takes over.
#[test]
fn compare_exchange_sees_the_value_it_takes_out() {
    let seen = outcomes(3, || {
        let mut value = new(1);
        let (slot, address) = (Slot::empty(), Ref::as_ptr(&value));
        let write = || {
            Ref::get_mut(&mut value).unwrap().set(2);
            slot.store(value);
        };
        // SAFETY: the object lives as long as the slot, and this reference is never read through.
        let take = || slot.compare_exchange(Some(unsafe { &*address }), None).ok().and_then(read);
        race(write, take).1
    });
    assert_eq!(seen, [None, Some(2)]);
}

/// Each thread writes one slot and reads the other: one of them must see the other's write.
#[test]
fn operations_on_two_slots_have_one_order() {
    let writes: [fn(&Slot<Value>); 2] =
        [|slot| slot.store(new(1)), |slot| assert!(slot.compare_exchange(None, new(1)).is_ok())];
    for write in writes {
        let seen = outcomes(3, move || {
            let [left, right] = [(); 2].map(|()| Slot::empty());
            let write_and_read = |own, other: &Slot<Value>| {
                write(own);
                other.load().is_some()
            };
            race(|| write_and_read(&left, &right), || write_and_read(&right, &left))
        });
        assert_eq!(seen, [(false, true), (true, false), (true, true)]);
    }
}
