//! Corner cases of slots, retirement and queued destruction.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::thread;

use tallyrc::{Ref, Slot, WeakSlot, activation, drain, pin};

/// Guards and retirements are process-wide, so the tests take turns.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    drain();
    turn
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Runs `write` while three other threads keep calling `read`.
fn with_readers(read: impl Fn() + Sync, write: impl FnOnce()) {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = OnDrop(|| done.store(true, Relaxed));
        for _ in 0..3 {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    read();
                }
            });
        }
        write();
    });
}

/// Leaves the release of `value` retired, behind a guard that is gone when this returns.
fn retire<T: Send + Sync + 'static>(value: Ref<T>) {
    let (slot, guard) = (Slot::new(value), pin());
    assert!(slot.peek(&guard).is_some());
    slot.store(None);
}

#[test]
fn a_weak_slot_that_is_never_empty_never_loads_none() {
    let _turn = alone();
    let objects = [Ref::new(0), Ref::new(1)];
    let slot = WeakSlot::new(Ref::downgrade(&objects[1]));
    let misses = AtomicUsize::new(0);
    with_readers(
        || _ = slot.load().is_none().then(|| misses.fetch_add(1, Relaxed)),
        || (0..300_000).for_each(|turn| slot.store(Ref::downgrade(&objects[turn % 2]))),
    );
    assert_eq!(misses.into_inner(), 0);
}

#[test]
fn a_handle_found_unique_stays_unique() {
    let _turn = alone();
    let slot = Slot::empty();
    let mut lost = 0;
    with_readers(
        || drop(slot.load()),
        || {
            for turn in 0..50_000 {
                slot.store(Ref::new(turn));
                (0..turn % 16).for_each(|_| drop(slot.load()));
                let taken = slot.take().unwrap();
                if Ref::is_unique(&taken) && (0..32).any(|_| !Ref::is_unique(&taken)) {
                    lost += 1;
                }
            }
        },
    );
    assert_eq!(lost, 0);
}

#[test]
fn drain_gets_past_threads_that_left_before_an_earlier_drain() {
    const THREADS: usize = 300;
    let _turn = alone();
    let all_pinned = Barrier::new(THREADS);
    thread::scope(|scope| {
        let visit = || {
            drop(pin());
            all_pinned.wait();
        };
        let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(visit)).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    drain();
    let value = Ref::new(1);
    retire(value.clone());
    drain();
    assert_eq!(Ref::strong_count(&value), 1);
}

#[test]
fn queued_destructors_keep_their_order() {
    thread_local!(static ORDER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
    fn noted(id: u8) -> Ref<impl Sized> {
        Ref::new(OnDrop(move || ORDER.with_borrow_mut(|order| order.push(id))))
    }
    struct Link(Option<Ref<Link>>);
    impl Drop for Link {
        fn drop(&mut self) {
            if self.0.is_none() {
                drop((noted(1), noted(2)));
                activation(|act| _ = (act.hold(noted(4)), act.hold(noted(3))));
            }
        }
    }
    let _turn = alone();
    for depth in 0..1000 {
        drop((0..depth).fold(Ref::new(Link(None)), |next, _| Ref::new(Link(Some(next)))));
        assert_eq!(ORDER.take(), [1, 2, 3, 4], "at depth {depth}");
    }
}

#[test]
fn drain_gets_past_what_a_stalled_guard_left_behind() {
    let _turn = alone();
    let (slot, guard) = (Slot::empty(), pin());
    (0..200_000).for_each(|turn| slot.store(Ref::new(turn)));
    drop(guard);
    drain();
    let value = Ref::new(1);
    retire(value.clone());
    drain();
    assert_eq!(Ref::strong_count(&value), 1);
}

#[test]
fn a_chain_of_objects_that_have_been_in_slots_dies_on_a_small_stack() {
    struct Link(#[allow(dead_code)] Option<Ref<Link>>, #[allow(dead_code)] Box<dyn Send + Sync>);
    let _turn = alone();
    let head = (0..20_000).fold(None, |next, _| {
        let busy = OnDrop(|| {
            retire(Ref::new(OnDrop(|| retire(Ref::new(OnDrop(drain))))));
            drain();
        });
        Slot::new(Ref::new(Link(next, Box::new(busy)))).take()
    });
    let small = thread::Builder::new().stack_size(64 << 10);
    small.spawn(move || drop(head)).unwrap().join().unwrap();
    drain();
    assert_eq!(tallyrc::stats().live_objects, 0);
}

#[test]
fn dropping_a_handle_runs_no_unrelated_destructor() {
    static RAN: AtomicBool = AtomicBool::new(false);
    let _turn = alone();
    let taken: Vec<_> = (0..2000).map(|n| Slot::new(Ref::new(n)).take()).collect();
    thread::spawn(|| retire(Ref::new(OnDrop(|| RAN.store(true, Relaxed))))).join().unwrap();
    drop(taken);
    assert!(!RAN.load(Relaxed));
    drain();
    assert!(RAN.load(Relaxed));
}
