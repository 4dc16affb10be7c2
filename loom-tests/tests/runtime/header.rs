//! Models of the state word: strong and weak counts, uniqueness and permanence.

use std::mem::ManuallyDrop;

use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tallyrc::{Ref, Weak};
use tallyrc_loom_tests::{
    Value, alive, check, expect_permanent, new, outcomes, race, race3, read, spawn,
};

fn pair() -> (Ref<Value>, Ref<Value>) {
    let first = new(1);
    (first.clone(), first)
}

fn strong_and_weak() -> (Ref<Value>, Weak<Value>) {
    let strong = new(1);
    let weak = Ref::downgrade(&strong);
    (strong, weak)
}

#[test]
fn last_drop() {
    check(|| {
        let (a, b) = pair();
        let c = a.clone();
        race3(|| read(Some(a)), || read(Some(b)), || read(Some(c)));
        assert_eq!(alive(), 0);
    });
}

#[test]
fn last_drop_with_no_destructor() {
    check(|| {
        let a = Ref::new(1);
        let b = a.clone();
        race(move || assert_eq!(*a, 1), move || assert_eq!(*b, 1));
    });
}

#[test]
fn clone_against_drop() {
    check(|| {
        let (a, b) = pair();
        race(move || read(Some(a.clone())), || read(Some(b)));
        assert_eq!(alive(), 0);
    });
}

#[test]
fn upgrade_against_last_drop() {
    let seen = outcomes(4, || {
        let (strong, weak) = strong_and_weak();
        let upgrade_twice = move || [read(weak.upgrade()), read(weak.upgrade())];
        race(|| read(Some(strong)), upgrade_twice).1
    });
    assert_eq!(seen, [[None, None], [Some(1), None], [Some(1), Some(1)]], "no revival");
}

#[test]
fn weak_drop_against_last_drop() {
    check(|| {
        let (strong, weak) = strong_and_weak();
        race(|| read(Some(strong)), || drop(weak));
    });
}

#[test]
fn two_weak_drops_against_last_drop() {
    outcomes(2, || {
        let (strong, weak) = strong_and_weak();
        let other = weak.clone();
        race3(|| read(Some(strong)), || drop(weak), move || drop(other.clone()));
    });
}

/// The other thread always holds one kind of handle or the other, so the counts must be read as one.
#[test]
fn get_mut_against_upgrade_and_downgrade() {
    let seen = outcomes(4, || {
        let (mut strong, weak) = strong_and_weak();
        let change = || Ref::get_mut(&mut strong).map(|value| value.set(2)).is_some();
        let switch = || {
            let strong = weak.upgrade().unwrap();
            drop(weak);
            let weak = Ref::downgrade(&strong);
            assert_eq!(read(Some(strong)), Some(1));
            assert_eq!(read(weak.upgrade()), Some(1));
        };
        race(change, switch).0
    });
    assert_eq!(seen, [false, true]);
}

#[test]
fn get_mut_against_drop() {
    let seen = outcomes(4, || {
        let (mut a, b) = pair();
        race(|| Ref::get_mut(&mut a).map(|value| value.set(2)).is_some(), || read(Some(b)))
    });
    assert_eq!(seen, [(false, Some(1)), (true, Some(1))]);
}

#[test]
fn make_mut_against_upgrade() {
    let seen = outcomes(4, || {
        let (mut strong, weak) = strong_and_weak();
        let (_, seen) = race(|| Ref::make_mut(&mut strong).set(2), move || read(weak.upgrade()));
        assert_eq!((strong.get(), alive()), (2, 1));
        seen
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn make_mut_against_make_mut() {
    check(|| {
        let (mut a, mut b) = pair();
        race(|| Ref::make_mut(&mut a).set(2), || Ref::make_mut(&mut b).set(3));
        assert_eq!((a.get(), b.get(), alive()), (2, 3, 2));
    });
}

#[test]
fn into_inner_has_exactly_one_winner() {
    let seen = outcomes(4, || {
        let (a, b) = pair();
        let take = |handle: Ref<Value>| {
            handle.get();
            Ref::into_inner(handle).is_some()
        };
        race(|| take(a), || take(b))
    });
    assert_eq!(seen, [(false, true), (true, false)]);
}

#[test]
fn try_unwrap_against_try_unwrap() {
    let seen = outcomes(4, || {
        let (a, b) = pair();
        let take = |handle| Ref::try_unwrap(handle).map_err(|shared| read(Some(shared))).is_ok();
        race(|| take(a), || take(b))
    });
    assert_eq!(seen, [(false, false), (false, true), (true, false)]);
}

#[test]
fn try_unwrap_against_upgrade() {
    let seen = outcomes(4, || {
        let (strong, weak) = strong_and_weak();
        race(|| Ref::try_unwrap(strong).is_ok(), move || read(weak.upgrade()))
    });
    assert_eq!(seen, [(false, Some(1)), (true, None), (true, Some(1))]);
}

/// Races an upgrade against `new_cyclic` and then `finish`.
fn upgrades_while_building(finish: fn(Ref<Value>)) -> Vec<Option<u32>> {
    outcomes(4, move || {
        let mut reader = None;
        finish(Ref::new_cyclic(|weak: &Weak<Value>| {
            let weak = weak.clone();
            reader = Some(spawn(move || read(weak.upgrade())));
            Value::new(1)
        }));
        reader.unwrap().join().unwrap()
    })
}

#[test]
fn new_cyclic_against_upgrade() {
    assert_eq!(upgrades_while_building(drop), [None, Some(1)]);
}

/// Upgrading a permanent object writes nothing, and must still see the value.
#[test]
fn new_cyclic_made_permanent_against_upgrade() {
    let seen = upgrades_while_building(|built| {
        Ref::make_permanent(&built);
        expect_permanent();
    });
    assert_eq!(seen, [None, Some(1)]);
}

/// Clones of a permanent object are not counted, or are counted and taken back.
#[test]
fn make_permanent_against_counting() {
    check(|| {
        let (a, b) = pair();
        let weak = Ref::downgrade(&a);
        expect_permanent();
        let make = move || {
            Ref::make_permanent(&a);
            read(Some(a.clone()))
        };
        let count = move || {
            read(Some(b.clone()));
            drop(b);
            assert_eq!(read(weak.upgrade()), Some(1));
        };
        race(make, count);
    });
}

#[test]
fn a_permanent_object_is_never_unique() {
    check(|| {
        let (a, mut b) = pair();
        expect_permanent();
        race(
            move || Ref::make_permanent(&a),
            || {
                assert!(Ref::get_mut(&mut b).is_none());
                assert!(Ref::into_inner(b).is_none());
            },
        );
    });
}

/// The checks must be able to fail: a flag that orders nothing does not make a handle unique.
#[test]
#[should_panic(expected = "Causality violation")]
fn a_planted_race_is_caught() {
    check(|| {
        // After the failure there is no execution left to drop the handle in.
        let object = ManuallyDrop::new(new(1));
        let done = AtomicBool::new(false);
        race(
            || {
                object.get();
                done.store(true, Relaxed);
            },
            || {
                if done.load(Relaxed) {
                    // SAFETY: none; loom runs one thread at a time, and reports the race.
                    unsafe { (*Ref::as_ptr(&object).cast_mut()).set(2) };
                }
            },
        );
        drop(ManuallyDrop::into_inner(object));
    });
}

#[test]
#[should_panic(expected = "values leaked")]
fn a_planted_leak_is_caught() {
    check(|| std::mem::forget(new(1)));
}
