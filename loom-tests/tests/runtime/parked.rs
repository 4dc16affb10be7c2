//! Models of hot objects and parked counts.

use tallyrc::{Activation, Ref, Slot, activation, settle};
use tallyrc_loom_tests::{Value, alive, check, expect_permanent, new, outcomes, race, read, spawn};

fn hot_pair(number: u32) -> (Ref<Value>, Ref<Value>) {
    let first = new(number);
    Ref::mark_hot(&first);
    (first.clone(), first)
}

fn use_and_drop(handle: Ref<Value>) {
    read(Some(handle.clone()));
    read(Some(handle.clone()));
}

#[test]
fn both_threads_park_and_settle() {
    check(|| {
        let (a, b) = hot_pair(1);
        race(|| activation(|_| use_and_drop(a)), || activation(|_| use_and_drop(b)));
        assert_eq!(alive(), 0);
    });
}

/// A parked count can be the last one: then the value outlives its handles, until it is settled.
#[test]
fn settle_against_last_drop() {
    let seen = outcomes(3, || {
        let (a, b) = hot_pair(1);
        let _activation = Activation::enter();
        let other = spawn(|| read(Some(b)));
        use_and_drop(a);
        other.join().unwrap();
        let before = alive();
        settle();
        (before, alive())
    });
    assert_eq!(seen, [(0, 0), (1, 0)]);
}

/// Under loom, any two objects compete for one entry.
#[test]
fn eviction_against_last_drop() {
    check(|| {
        let ((a, b), (c, d)) = (hot_pair(1), hot_pair(2));
        let both = |x, y| (read(Some(x)), read(Some(y)));
        race(|| activation(|_| both(a, c)), || activation(|_| both(b, d)));
        assert_eq!(alive(), 0);
    });
}

/// The query finds that only parked counts are left, unless the upgrade comes first.
#[test]
fn a_count_of_zero_is_final_against_upgrade() {
    let seen = outcomes(3, || {
        let (a, b) = hot_pair(1);
        let (weak, other) = (Ref::downgrade(&a), Ref::downgrade(&a));
        let _activation = Activation::enter();
        drop(a);
        spawn(|| drop(b)).join().unwrap();
        let upgrader = spawn(move || other.upgrade());
        let count = weak.strong_count();
        let gained = upgrader.join().unwrap();
        assert_eq!(alive(), 1, "a query runs no destructor");
        (count, read(gained))
    });
    assert_eq!(seen, [(0, None), (1, Some(1))]);
}

#[test]
fn get_mut_against_a_parked_count() {
    let seen = outcomes(3, || {
        let (mut a, b) = hot_pair(1);
        let change = |_: &Activation| {
            drop(a.clone());
            Ref::get_mut(&mut a).map(|value| value.set(2)).is_some()
        };
        race(|| activation(change), || activation(|_| use_and_drop(b))).0
    });
    assert_eq!(seen, [false, true]);
}

#[test]
fn upgrade_from_a_parked_count_against_last_drop() {
    let seen = outcomes(3, || {
        let (a, b) = hot_pair(1);
        let weak = Ref::downgrade(&a);
        let upgrade = move |_: &Activation| {
            drop(a);
            read(weak.upgrade())
        };
        race(|| activation(upgrade), || drop(b)).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn make_permanent_against_settling() {
    check(|| {
        let (a, b) = hot_pair(1);
        expect_permanent();
        race(|| activation(|_| use_and_drop(a)), move || Ref::make_permanent(&b));
    });
}

#[test]
fn thread_exit_settles_an_activation_that_never_ends() {
    check(|| {
        let (a, b) = hot_pair(1);
        let thread = spawn(|| {
            std::mem::forget(Activation::enter());
            use_and_drop(b);
        });
        read(Some(a));
        thread.join().unwrap();
        assert_eq!(alive(), 0);
    });
}

/// Whether a drop in an activation leaves its count behind, as another thread sees it.
fn parks(handle: &Ref<Value>) -> bool {
    activation(|_| {
        drop(handle.clone());
        let other = handle.clone();
        drop(handle.clone());
        spawn(move || Ref::strong_count(&other) > 2).join().unwrap()
    })
}

#[test]
fn contention_in_an_activation_turns_an_object_hot() {
    let contend = |make: fn(Value) -> Ref<Value>| {
        outcomes(3, move || {
            let shared = make(Value::new(1));
            let work = || activation(|_| read(Some(shared.clone())));
            race(work, work);
            assert_eq!(Ref::strong_count(&shared), 1);
            parks(&shared)
        })
    };
    assert_eq!(contend(Ref::new), [false, true]);
    assert_eq!(contend(Ref::new_scoped), [false]);
}

#[test]
fn mark_hot_against_counting() {
    check(|| {
        let a = new(1);
        let b = a.clone();
        race(move || Ref::mark_hot(&a), || activation(|_| use_and_drop(b)));
        assert_eq!(alive(), 0);
    });
}

/// The second load makes the value hot, and the third takes a parked count with no hazard.
#[test]
fn parked_loads_against_store() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        let loads = |_: &Activation| [(); 3].map(|()| read(slot.load()).unwrap());
        let (seen, ()) = race(|| activation(loads), || slot.store(new(2)));
        assert_eq!(alive(), 1);
        seen
    });
    assert_eq!(seen, [[1, 1, 1], [1, 1, 2], [1, 2, 2], [2, 2, 2]]);
}

#[test]
fn parked_loads_against_get_mut_on_the_value_taken() {
    let seen = outcomes(2, || {
        let value = new(1);
        Ref::mark_hot(&value);
        let slot = Slot::new(value);
        let loads = |_: &Activation| (0..2).for_each(|_| assert_ne!(read(slot.load()), Some(2)));
        let change = || Ref::get_mut(&mut slot.take().unwrap()).map(|value| value.set(2)).is_some();
        race(|| activation(loads), change).1
    });
    assert_eq!(seen, [false, true]);
}
