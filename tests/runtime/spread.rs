//! Spread counts: that sharing alone brings them about, and that nothing else can be observed.

use std::sync::atomic::Ordering::Relaxed;

use tallyrc::raw::{self, Described, Descriptor};
use tallyrc::{Ref, Slot, WeakSlot, activation, force_spreading};

use crate::support::*;

/// Has two threads take turns at `work`, with no hint and never at once, until `done`.
fn take_turns(work: impl Fn() + Sync, done: impl Fn() -> bool) {
    for _ in 0..200 {
        if done() {
            return;
        }
        (0..300).for_each(|_| work());
        on_thread(|| (0..300).for_each(|_| work()));
    }
    panic!("the object did not spread");
}

/// Checks that handles from `another` come and go with no write to the header.
fn assert_header_is_left_alone<T: ?Sized, H>(object: &Ref<T>, another: impl Fn() -> H) {
    // A thread's first one finds it a stripe.
    drop(another());
    let before = header(object).load(Relaxed);
    let held = [(); 5].map(|()| another());
    assert_eq!(header(object).load(Relaxed), before);
    drop(held);
    assert_eq!(header(object).load(Relaxed), before);
}

#[test]
fn each_way_to_a_handle_spreads_a_shared_object() {
    leak_free(|| {
        for (way, scoped) in (0..4).flat_map(|way| [(way, false), (way, true)]) {
            let object = if scoped { Ref::new_scoped(Probe::new(way)) } else { probe(way) };
            let (weak, slot) = (Ref::downgrade(&object), Slot::new(object.clone()));
            let weak_slot = WeakSlot::new(weak.clone());
            let another = || match way {
                0 => Some(object.clone()),
                1 => weak.upgrade(),
                2 => slot.load(),
                _ => weak_slot.upgrade(),
            };
            take_turns(|| drop(another()), || is_spread(&object));
            on_threads(2, |_| drop(another()));
            assert_header_is_left_alone(&object, another);
            drop((slot, object));
            assert_eq!(died(), [way]);
        }
    });
}

#[test]
fn described_objects_spread() {
    leak_free(|| {
        let descriptor = Box::leak(Box::new(Descriptor::builder(8, 8).build().unwrap()));
        let address = descriptor.instantiate().unwrap().as_ptr().expose_provenance();
        let object = || std::ptr::NonNull::new(std::ptr::with_exposed_provenance_mut(address));
        // SAFETY: one count lasts until the end, and the header comes just before the payload.
        unsafe {
            let count = || {
                raw::increment::<Described>(object().unwrap());
                Described::release(object().unwrap());
            };
            let header = object().unwrap().cast::<raw::Header>().sub(1).as_ref();
            take_turns(count, || format!("{header:?}").contains("spread: true"));
            (0..3).for_each(|_| raw::increment::<Described>(object().unwrap()));
            assert_eq!(raw::strong_count::<Described>(object().unwrap()), 4);
            (0..4).for_each(|_| Described::release(object().unwrap()));
        }
        assert_eq!(live(), 0);
    });
}

#[cfg(feature = "archery")]
#[test]
fn archery_s_objects_spread() {
    use archery::SharedPointer;
    leak_free(|| {
        let mut pointer = SharedPointer::<_, tallyrc::archery::RefK>::new(Probe::new(1));
        // SAFETY: the value is a `Ref`'s, and this handle borrows the pointer's count.
        let object = unsafe { Ref::from_raw(SharedPointer::as_ptr(&pointer)) };
        let object = std::mem::ManuallyDrop::new(object);
        take_turns(|| drop(pointer.clone()), || is_spread(&object));
        assert_header_is_left_alone(&object, || pointer.clone());
        assert!(SharedPointer::get_mut(&mut pointer).is_some());
    });
}

#[test]
fn what_one_thread_clones_does_not_spread_whoever_drops_it() {
    leak_free(|| {
        let object = Ref::new(1);
        for _ in 0..20 {
            let clones = vec![object.clone(); 5000];
            assert!(!is_spread(&object));
            on_thread(|| drop(clones));
        }
    });
}

#[test]
fn every_use_of_the_last_handle_finds_it_alone() {
    let uses = last_uses(|object| {
        activation(|_| (Ref::mark_hot(&object), drop([object.clone(), object])).1)
    });
    leak_free(|| {
        for (id, last_use) in (0..).zip(uses) {
            let object = spread(Probe::new(id));
            let count = |sleep: &dyn Fn()| (drop(vec![object.clone(); 3]), sleep()).1;
            let last = while_asleep(count, || object.clone());
            on_thread(|| drop(object));
            last_use(last);
            assert_eq!(died(), [id]);

            let object = spread(Probe::new(id));
            assert!(is_spread(&object));
            last_use(object);
            assert_eq!(died(), [id]);
        }
    });
}

