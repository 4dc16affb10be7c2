//! Models of retirement: the ring, the ready list, the registry of rings and `drain`.
//!
//! Under loom a ring holds two retirements.

use std::sync::Arc;

use loom::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tallyrc::{Ref, Slot, drain, pin, stats};
use tallyrc_loom_tests::{Value, alive, new, outcomes, race, read, spawn};

/// Slots whose values have been peeked, so that replacing one retires its count.
fn peeked<const N: usize>() -> [Slot<Value>; N] {
    [(); N].map(|()| {
        let slot = Slot::new(new(1));
        read(slot.peek(&pin()));
        slot
    })
}

/// Runs `task` on a second thread, and returns the main thread's result when both are done.
fn beside<R>(task: fn(), own: impl FnOnce() -> R) -> R {
    let thread = spawn(task);
    let result = own();
    thread.join().unwrap();
    result
}

#[test]
fn drain_runs_the_release_of_an_idle_writer() {
    let seen = outcomes(3, || {
        let [slot] = peeked();
        slot.store(None);
        let before = alive();
        beside(drain, || ());
        (before, alive(), stats().pending_retirements)
    });
    assert_eq!(seen, [(1, 0, 0)]);
}

#[test]
fn drain_runs_the_release_of_an_exited_writer() {
    let seen = outcomes(3, || {
        spawn(|| peeked::<1>()[0].store(None)).join().unwrap();
        let before = alive();
        drain();
        (before, alive(), stats().pending_retirements)
    });
    assert_eq!(seen, [(1, 0, 0)]);
}

/// The writer's first retirement also publishes its ring.
#[test]
fn drain_against_a_writer() {
    let seen = outcomes(3, || {
        let [slot] = peeked();
        race(|| slot.store(None), drain);
        alive()
    });
    assert_eq!(seen, [0, 1]);
}

/// The ring exists already, so only the push publishes the new value and its retirement.
#[test]
fn thief_against_a_push() {
    let seen = outcomes(3, || {
        peeked::<1>()[0].store(None);
        drain();
        beside(drain, || peeked::<1>()[0].store(None));
        alive()
    });
    assert_eq!(seen, [0, 1]);
}

/// The owner seals its ring, or finds that the thief has, and then rewrites the first cell.
#[test]
fn thief_against_a_ring_that_fills_and_wraps() {
    let seen = outcomes(2, || {
        let [first, rest @ ..] = peeked::<3>();
        first.store(None);
        beside(drain, || rest.iter().for_each(|slot| slot.store(None)));
        assert_eq!(stats().pending_retirements, alive());
        alive()
    });
    assert_eq!(seen, [0, 1, 2, 3]);
}

#[test]
fn two_thieves() {
    outcomes(2, || {
        peeked::<1>()[0].store(None);
        let thief = spawn(drain);
        beside(drain, || ());
        thief.join().unwrap();
        assert_eq!(stats().pending_retirements, alive());
    });
}

/// The second thief may see the first one's progress before it sees the push.
#[test]
fn two_thieves_against_a_push() {
    outcomes(1, || {
        peeked::<1>()[0].store(None);
        drain();
        let [slot] = peeked();
        let thief = spawn(drain);
        beside(drain, || slot.store(None));
        thief.join().unwrap();
        assert_eq!(stats().pending_retirements, alive());
    });
}

/// One thread makes a batch ready after reading its value, and the other may run it.
#[test]
fn ready_list_passes_a_batch_on() {
    outcomes(2, || {
        let slot = Slot::new(new(1));
        let use_and_retire = || {
            read(slot.peek(&pin()));
            slot.store(None);
            drain();
        };
        race(use_and_retire, drain);
        assert_eq!(stats().pending_retirements, alive());
    });
}

#[test]
fn two_batches_become_ready_at_once() {
    outcomes(1, || {
        let [left, right] = peeked();
        let retire = |slot: &Slot<Value>| {
            slot.store(None);
            drain();
        };
        race(|| retire(&left), || retire(&right));
        assert_eq!(stats().pending_retirements, alive());
    });
}

/// Retiring a large block flushes until nothing waits, and leaves ready destructors to others. A
/// `drain` that sees that nothing waits must find them.
#[test]
fn drain_finds_a_batch_that_another_thread_made_ready() {
    let seen = outcomes(2, || {
        let large = Slot::new(Ref::<[u8]>::from(vec![0; 256 << 10])).take();
        let guard = pin();
        peeked::<1>()[0].store(None);
        drain();
        drop(guard);
        let flushed = Arc::new(AtomicBool::new(false));
        let flag = flushed.clone();
        let thread = spawn(move || {
            flag.load(Relaxed).then(|| {
                drain();
                alive()
            })
        });
        drop(large);
        flushed.store(true, Relaxed);
        thread.join().unwrap()
    });
    assert_eq!(seen, [None, Some(0)]);
}

/// A new thread takes over the ring of one that is exiting, or adds its own.
#[test]
fn a_ring_changes_hands() {
    outcomes(2, || {
        let [left, right] = peeked();
        race(|| left.store(None), || right.store(None));
        assert_eq!(stats().pending_retirements, alive());
    });
}

#[test]
fn a_held_guard_holds_back_another_threads_drain() {
    let seen = outcomes(3, || {
        let slot = Slot::new(new(1));
        let guard = pin();
        let value = slot.peek(&guard);
        slot.store(None);
        beside(drain, drain);
        read(value)
    });
    assert_eq!(seen, [Some(1)]);
}
