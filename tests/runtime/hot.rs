//! Hot objects and parked counts.

use std::sync::atomic::Ordering::Relaxed;

use tallyrc::{Activation, Ref, Slot, WeakSlot, activation, settle};

use crate::support::*;

/// Leaves each object with no count but one that this thread's activation has parked.
fn strand<T: Send + Sync>(objects: Vec<Ref<T>>) {
    objects.iter().for_each(|object| drop(object.clone()));
    on_thread(|| drop(objects));
}

#[test]
fn outside_activations_counts_are_exact() {
    leak_free(|| {
        let object = hot(Probe::new(1));
        activation(|_| drop(object.clone()));
        drop(object.clone());
        assert_eq!(on_thread(|| Ref::strong_count(&object)), 1);
        on_thread(|| drop(object));
        assert_eq!(died(), [1]);
    });
}

#[test]
fn objects_that_are_not_hot_are_not_parked() {
    leak_free(|| {
        activation(|_| {
            let object = probe(1);
            (0..100).for_each(|_| drop(object.clone()));
            strand(vec![object]);
            assert_eq!(died(), [1]);
        });
    });
}

#[test]
fn clones_drops_upgrades_and_loads_leave_the_header_alone() {
    leak_free(|| {
        let objects: Vec<_> = (0..4).map(hot).collect();
        for object in &objects {
            let (weak, slot) = (Ref::downgrade(object), Slot::new(object.clone()));
            let weak_slot = WeakSlot::new(weak.clone());
            activation(|_| {
                objects.iter().for_each(|object| drop(vec![object.clone(); 4]));
                let before = header(object).load(Relaxed);
                let held = (object.clone(), weak.upgrade(), slot.load(), weak_slot.upgrade());
                assert_eq!(header(object).load(Relaxed), before);
                drop(held);
                assert_eq!(header(object).load(Relaxed), before);
            });
            assert_eq!(on_thread(|| Ref::strong_count(object)), 2);
        }
    });
}

#[test]
fn repeated_loads_turn_an_object_hot_only_in_an_activation() {
    leak_free(|| {
        let object = Ref::new(1);
        let slot = Slot::new(object.clone());
        let load_often = || (0..10).for_each(|_| drop(slot.load()));
        load_often();
        assert!(!is_hot(&object));
        activation(|_| load_often());
        assert!(is_hot(&object));
    });
}

#[test]
fn contention_turns_an_object_hot_only_in_an_activation() {
    leak_free(|| {
        let object = Ref::new(1);
        let contend = || (0..20_000).for_each(|_| drop(object.clone()));
        on_threads(2, |_| contend());
        assert!(!is_hot(&object));
        // On one core it takes a preemption within a clone.
        on_threads(2, |_| {
            activation(|_| (0..10_000).take_while(|_| !is_hot(&object)).for_each(|_| contend()));
        });
        assert!(is_hot(&object) && Ref::is_unique(&object));
    });
}

#[test]
fn on_one_thread_a_hot_object_is_like_any_other() {
    let uses = last_uses(|object| activation(|act| assert!(act.hold(object).id < 9)));
    leak_free(|| {
        let _activation = Activation::enter();
        for (id, last_use) in (0..).zip(uses) {
            let object = hot(Probe::new(id));
            drop(vec![object.clone(); 3]);
            last_use(object);
            assert_eq!(died(), [id]);
        }
    });
}

#[test]
fn the_outermost_activation_settles() {
    leak_free(|| {
        activation(|act| {
            act.scope(|_| activation(|_| strand(vec![hot(Probe::new(1))])));
            assert_eq!(died(), NOBODY);
        });
        assert_eq!(died(), [1]);

        let (first, second) = (Activation::enter(), Activation::enter());
        strand(vec![hot(Probe::new(2))]);
        drop(first);
        assert_eq!(died(), NOBODY);
        drop(second);
        assert_eq!(died(), [2]);
    });
}

#[test]
fn settle_gives_counts_up_early_and_parking_goes_on() {
    leak_free(|| {
        settle();
        let _activation = Activation::enter();
        for id in 0..3 {
            strand(vec![hot(Probe::new(id))]);
            assert_eq!(died(), NOBODY);
            settle();
            assert_eq!(died(), [id]);
        }
    });
}

#[test]
fn a_count_parked_by_another_thread_denies_uniqueness_until_it_settles() {
    leak_free(|| {
        let object = hot(Probe::new(1));
        let park = |sleep: &dyn Fn()| activation(|_| (drop(object.clone()), sleep()).1);
        while_asleep(park, || assert!(!Ref::is_unique(&object) && Ref::strong_count(&object) == 2));
        assert!(Ref::is_unique(&object));
    });
}

