//! Races on real threads, in and out of activations. The loom models cover every interleaving of
//! small cases; these run the real allocator and epochs, and give sanitizers something to watch.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use tallyrc::{Activation, Ref, Slot, Tag, WeakSlot, pin};

use crate::support::*;

const ROUNDS: usize = 5000;

/// Runs a test outside activations, and then with each of its threads in one; and then both again
/// with spreading forced.
fn both_ways(test: impl Fn(bool)) {
    leak_free(|| {
        for spreading in [false, true] {
            tallyrc::force_spreading(spreading);
            [false, true].into_iter().for_each(&test);
        }
    });
}

/// Runs `left` and `right` on two threads, over the two halves of each pair. They keep in step
/// while both have a core.
fn duel<A: Send, B: Send>(
    in_activations: bool,
    pair: impl Fn() -> (A, B),
    left: impl Fn(A) + Sync,
    right: impl Fn(B) + Sync,
) {
    let (lefts, rights): (Vec<_>, Vec<_>) = (0..ROUNDS).map(|_| pair()).unzip();
    let (lefts, rights) = (Mutex::new(lefts), Mutex::new(rights));
    let reached = [AtomicUsize::new(0), AtomicUsize::new(0)];
    on_threads(2, |side| {
        let _activation = in_activations.then(Activation::enter);
        for round in 1..=ROUNDS {
            reached[side].store(round, Relaxed);
            let _ = (0..200).find(|_| reached[1 - side].load(Relaxed) >= round);
            match side {
                0 => left(lefts.lock().unwrap().pop().unwrap()),
                _ => right(rights.lock().unwrap().pop().unwrap()),
            }
        }
    });
}

fn canary(is_hot: bool) -> Ref<Canary> {
    if is_hot { hot(Canary::new()) } else { Ref::new(Canary::new()) }
}

fn two<T>(object: Ref<T>) -> (Ref<T>, Ref<T>) {
    (object.clone(), object)
}

#[test]
fn two_last_drops_destroy_once() {
    both_ways(|active| duel(active, || two(canary(active)), drop, |last| last.clone().check()));
}

#[test]
fn exactly_one_into_inner_gets_the_value() {
    leak_free(|| {
        let taken = AtomicUsize::new(0);
        let take = |last| _ = Ref::into_inner(last).map(|_| taken.fetch_add(1, Relaxed));
        duel(false, || two(canary(false)), take, take);
        assert_eq!(taken.into_inner(), ROUNDS);
    });
}

#[test]
fn an_upgrade_racing_the_last_release_revives_nothing() {
    let releases: [fn(Ref<Canary>); 3] =
        [drop, |last| drop(Ref::try_unwrap(last)), |mut last| Ref::make_mut(&mut last).check()];
    both_ways(|active| {
        for release in releases {
            let pair = || {
                let object = canary(active);
                (Ref::downgrade(&object), object)
            };
            let upgrade = |weak: tallyrc::Weak<Canary>| {
                let first = weak.upgrade().map(|object| object.check());
                assert!(first.is_some() || weak.upgrade().is_none());
            };
            duel(active, pair, upgrade, release);
        }
    });
}

/// Two halves that differ only in the middle of a write.
#[derive(Default)]
struct Halves([AtomicUsize; 2]);

impl Halves {
    fn write_if_unique(object: &mut Ref<Self>) {
        if Ref::is_unique(object) {
            let halves = Ref::get_mut(object).expect("a unique handle stays unique");
            halves.0.iter_mut().for_each(|half| *half.get_mut() += 1);
        }
    }

    fn assert_steady(&self) {
        let seen = [0, 1, 0, 1].map(|half| self.0[half].load(Relaxed));
        assert_eq!(seen, [seen[0]; 4]);
    }
}

#[test]
fn get_mut_fails_while_another_thread_alternates_strong_and_weak() {
    both_ways(|active| {
        let alternate = |mut other: Ref<Halves>| {
            for _ in 0..3 {
                let weak = Ref::downgrade(&other);
                drop(other);
                let Some(again) = weak.upgrade() else { return };
                assert_eq!(again.0[0].load(Relaxed), 0);
                other = again;
            }
        };
        let write = |mut object| (0..6).for_each(|_| Halves::write_if_unique(&mut object));
        duel(active, || two(Ref::default()), write, alternate);
    });
}

#[test]
fn a_late_reader_never_sees_a_swapped_out_value_change() {
    both_ways(|active| {
        let slot = Slot::<Halves>::new(Ref::default());
        on_threads(3, |role| {
            let _activation = active.then(Activation::enter);
            let mut spare = Ref::default();
            for turn in 0..4 * ROUNDS {
                if role == 0 {
                    spare = slot.swap(spare).unwrap();
                    Halves::write_if_unique(&mut spare);
                } else if role == 1 || turn % 64 != 0 {
                    slot.load().unwrap().assert_steady();
                } else {
                    slot.peek(&pin()).unwrap().assert_steady();
                }
            }
        });
    });
}