#[test]
fn a_count_in_a_sleeping_thread_s_stripe_is_seen_and_can_be_dropped_last() {
    leak_free(|| {
        let object = spread(Probe::new(1));
        let weak = Ref::downgrade(&object);
        let (send, receive) = std::sync::mpsc::channel();
        let sleeper = move |sleep: &dyn Fn()| {
            drop(object.clone());
            send.send((object.clone(), object)).unwrap();
            sleep();
        };
        while_asleep(sleeper, || {
            let (mut first, second) = receive.recv().unwrap();
            assert_eq!(weak.strong_count(), 2);
            drop(weak);
            assert!(Ref::get_mut(&mut first).is_none() && is_spread(&first));
            assert!(Ref::try_unwrap(first).is_err());
            assert_eq!(died(), NOBODY);
            drop(second);
            assert_eq!(died(), [1]);
        });
    });
}

#[test]
fn more_counts_and_more_objects_than_a_stripe_holds() {
    leak_free(|| {
        let objects: Vec<_> = (0..5000).map(|_| spread(Canary::new())).collect();
        let clones = on_threads(3, |_| (objects.clone(), vec![objects[0].clone(); 20_000]));
        assert_eq!(Ref::downgrade(&objects[0]).strong_count(), 60_004);
        assert!(objects[1..].iter().all(|object| Ref::strong_count(object) == 4));
        drop(objects);
        assert_eq!(canaries(), 5000);
        drop(clones);
        assert_eq!(canaries(), 0);
    });
}

#[test]
fn more_threads_than_stripes() {
    leak_free(|| {
        let object = spread(Canary::new());
        let clones = on_threads(200, |_| [(); 3].map(|()| object.clone()));
        assert_eq!(Ref::downgrade(&object).strong_count(), 601);
        drop((object, clones));
        assert_eq!(canaries(), 0);
    });
}

#[test]
fn a_spread_object_can_be_made_permanent() {
    isolated(|| {
        let object = spread(Canary::new());
        let (weak, clones) = (Ref::downgrade(&object), on_thread(|| vec![object.clone(); 4]));
        Ref::make_permanent(&object);
        assert_header_is_left_alone(&object, || object.clone());
        drop((object, clones));
        weak.upgrade().unwrap().check();
        assert_eq!((weak.strong_count(), canaries()), (usize::MAX, 1));
    });
}

#[test]
fn a_strong_count_is_never_below_the_handles_held_while_others_come_and_go() {
    leak_free(|| {
        force_spreading(true);
        let object = Ref::new(1);
        on_threads(4, |_| {
            let held = vec![object.clone(); 10];
            for _ in 0..20_000 {
                let count = Ref::strong_count(&held[0].clone());
                assert!((12..=1 + 4 * 12).contains(&count), "{count}");
            }
        });
        assert!(Ref::is_unique(&object));
    });
}

#[test]
fn the_last_drop_of_a_hot_object_destroys_it_though_its_count_is_in_a_stripe() {
    leak_free(|| {
        let first = probe(1);
        let second = first.clone();
        force_spreading(true);
        (0..2).for_each(|_| drop(first.clone()));
        force_spreading(false);
        let last = first.clone();
        Ref::mark_hot(&first);
        activation(|_| {
            drop(first);
            on_thread(|| drop(second));
            drop(last);
            assert_eq!(died(), [1]);
        });
    });
}

/// Each thread clones before the other drops, so a count keeps moving between their stripes.
#[test]
fn a_weak_handle_s_strong_count_misses_no_count_that_moves() {
    leak_free(|| {
        let object = spread(0);
        let (weak, step) = (Ref::downgrade(&object), std::sync::Barrier::new(2));
        let (_first, running) = (object.clone(), std::sync::atomic::AtomicUsize::new(0));
        on_threads(3, |role| {
            if role == 2 {
                while running.load(Relaxed) < 4 {
                    let both_run = || running.load(Relaxed) == 2;
                    assert!(!both_run() || weak.strong_count() >= 3 || !both_run());
                }
                return;
            }
            let mut held = vec![object.clone(), object.clone()];
            held.drain(..=role);
            running.fetch_add(1, Relaxed);
            for turn in 0..10_000 {
                held.extend((turn % 2 != role).then(|| object.clone()));
                step.wait();
                held.truncate(usize::from(turn % 2 != role));
                step.wait();
            }
            running.fetch_add(1, Relaxed);
            step.wait();
        });
    });
}

#[test]
fn a_copy_on_write_or_a_failed_unwrap_leaves_the_original_spread() {
    leak_free(|| {
        let object = spread(1);
        drop(object.clone());
        for has_weak in [false, true] {
            let _weak = has_weak.then(|| Ref::downgrade(&object));
            assert_eq!(Ref::make_mut(&mut object.clone()), &1);
            assert!(Ref::try_unwrap(object.clone()).is_err());
            assert!(is_spread(&object));
        }
    });
}