#[test]
fn a_full_table_evicts() {
    leak_free(|| {
        activation(|_| {
            strand((0..2000).map(|_| hot(Canary::new())).collect());
            assert!((1..=256).contains(&canaries()), "{} parked", canaries());
            // Now each eviction gives up a last count.
            let others: Vec<_> = (0..2000).map(hot).collect();
            let parked = canaries();
            others.iter().for_each(|other| drop(other.clone()));
            assert!(canaries() < parked);
        });
    });
}

#[test]
fn a_drop_that_evicts_does_not_get_the_other_object_s_panic() {
    leak_free(|| {
        let activation = Activation::enter();
        park_bombs();
        let object = hot(());
        assert_eq!(thrown(|| object.clone()), None);
        assert_eq!(died(), [1]);
        assert_eq!(thrown(|| activation), Some(1));
    });
}

#[test]
fn a_reused_address_inherits_neither_counts_nor_destructor() {
    leak_free(|| {
        activation(|_| {
            for id in 0..20 {
                // The same size as a probe.
                let plain = hot([id as u64; 2]);
                drop(plain.clone());
                drop(plain);
                strand(vec![hot(Probe::new(id))]);
                settle();
                assert_eq!(died(), [id]);
            }
        });
    });
}

#[test]
fn settling_survives_panics() {
    leak_free(|| {
        let bombs = || strand((0..3).map(|id| hot(bomb(id))).collect());
        assert!(thrown(|| activation(|_| bombs())).is_some());
        assert_eq!(sorted(died()), [0, 1, 2]);
        assert_eq!(
            thrown(|| activation(|_| {
                bombs();
                throw(9)
            })),
            Some(9)
        );
        assert_eq!(sorted(died()), [0, 1, 2]);
        // The thread has left both activations.
        strand(vec![hot(Probe::new(3))]);
        assert_eq!(died(), [3]);
    });
}

#[test]
fn destructors_may_park_while_counts_settle() {
    leak_free(|| {
        let parker = || OnDrop::new(|| activation(|_| strand(vec![hot(Canary::new())])));
        activation(|_| strand((0..100).map(|_| hot(parker())).collect()));
        assert_eq!(canaries(), 0);
    });
}

#[test]
fn a_destructor_s_own_activation_does_not_get_other_objects_panics() {
    leak_free(|| {
        let enters = || OnDrop::new(|| (activation(|_| ()), drop(Probe::new(0))).1);
        let objects = || (0..8).map(|_| hot((enters(), bomb(1)))).collect();
        assert_eq!(thrown(|| activation(|_| strand(objects()))), Some(1));
        assert_eq!(died(), [0, 1].repeat(8));
    });
}

#[test]
fn a_thread_that_exits_inside_an_activation_settles() {
    leak_free(|| {
        on_thread(|| {
            std::mem::forget(Activation::enter());
            strand(vec![hot(bomb(1))]);
            in_key_destructor(2, Box::new(|| drop(vec![hot(Probe::new(2)); 3])));
            assert_eq!(died(), NOBODY);
        });
        assert_eq!(died(), [1, 2]);
    });
}

#[test]
fn a_value_loaded_once_is_not_hot_whatever_had_its_address() {
    leak_free(|| {
        activation(|_| {
            for id in 0..1000 {
                let slot = Slot::new(probe(id));
                let loaded = slot.load().unwrap();
                assert!(!is_hot(&loaded));
                // Some addresses come back at once, and some after a wait for readers.
                if id % 2 == 0 {
                    slot.store(None);
                }
                drop(loaded);
                on_thread(|| drop(slot));
                assert_eq!(died(), [id]);
            }
        });
    });
}

#[test]
fn a_count_query_runs_no_destructor_and_its_zero_is_final() {
    let queries: [fn(&tallyrc::Weak<Probe>) -> usize; 2] =
        [tallyrc::Weak::strong_count, tallyrc::Weak::weak_count];
    leak_free(|| {
        for (query, spreading) in queries.into_iter().flat_map(|it| [(it, false), (it, true)]) {
            tallyrc::force_spreading(spreading);
            activation(|_| {
                let object = hot(Probe::new(1));
                let weak = Ref::downgrade(&object);
                drop(object.clone());
                assert_eq!(query(&weak), 1);
                on_thread(|| drop(object));
                assert_eq!((query(&weak), died()), (0, vec![]));
                assert!(weak.upgrade().is_none() && on_thread(|| weak.upgrade().is_none()));
                drop(weak);
                assert_eq!(died(), NOBODY);
            });
            assert_eq!(died(), [1]);
        }
    });
}
