//! Rare meetings of passes, their callers and writers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Barrier, mpsc};
use std::thread::{sleep, spawn};
use std::time::Duration;

use tallyrc::cycles::{Gc, GcCell, Trace, collect, collect_step};

use super::support::{OnScan, by_request, node, ring};
use crate::support::{died, on_thread, sorted};

/// The second caller takes the turn from the first, which then goes on. Each wants the other's seat.
#[test]
fn two_collects_return_although_one_was_taken_for_stalled() {
    by_request(|| {
        let (ready, returned) = mpsc::channel();
        let starts = [(); 2].map(|()| Arc::new(Barrier::new(2)));
        let callers = starts.clone().map(|start| {
            let ready = ready.clone();
            let caller = spawn(move || {
                // This gives it a station that is older than the one with the ring.
                collect();
                ready.send(()).unwrap();
                start.wait();
                collect();
                ready.send(()).unwrap();
            });
            returned.recv().unwrap();
            caller
        });
        let [first, second] = starts;
        on_thread(|| {
            ring([0]).on_drop(move |_| {
                second.wait();
                // Longer than a caller's patience with one station, but not with two.
                sleep(Duration::from_millis(2250));
            });
            assert!(collect_step(1));
        });
        first.wait();
        for _ in &callers {
            returned.recv_timeout(Duration::from_secs(15)).expect("`collect` hangs");
        }
        callers.into_iter().for_each(|caller| caller.join().unwrap());
    });
}

#[test]
fn steps_report_more_to_do_while_a_ring_that_their_pass_saw_rewired_is_left() {
    by_request(|| {
        let (a, b) = (node(0), node(1));
        a.next.store(b.clone());
        b.next.store(a.clone());
        drop((a, b.clone()));
        // The pass has claimed `a`, and `b` is still a suspect: so neither of these reports one.
        assert!(collect_step(1));
        b.next.store(b.next.take());
        drop(b);
        while collect_step(1) {}
        assert_eq!(sorted(died()), [0, 1]);
    });
}

#[test]
fn a_writer_does_not_wait_for_the_scan_of_all_the_cells_nested_in_its_own() {
    #[derive(Trace, Default)]
    struct Level(OnScan, GcCell<Option<Box<Level>>>);
    static WENT_ON: AtomicBool = AtomicBool::new(false);

    by_request(|| {
        let (start, started) = mpsc::channel();
        let mut level = Level::default();
        level.0.set(|| WENT_ON.store(true, Relaxed));
        for depth in (0..500).rev() {
            level = Level(OnScan::default(), GcCell::new(Some(Box::new(level))));
            if depth == 50 {
                let start = start.clone();
                level.0.set(move || {
                    start.send(()).unwrap();
                    sleep(Duration::from_millis(500));
                });
            }
        }
        let outermost = Gc::new(level);
        drop(outermost.clone());
        let writer = spawn(move || {
            started.recv().unwrap();
            let _guard = outermost.1.write();
            WENT_ON.load(Relaxed)
        });
        collect();
        assert!(!writer.join().unwrap(), "the writer waited for 450 more cells");
    });
}
