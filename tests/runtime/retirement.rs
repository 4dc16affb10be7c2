//! Guards, `drain`, and the bounds on what waits for them.

use std::sync::mpsc;
use tallyrc::{Ref, Slot, drain, new_dyn, pin, stats};

use crate::support::*;

const MIB: usize = 1 << 20;

/// Retires that many peeked canaries.
fn retire(values: usize) {
    (0..values).for_each(|_| peeked(Ref::new(Canary::new())).store(None));
}

/// Replaces a value again and again. Returns the most that `measure` gave.
fn peak<T: ?Sized + Send + Sync + 'static>(
    (turns, peek): (usize, bool),
    value: impl Fn() -> Ref<T>,
    measure: impl Fn() -> usize,
) -> usize {
    let slot = Slot::empty();
    let turn = |_| {
        slot.store(value());
        assert!(!peek || slot.peek(&pin()).is_some());
        measure()
    };
    (0..turns).map(turn).max().unwrap()
}

#[test]
fn drain_runs_what_an_idle_or_exited_writer_left() {
    leak_free(|| {
        for values in [1, 2, 127, 128, 129, 1000] {
            // Under a guard, so that the writer cannot run them itself.
            let write = || (pin(), retire(values)).1;
            while_asleep(|sleep| (write(), sleep()).1, || assert_nothing_left("by an idle writer"));
            on_thread(write);
            assert_eq!(canaries(), values as isize);
            assert_nothing_left("by an exited writer");
        }
    });
}

#[test]
fn one_drain_gets_past_any_number_of_exited_threads() {
    leak_free(|| {
        let guard = pin();
        for thread in 0..400 {
            on_thread(|| if thread % 100 == 99 { retire(1) } else { drop(pin()) });
        }
        drop(guard);
    });
}

#[test]
fn a_guard_on_another_thread_holds_back_only_peeked_values() {
    leak_free(|| {
        let slot = Slot::new(probe(1));
        let read = |sleep: &dyn Fn()| {
            let guard = pin();
            let seen = slot.peek(&guard).unwrap();
            sleep();
            assert_eq!(seen.id, 1);
        };
        while_asleep(read, || {
            slot.store(probe(2));
            slot.store(None);
            (0..10).for_each(|_| drain());
            assert_eq!((died(), stats().pending_retirements), (vec![2], 2));
        });
        drain();
        assert_eq!(died(), [1]);
    });
}

#[test]
fn repin_lets_go_unless_another_guard_remains() {
    leak_free(|| {
        let (outer, mut guard) = (pin(), pin());
        retire(1);
        let mut work_on = || (0..10).for_each(|_| (guard.repin(), drain()).1);
        work_on();
        assert_eq!(canaries(), 1);
        drop(outer);
        work_on();
        assert_eq!(canaries(), 0);
    });
}

#[test]
fn readers_run_no_destructors() {
    leak_free(|| {
        on_thread(|| (pin(), retire(500)).1);
        let slot = Slot::new(Ref::new(1));
        (0..5000).for_each(|_| assert_eq!(slot.peek(&pin()).as_deref(), slot.load().as_deref()));
        assert_eq!(canaries(), 500);
    });
}

#[test]
fn retirement_is_bounded_by_count() {
    leak_free(|| {
        for peek in [false, true] {
            let most = peak((20_000, peek), || Ref::new(0_u8), live);
            assert!(most < 2000, "{most} blocks");
        }
    });
}

#[test]
fn retirement_is_bounded_by_bytes() {
    leak_free(|| {
        for peek in [false, true] {
            for size in [MIB / 32, MIB] {
                let value = || Ref::<[u8]>::new_uninit_slice(size);
                let most = peak((400, peek), value, || stats().live_bytes);
                assert!(most < MIB + 4 * size, "{most} bytes in blocks of {size}");
            }
        }
    });
}

