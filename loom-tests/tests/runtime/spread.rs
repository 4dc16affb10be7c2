//! Models of spread counts. Under loom there are two stripes of one entry, which holds two counts.

use tallyrc::{Ref, Slot, WeakSlot, activation, drain, force_spreading, model};
use tallyrc_loom_tests::{Value, alive, check, expect_permanent, new, outcomes, race, read, spawn};

/// A spread object with one handle, whose count is in the header.
fn spread() -> Ref<Value> {
    let object = new(1);
    force_spreading(true);
    drop(object.clone());
    force_spreading(false);
    // The first clone of a spread object finds this thread a stripe.
    drop(object.clone());
    object
}

/// Two handles to a spread object. One count is in the header, and one in a stripe that neither
/// side of a race uses, unless there is only one. So the first drop gathers.
fn pair() -> (Ref<Value>, Ref<Value>) {
    let first = spread();
    spawn(|| {
        drop(first.clone());
        (first.clone(), first)
    })
    .join()
    .unwrap()
}

/// Gives this thread a stripe if it has none, so that its next clone goes there.
fn warm_up(object: &Ref<Value>) {
    drop(object.clone());
}

fn use_one_stripe() {
    drop(spread());
    model::use_one_stripe();
}

/// Runs a model with the threads in different stripes, and then in one.
fn either_way<R: Ord + Send + 'static>(preemptions: usize, model: fn() -> R) -> [Vec<R>; 2] {
    [false, true].map(|one_stripe| {
        outcomes(preemptions, move || {
            if one_stripe {
                use_one_stripe();
            }
            model()
        })
    })
}

#[test]
fn a_clone_leaves_the_header_alone() {
    check(|| {
        let object = spread();
        let header = || {
            // SAFETY: a value's header comes just before it.
            format!("{:?}", unsafe { &*Ref::as_ptr(&object).cast::<tallyrc::raw::Header>().sub(1) })
        };
        let before = header();
        let _clone = object.clone();
        assert!(before.contains("spread: true") && header() == before);
    });
}

#[test]
fn gather_against_clone_and_drop() {
    either_way(2, || {
        let (a, b) = pair();
        race(
            || read(Some(a)),
            move || {
                warm_up(&b);
                let clone = b.clone();
                drop(b);
                read(Some(clone))
            },
        );
        assert_eq!(alive(), 0);
    });
}

/// The clone borrows the gatherer's own handle, so no other count protects it.
#[test]
fn gather_against_a_clone_of_the_same_handle() {
    either_way(2, || {
        let object = spread();
        let clone = || {
            warm_up(&object);
            object.clone()
        };
        let (count, clone) = race(|| Ref::strong_count(&object), clone);
        assert!(matches!(count, 1 | 2));
        assert_eq!(Ref::strong_count(&object), 2);
        drop(object);
        assert_eq!((read(Some(clone)), alive()), (Some(1), 0));
    });
}

/// Nothing but the number of stripes in use tells the gather to look in the new one.
#[test]
fn gather_against_a_thread_s_first_use_of_a_stripe() {
    outcomes(2, || {
        let object = spread();
        let (_, _clones) = race(|| Ref::strong_count(&object), || [object.clone(), object.clone()]);
        assert_eq!(Ref::strong_count(&object), 3);
    });
}

/// A drop that goes to a stripe must happen before the destructor on another thread.
#[test]
fn gather_against_a_drop_from_a_stripe() {
    check(|| {
        let a = spread();
        let b = a.clone();
        let other = spawn(|| read(Some(a)));
        read(Some(b));
        other.join().unwrap();
        assert_eq!(alive(), 0);
    });
}

#[test]
fn gather_against_a_second_gather() {
    either_way(2, || {
        let (a, b) = pair();
        race(|| read(Some(a)), || read(Some(b)));
        assert_eq!(alive(), 0);
    });
}

/// The object spreads again, and is gathered again, while the first gather is still clearing up.
#[test]
fn gather_against_spreading_again() {
    either_way(2, || {
        let (a, b) = pair();
        force_spreading(true);
        race(
            || read(Some(a)),
            move || {
                let clones = [b.clone(), b.clone()];
                drop(b);
                clones.map(|clone| read(Some(clone)))
            },
        );
        assert_eq!(alive(), 0);
    });
}

/// A drop that saw a plain header must not take the last count out of a spread one.
#[test]
fn spreading_against_a_plain_drop() {
    outcomes(2, || {
        let a = new(1);
        let b = a.clone();
        // This thread takes a stripe beforehand, and the other, which has none, uses the header.
        drop(spread());
        let other = spawn(|| read(Some(a)));
        force_spreading(true);
        let mut clones = vec![b.clone(), b.clone()];
        force_spreading(false);
        let (first, last) = (clones.remove(0), clones);
        spawn(|| drop((b, first))).join().unwrap();
        other.join().unwrap();
        assert_eq!(Ref::strong_count(&last[0]), 1);
    });
}

/// One thread's drop takes the count that another has added too late, and must hand over its own.
#[test]
fn two_threads_on_one_stripe_against_a_gather() {
    let seen = outcomes(3, || {
        use_one_stripe();
        let mut a = Some(new(1));
        let (b, weak) = (a.clone(), Ref::downgrade(a.as_ref().unwrap()));
        force_spreading(true);
        drop(a.clone());
        force_spreading(false);
        let upgrader = spawn(move || weak.upgrade());
        let dropper = spawn(|| read(b));
        assert!((1..=3).contains(&Ref::strong_count(a.as_ref().unwrap())));
        let gained = upgrader.join().unwrap();
        a.take();
        read(gained);
        let left = alive();
        dropper.join().unwrap();
        (left, alive())
    });
    assert_eq!(seen, [(0, 0), (1, 0)]);
}