#[test]
fn an_object_made_permanent_while_others_count_is_never_freed() {
    isolated(|| {
        for active in [false, true] {
            let count = |object| drop(vec![object; 3]);
            duel(active, || two(canary(active)), |object| Ref::make_permanent(&object), count);
        }
        assert_eq!((canaries(), live()), (2 * ROUNDS as isize, 2 * ROUNDS));
    });
}

#[test]
fn every_read_is_live_whatever_the_writers_do() {
    both_ways(|active| {
        let (slot, weak_slot) = (Slot::new(canary(false)), WeakSlot::<Canary>::empty());
        on_threads(6, |seed| {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            for _ in 0..ROUNDS / 50 {
                let _activation = active.then(Activation::enter);
                for _ in 0..50 {
                    let seen = slot.load().unwrap();
                    match random.u8(..8) {
                        0 => slot.store(canary(false)),
                        1 => slot.swap(canary(true)).unwrap().check(),
                        2 => match slot.compare_exchange(Some(&seen), canary(false)) {
                            Ok(old) => assert!(Ref::ptr_eq(&old.unwrap(), &seen)),
                            Err(error) => assert!(Ref::is_unique(&error.new.unwrap())),
                        },
                        3 => weak_slot.store(Ref::downgrade(&seen)),
                        4 => weak_slot.upgrade().iter().for_each(|found| found.check()),
                        5 => drop(weak_slot.load().and_then(|weak| weak.upgrade())),
                        _ => slot.peek(&pin()).unwrap().check(),
                    }
                    seen.check();
                }
                if seed == 0 {
                    tallyrc::drain();
                }
            }
        });
    });
}

#[test]
fn updates_are_never_lost_and_reads_never_go_back() {
    both_ways(|active| {
        let slot = Slot::new(Ref::new(0));
        on_threads(4, |_| {
            let _activation = active.then(Activation::enter);
            for turn in 0..ROUNDS {
                let replaced = *slot.rcu(|old| Ref::new(old.unwrap() + 1)).unwrap();
                let now =
                    if turn % 8 == 0 { *slot.peek(&pin()).unwrap() } else { *slot.load().unwrap() };
                assert!(now > replaced);
            }
        });
        assert_eq!(*slot.load().unwrap(), 4 * ROUNDS);
    });
}

#[test]
fn a_first_peek_does_not_make_a_comparison_fail() {
    leak_free(|| {
        let pair = || two(Ref::new(Slot::new(canary(false))));
        let write = |slot: Ref<Slot<Canary>>| {
            let seen = slot.load();
            assert!(slot.compare_and_tag((seen.as_deref(), Tag::Zero), Tag::One));
            slot.compare_and_store((seen.as_deref(), Tag::One), canary(false), Tag::Two).unwrap();
        };
        duel(false, pair, write, |slot| slot.peek(&pin()).unwrap().check());
    });
}

/// Runs `write` while three other threads keep calling `read`.
fn with_readers(read: impl Fn() + Sync, write: impl Fn() + Sync) {
    let done = AtomicBool::new(false);
    on_threads(4, |role| {
        let _stop = OnDrop::new(|| done.store(true, Relaxed));
        if role == 0 {
            return write();
        }
        while !done.load(Relaxed) {
            read();
        }
    });
}

#[test]
fn a_weak_slot_that_is_never_empty_never_loads_none() {
    leak_free(|| {
        let objects = [Ref::new(0), Ref::new(1)];
        let slot = WeakSlot::new(Ref::downgrade(&objects[1]));
        with_readers(
            || assert!(slot.load().is_some()),
            || (0..300_000).for_each(|turn| slot.store(Ref::downgrade(&objects[turn % 2]))),
        );
    });
}

#[test]
fn a_load_destroys_nothing_and_loses_nothing() {
    thread_local!(static IN_LOAD: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    leak_free(|| {
        let (slot, taken) = (Slot::empty(), AtomicUsize::new(0));
        let finish = |last: Option<Ref<_>>| {
            taken.fetch_add(last.and_then(Ref::into_inner).iter().count(), Relaxed);
        };
        let read = || {
            IN_LOAD.set(true);
            let loaded = slot.load();
            IN_LOAD.set(false);
            finish(loaded);
        };
        let turn = |_| {
            slot.store(Ref::new(OnDrop::new(|| assert!(!IN_LOAD.get()))));
            let mut job = slot.take().unwrap();
            Ref::get_mut(&mut job);
            slot.store(job);
            finish(slot.take());
        };
        with_readers(read, || (0..20 * ROUNDS).for_each(turn));
        assert_eq!(taken.into_inner(), 20 * ROUNDS);
    });
}

#[test]
fn a_handle_found_unique_stays_unique() {
    leak_free(|| {
        let slot = Slot::empty();
        let turn = |turn| {
            slot.store(Ref::new(turn));
            (0..turn % 16).for_each(|_| drop(slot.load()));
            let taken = slot.take().unwrap();
            assert!(!Ref::is_unique(&taken) || (0..32).all(|_| Ref::is_unique(&taken)));
        };
        with_readers(|| drop(slot.load()), || (0..50_000).for_each(turn));
    });
}