#[test]
fn values_that_own_much_memory_outside_their_blocks_do_not_pile_up() {
    leak_free(|| {
        let most = peak((150, true), || Ref::new(vec![1_u8; 8 * MIB]), memory);
        assert!(most < 80 * MIB, "{most} bytes");
    });
}

#[test]
fn memory_recovers_after_a_stall_with_no_drain() {
    leak_free(|| {
        while_asleep(|sleep| (pin(), sleep()).1, || retire(10_000));
        assert_eq!(canaries(), 10_000);
        retire(10_000);
        assert!(live() < 2000, "{}", live());
    });
}

#[test]
fn short_lived_writers_collect() {
    leak_free(|| {
        for _ in 0..300 {
            on_thread(|| retire(5));
            assert!(live() < 100, "{}", live());
        }
    });
}

#[test]
fn drain_runs_every_release_before_a_panic_goes_on() {
    leak_free(|| {
        let guard = pin();
        (0..300).for_each(|id| peeked(Ref::new(bomb(id))).store(None));
        drop(guard);
        assert!(thrown(drain).is_some());
        assert!(sorted(died()).into_iter().eq(0..300));
        assert_eq!(live(), 0);
    });
}

#[test]
fn a_writer_does_not_get_the_panics_of_values_that_it_did_not_replace() {
    leak_free(|| {
        on_thread(|| retire_under_guard(bomb(1)));
        retire(2000);
        assert_eq!(died(), [1]);
    });
}

#[test]
fn retired_destructors_may_retire_and_drain() {
    leak_free(|| {
        let guard = pin();
        for turn in 0..200 {
            let reenter = move || (retire(turn % 7 * 30), (turn % 3 == 0).then(drain)).0;
            peeked(Ref::new(OnDrop::new(reenter))).store(None);
        }
        drop(guard);
    });
}

/// Leaves a release retired that the writer could not run itself.
fn retire_under_guard<T: Send + Sync + 'static>(value: T) {
    let _guard = pin();
    peeked(Ref::new(value)).store(None);
}

#[test]
fn drain_gets_past_threads_that_left_before_an_earlier_drain() {
    leak_free(|| {
        let all_pinned = std::sync::Barrier::new(300);
        on_threads(300, |_| (drop(pin()), all_pinned.wait()).0);
        drain();
        retire_under_guard(Canary::new());
    });
}

#[test]
fn drain_gets_past_what_a_stalled_guard_left_behind() {
    leak_free(|| {
        let (slot, guard) = (Slot::empty(), pin());
        (0..200_000).for_each(|turn| slot.store(Ref::new(turn)));
        drop(guard);
        drain();
        retire_under_guard(Canary::new());
    });
}

#[test]
fn dropping_a_handle_runs_no_unrelated_destructor() {
    leak_free(|| {
        let taken: Vec<_> = (0..2000).map(|n| Slot::new(Ref::new(n)).take()).collect();
        on_thread(|| retire_under_guard(Canary::new()));
        drop(taken);
        assert_eq!(canaries(), 1);
    });
}

#[test]
fn a_chain_whose_destructors_retire_and_drain_dies_on_a_small_stack() {
    leak_free(|| {
        let busy = || {
            retire_under_guard(OnDrop::new(|| retire_under_guard(OnDrop::new(drain))));
            drain();
        };
        let link = |rest| new_dyn!((rest, OnDrop::new(busy)) => dyn Send + Sync);
        let chain = (0..5000).fold(None, |rest, _| Slot::new(link(rest)).take());
        on_stack(64 << 10, || drop(chain));
    });
}

#[test]
fn with_no_guard_in_the_way_the_write_itself_releases_a_peeked_value() {
    leak_free(|| {
        let idle_reader = |sleep: &dyn Fn()| (drop(pin()), sleep()).1;
        while_asleep(idle_reader, || {
            for id in 0..300 {
                peeked(probe(id)).store(None);
                assert_eq!(died(), [id]);
                assert!(Ref::is_unique(&peeked(Ref::new(id)).take().unwrap()));
            }
        });
    });
}