#[test]
fn a_full_or_taken_entry_sends_counts_to_the_header() {
    outcomes(2, || {
        let (a, other) = (spread(), spread());
        let clones = [&a, &a, &a, &other].map(Ref::clone);
        race(|| drop(clones), || (read(Some(a)), read(Some(other))));
        assert_eq!(alive(), 0);
    });
}

/// The entry passes to another object, whose gather must not hide the first one's drop.
#[test]
fn an_entry_changes_objects() {
    outcomes(2, || {
        let (a, other) = (spread(), spread());
        let b = a.clone();
        let last = spawn(|| read(Some(a)));
        read(Some(b));
        let clone = other.clone();
        assert_eq!(Ref::strong_count(&clone), 2);
        last.join().unwrap();
        assert_eq!(alive(), 1);
    });
}

#[test]
fn last_drop_against_upgrade() {
    let seen = either_way(2, || {
        let strong = spread();
        let weak = Ref::downgrade(&strong);
        let upgrades = move || [(); 2].map(|()| read(weak.upgrade()));
        let seen = race(|| read(Some(strong)), upgrades).1;
        assert_eq!(alive(), 0);
        seen
    });
    let no_revival = [[None, None], [Some(1), None], [Some(1), Some(1)]];
    assert_eq!(seen, [no_revival, no_revival]);
}

#[test]
fn store_against_slot_load() {
    let seen = either_way(2, || {
        let slot = Slot::new(spread());
        let write = || {
            slot.store(new(2));
            drain();
        };
        let seen = race(|| [(); 2].map(|()| read(slot.load()).unwrap()), write).0;
        assert_eq!(alive(), 1);
        seen
    });
    assert_eq!(seen, [[[1, 1], [1, 2], [2, 2]]; 2]);
}

#[test]
fn last_drop_against_weak_slot_upgrade() {
    let seen = outcomes(3, || {
        let strong = spread();
        let slot = WeakSlot::new(Ref::downgrade(&strong));
        race(|| read(slot.upgrade()), || drop(strong)).0
    });
    assert_eq!(seen, [None, Some(1)]);
}

#[test]
fn get_mut_against_clone_and_drop() {
    let seen = either_way(2, || {
        let (mut a, b) = pair();
        let change = || Ref::get_mut(&mut a).map(|value| value.set(2)).is_some();
        let use_clone = move || {
            warm_up(&b);
            let clone = b.clone();
            drop(b);
            assert_eq!(read(Some(clone)), Some(1));
        };
        let changed = race(change, use_clone).0;
        assert!(Ref::is_unique(&a));
        changed
    });
    assert_eq!(seen, [[false, true]; 2]);
}

#[test]
fn get_mut_against_a_late_reader() {
    let seen = outcomes(3, || {
        let slot = Slot::new(spread());
        let change = || Ref::get_mut(&mut slot.take().unwrap()).map(|it| it.set(9)).is_some();
        race(|| read(slot.load()), change)
    });
    assert_eq!(seen, [(None, false), (None, true), (Some(1), false), (Some(1), true)]);
}

#[test]
fn into_inner_has_exactly_one_winner() {
    let seen = either_way(2, || {
        let (a, b) = pair();
        let take = |handle: Ref<Value>| (handle.get(), Ref::into_inner(handle).is_some()).1;
        race(|| take(a), || take(b))
    });
    assert_eq!(seen, [[(false, true), (true, false)]; 2]);
}

#[test]
fn try_unwrap_against_upgrade() {
    let seen = outcomes(3, || {
        let strong = spread();
        let weak = Ref::downgrade(&strong);
        race(|| Ref::try_unwrap(strong).is_ok(), move || read(weak.upgrade()))
    });
    assert_eq!(seen, [(false, Some(1)), (true, None), (true, Some(1))]);
}

/// No handle comes or goes, so every answer must be the same, wherever the gather has got to.
#[test]
fn counts_are_exact_during_a_gather() {
    outcomes(2, || {
        let (a, b) = pair();
        let (_c, weak) = (a.clone(), Ref::downgrade(&a));
        let counts =
            race(|| Ref::strong_count(&a), || (weak.strong_count(), Ref::strong_count(&b)));
        assert_eq!(counts, (3, (3, 3)));
    });
}

#[test]
fn gather_against_parking() {
    either_way(2, || {
        let (a, b) = pair();
        Ref::mark_hot(&a);
        let park = move |_: &_| {
            read(Some(b.clone()));
            read(Some(b.clone()));
            drop(b);
        };
        race(|| read(Some(a)), || activation(park));
        assert_eq!(alive(), 0);
    });
}

#[test]
fn gather_against_make_permanent() {
    either_way(2, || {
        let (a, b) = pair();
        let weak = Ref::downgrade(&a);
        expect_permanent();
        race(|| read(Some(a)), move || Ref::make_permanent(&b));
        assert_eq!((read(weak.upgrade()), weak.strong_count()), (Some(1), usize::MAX));
    });
}

#[test]
fn clone_against_make_permanent() {
    outcomes(3, || {
        let object = spread();
        expect_permanent();
        race(|| read(Some(object.clone())), || Ref::make_permanent(&object));
    });
}

#[test]
fn a_count_query_against_a_gather_and_spreading_again() {
    let seen = outcomes(1, || {
        let object = spread();
        let (weak, _clones) = (Ref::downgrade(&object), [object.clone(), object.clone()]);
        let gather_and_spread = || {
            assert_eq!(Ref::strong_count(&object), 3);
            force_spreading(true);
            object.clone()
        };
        race(|| weak.strong_count(), gather_and_spread).0
    });
    assert_eq!(seen, [3, 4]);
}
