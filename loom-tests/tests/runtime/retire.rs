//! Models of retirement: the ring, the shelves, threads that exit, guards' records and `drain`.
//!
//! Under loom a ring holds two retirements.

use std::sync::Arc;

use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::Relaxed;
use tallyrc::{Ref, Slot, drain, model, pin, stats};
use tallyrc_loom_tests::{Value, alive, new, outcomes, race, read, spawn};

/// Replaces a peeked value under a guard, which leaves its count retired.
fn retire() {
    let (slot, guard) = (Slot::new(new(1)), pin());
    read(slot.peek(&guard));
    slot.store(None);
}

/// Leaves a block retired, with no guard.
fn retire_block() {
    Slot::new(Ref::new(0)).store(None);
}

/// A write that retires nothing.
fn write() {
    Slot::<Value>::empty().store(None);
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
        retire();
        let before = alive();
        beside(drain, || ());
        (before, alive(), stats().pending_retirements)
    });
    assert_eq!(seen, [(1, 0, 0)]);
}

/// The writer's guard has gone, and only its exit races with the drain.
#[test]
fn drain_against_a_writer_that_exits() {
    let seen = outcomes(3, || {
        retire();
        beside(drain, model::exit_thread);
        (alive(), stats().pending_retirements)
    });
    assert_eq!(seen, [(0, 0)]);
}

/// The writer's first retirement also publishes its ring.
#[test]
fn drain_against_a_writer() {
    let seen = outcomes(2, || {
        race(retire, drain);
        alive()
    });
    assert_eq!(seen, [0, 1]);
}

/// The ring exists already, so only the push publishes the new block and its retirement.
#[test]
fn thief_against_a_push() {
    let seen = outcomes(3, || {
        retire_block();
        drain();
        beside(drain, retire_block);
        model::live_blocks()
    });
    assert_eq!(seen, [0, 1]);
}

/// The owner empties its ring, or finds that the thief has, and then rewrites the first cell.
#[test]
fn thief_against_a_ring_that_fills_and_wraps() {
    let seen = outcomes(2, || {
        retire_block();
        beside(drain, || (0..2).for_each(|_| retire_block()));
        assert_eq!(stats().pending_retirements, model::live_blocks());
        model::live_blocks()
    });
    assert_eq!(seen, [0, 1]);
}

#[test]
fn two_thieves() {
    outcomes(2, || {
        retire();
        let thief = spawn(drain);
        beside(drain, || ());
        thief.join().unwrap();
        assert_eq!((stats().pending_retirements, alive()), (0, 0));
    });
}

/// The second thief may see the first one's progress before it sees the push.
#[test]
fn two_thieves_against_a_push() {
    outcomes(1, || {
        retire_block();
        drain();
        let thief = spawn(drain);
        beside(drain, retire_block);
        thief.join().unwrap();
        assert_eq!(stats().pending_retirements, model::live_blocks());
    });
}

/// Both threads have something to put on the common shelf, and one must merge the other's.
#[test]
fn two_backlogs_meet_on_a_shelf() {
    outcomes(2, || {
        let guard = pin();
        let fill = || (0..2).for_each(|_| retire_block());
        race(fill, fill);
        assert_eq!((stats().pending_retirements, model::live_blocks()), (4, 4));
        drop(guard);
    });
}

/// The other drain may have the value in hand when the guard goes and ours finds nothing.
#[test]
fn a_drain_that_finds_nothing_leaves_its_work_to_the_other() {
    outcomes(3, || {
        let guard = pin();
        retire();
        // The second knows whose guard to look at, and so makes no fence.
        let drain_twice = || (0..2).for_each(|_| drain());
        beside(drain_twice, || {
            drop(guard);
            drain();
        });
        assert_eq!(alive(), 0);
    });
}

/// A thread that always has a guard is waited for in its collector, by two visitors at once.
#[test]
fn two_visitors_against_a_guard_that_is_renewed() {
    let seen = outcomes(2, || {
        let (slot, mut guard) = (Slot::new(new(1)), pin());
        let value = slot.peek(&guard);
        slot.store(None);
        retire_block();
        let visitors = [spawn(drain), spawn(drain)];
        read(value);
        guard.repin();
        visitors.into_iter().for_each(|visitor| visitor.join().unwrap());
        alive()
    });
    assert_eq!(seen, [0, 1]);
}

/// The closure that one thread's visit runs may let another thread's release go ahead.
#[test]
fn a_ticket_passes_on_the_end_of_a_guard() {
    let seen = outcomes(2, || {
        let (slot, mut guard) = (Slot::new(new(1)), pin());
        let value = slot.peek(&guard);
        slot.store(None);
        drain();
        let visitor = spawn(drain);
        read(value);
        guard.repin();
        (0..2).for_each(|_| retire_block());
        visitor.join().unwrap();
        alive()
    });
    assert_eq!(seen, [0, 1]);
}

#[test]
fn only_its_own_writer_releases_a_value() {
    let seen = outcomes(2, || {
        retire();
        beside(write, || ());
        let before = alive();
        write();
        (before, alive())
    });
    assert_eq!(seen, [(1, 0)]);
}

/// If the write comes too early to adopt the value, the next one must.
#[test]
fn a_writer_adopts_what_an_exited_thread_left() {
    let seen = outcomes(2, || {
        retire_block();
        beside(retire, write);
        let before = alive();
        write();
        (before, alive())
    });
    assert_eq!(seen, [(0, 0), (1, 0)]);
}

/// A new thread takes over the records of one that is exiting, or adds its own.
#[test]
fn records_change_hands() {
    outcomes(2, || {
        race(retire, retire);
        assert!(stats().pending_retirements >= alive());
    });
}

/// The record stays the guard's after its thread's clean-up, and the next thread must leave it.
#[test]
fn a_guard_outlives_its_thread_s_claim() {
    let seen = outcomes(3, || {
        let (slot, guard) = (Arc::new(Slot::new(new(1))), pin());
        let value = slot.peek(&guard);
        model::exit_thread();
        let (shared, done) = (slot.clone(), Arc::new(AtomicBool::new(false)));
        let flag = done.clone();
        let writer = spawn(move || {
            drop(pin());
            shared.store(None);
            flag.store(true, Relaxed);
        });
        let seen = (done.load(Relaxed), read(value));
        drop(guard);
        writer.join().unwrap();
        seen
    });
    assert_eq!(seen, [(false, Some(1)), (true, Some(1))]);
}

#[test]
fn a_held_guard_holds_back_another_threads_drain() {
    let seen = outcomes(2, || {
        let slot = Slot::new(new(1));
        let guard = pin();
        let value = slot.peek(&guard);
        slot.store(None);
        beside(drain, drain);
        read(value)
    });
    assert_eq!(seen, [Some(1)]);
}