#[test]
fn a_value_is_left_to_the_thread_that_replaced_it() {
    leak_free(|| {
        // Few enough to stay in the ring, and enough to overflow it.
        for values in [1, 1000] {
            let replace = |sleep: &dyn Fn()| {
                drop((pin(), retire(values), drain()));
                sleep();
                Slot::new(Ref::new(0)).store(None);
                assert_eq!(canaries(), 0);
            };
            while_asleep(replace, || {
                let slot = Slot::new(Ref::new(0));
                for turn in 0..2000 {
                    let guard = pin();
                    assert!(slot.peek(&guard).is_some());
                    let _sometimes_held = (turn % 2 == 0).then_some(guard);
                    slot.store(Ref::new(turn));
                }
                assert_eq!(canaries(), values as isize);
            });
        }
    });
}

#[test]
fn slow_writes_under_guards_do_not_pile_up_after_a_burst_of_any_length() {
    leak_free(|| {
        for burst in [1, 2, 3, 4, 5, 64, 65, 129, 255, 256, 257] {
            (0..burst).for_each(|_| retire_under_guard(String::new()));
            for _ in 0..20 {
                std::thread::sleep(std::time::Duration::from_millis(1));
                retire_under_guard(Canary::new());
                assert!(canaries() <= 10, "{} values after a burst of {burst}", canaries());
            }
            drain();
        }
    });
}

#[test]
fn a_large_block_goes_at_the_next_write_after_a_brief_guard_on_any_thread() {
    leak_free(|| {
        let retire_large = || {
            let _guard = pin();
            Slot::new(Ref::<[u8]>::new_uninit_slice(8 * MIB)).store(None);
            assert!(stats().live_bytes > MIB);
        };
        let write = || {
            Slot::<u8>::empty().store(None);
            assert_eq!(live(), 0);
        };
        retire_large();
        write();
        while_asleep(|sleep| (retire_large(), sleep()).1, write);
    });
}

#[test]
fn neither_an_exiting_thread_nor_a_load_holds_drain_back() {
    leak_free(|| {
        let (other, done) = (Slot::new(Ref::new(0)), std::sync::atomic::AtomicBool::new(false));
        let is_done = || done.load(std::sync::atomic::Ordering::Relaxed);
        on_threads(2, |role| {
            while role == 1 && !is_done() {
                drop(other.load());
            }
            let _stop = OnDrop::new(|| done.store(true, std::sync::atomic::Ordering::Relaxed));
            for _ in (0..500).take_while(|_| role == 0) {
                let guard = pin();
                // The scope ends before its thread has exited.
                std::thread::scope(|scope| _ = scope.spawn(|| retire(300)));
                drop(guard);
                drain();
                assert_eq!((canaries(), stats().pending_retirements), (0, 0));
            }
        });
    });
}

#[test]
fn a_guard_that_outlives_its_thread_s_clean_up_still_protects() {
    static SLOT: Slot<Probe> = Slot::empty();
    leak_free(|| {
        SLOT.store(probe(1));
        // Windows starts no thread while another is exiting, so this one is the writer.
        let ((peeked, has_peeked), (written, is_written)) = (mpsc::channel(), mpsc::channel());
        let late = move || {
            let guard = pin();
            let seen = SLOT.peek(&guard).unwrap();
            peeked.send(()).unwrap();
            is_written.recv().unwrap();
            assert_eq!((seen.id, died()), (1, vec![]));
        };
        let reader = std::thread::spawn(|| (drop(pin()), in_key_destructor(3, Box::new(late))));
        has_peeked.recv().unwrap();
        drop(pin());
        SLOT.store(None);
        drain();
        written.send(()).unwrap();
        reader.join().unwrap();
        drain();
        assert_eq!(died(), [1]);
    });
}
