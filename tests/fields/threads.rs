//! Races on references, hand-offs and thread exit.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, mpsc};
use std::thread;

use tallyrc::fields::FieldRef;

use crate::*;

#[test]
fn racing_uses_of_kept_references_end_each_exactly_once() {
    let runtime = Runtime::new();
    let board = [const { AtomicU64::new(0) }; 4];
    let (made, ended) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let play = |cx: &Context<'_>, random: &mut fastrand::Rng| {
        let place = &board[random.usize(..4)];
        let reference = FieldRef::from_bits(place.load(Relaxed));
        let end = |outcome: Result<(), Error>| outcome.map(|()| _ = ended.fetch_add(1, Relaxed));
        let uniform = |bytes: &[u8]| assert_eq!(bytes, [bytes[0]; 100]);
        match random.u8(..8) {
            0 | 1 => {
                let new = cx.copyref(cx.new_bytes(&[random.u8(..); 100], BYTES)?)?;
                made.fetch_add(1, Relaxed);
                end(cx.release(FieldRef::from_bits(
                    place.swap(new.to_bits(), std::sync::atomic::Ordering::AcqRel),
                )))
            }
            2 => end(cx.take(reference).map(|field| uniform(field.bytes().unwrap()))),
            3 => cx
                .write(reference)
                .map(|mut bytes| bytes.iter_mut().for_each(|byte| *byte = !*byte)),
            4 => cx.share(reference).map(|field| uniform(field.bytes().unwrap())),
            5 => cx.clone_field(reference).map(|copy| uniform(&cx.read(copy).unwrap())),
            _ => cx.read(reference).map(|bytes| uniform(&bytes)),
        }
    };
    thread::scope(|scope| {
        for seed in 0..4 {
            let (runtime, mut random) = (&runtime, fastrand::Rng::with_seed(seed));
            scope.spawn(move || {
                for _ in 0..30_000 {
                    let outcome = runtime.with_context(COMMON, |cx| play(cx, &mut random));
                    assert!(matches!(
                        outcome,
                        Ok(()) | Err(Error::InvalidRef | Error::Busy | Error::ReadOnly)
                    ));
                }
            });
        }
    });
    let left = board
        .iter()
        .filter(|place| FieldRef::from_bits(place.load(Relaxed)).release().is_ok())
        .count();
    assert_eq!((made.into_inner(), live(&runtime)), (ended.into_inner() + left, 0));
}

#[test]
fn boxes_that_share_a_field_never_see_each_others_writes() {
    let runtime = Runtime::new();
    let add = test_box(&runtime, "{x, <n>} -> {x}", |cx, args| {
        let mut x = args[0].field()?;
        if !cx.access(x)?.writable {
            x = cx.clone_field(x)?;
        }
        let n = args[1].tag()? as u8;
        cx.write(x)?.iter_mut().for_each(|byte| *byte += n);
        cx.out(&[x.into()])
    });
    thread::scope(|scope| {
        let queues = [1_u8, 2, 3].map(|n| {
            let (add, (sender, receiver)) = (&add, mpsc::sync_channel::<Field>(8));
            let check = move |output: Record| {
                output[0].field()?.bytes().map(|bytes| assert_eq!(bytes, [n; 64]))
            };
            scope.spawn(move || {
                for field in receiver {
                    add.run(Record::from([field.into(), i64::from(n).into()]), check).unwrap();
                }
            });
            sender
        });
        for _ in 0..5000 {
            let field = runtime.new_bytes(&[0; 64], BYTES).unwrap();
            queues.iter().for_each(|queue| queue.send(field.clone()).unwrap());
        }
    });
    assert_eq!(live(&runtime), 0);
}

/// The low half of a reference is its place in the table.
fn entries_used(references: impl IntoIterator<Item = FieldRef>) -> usize {
    references.into_iter().map(|reference| reference.to_bits() as u32).collect::<HashSet<_>>().len()
}

#[test]
fn a_thread_that_only_releases_gives_entries_back() {
    let runtime = Runtime::new();
    let (sender, receiver) = mpsc::sync_channel::<FieldRef>(16);
    let consumer = thread::spawn(|| {
        entries_used(receiver.into_iter().inspect(|kept| kept.release().unwrap()))
    });
    (0..40_000).for_each(|_| sender.send(FieldRef::keep(text(&runtime, "x")).unwrap()).unwrap());
    drop(sender);
    // Other tests share the table, so the bound is loose.
    assert!(consumer.join().unwrap() < 10_000);
    assert_eq!(live(&runtime), 0);
}

#[test]
fn threads_that_exit_give_entries_back() {
    let runtime = Runtime::new();
    let make = || {
        runtime.with_context(COMMON, |cx| {
            (0..100).map(|_| cx.new_field(1, BYTES)).collect::<Result<Vec<_>, _>>()
        })
    };
    let references =
        (0..300).flat_map(|_| thread::scope(|scope| scope.spawn(make).join().unwrap().unwrap()));
    assert!(entries_used(references) < 10_000);
}

#[test]
fn monitoring_is_exact_with_more_threads_than_rows() {
    const THREADS: usize = 280;
    let (runtime, barrier) = (Runtime::new(), Barrier::new(THREADS + 1));
    let seen = thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                let _field = text(&runtime, "x");
                barrier.wait();
                barrier.wait();
            });
        }
        barrier.wait();
        let seen = live(&runtime);
        barrier.wait();
        seen
    });
    assert_eq!((seen, live(&runtime)), (THREADS, 0));
}

/// Runs a box on its field when dropped, and reports what came out.
struct AtExit(BoxFn, Option<Field>, mpsc::Sender<Vec<Record>>);

impl Drop for AtExit {
    fn drop(&mut self) {
        self.2.send(outputs(&self.0, record(self.1.take().unwrap()))).unwrap();
    }
}

fn run_at_thread_exit(install: fn(AtExit)) {
    let runtime = Runtime::new();
    let copy = test_box(&runtime, "{x} -> {x}", |cx, args| {
        cx.out(&[cx.clone_field(args[0].field()?)?.into()])
    });
    let (sender, receiver) = mpsc::channel();
    let inner = runtime.clone();
    thread::spawn(move || install(AtExit(copy, Some(text(&inner, "late")), sender)))
        .join()
        .unwrap();
    assert_eq!(bytes(&receiver.recv().unwrap()[0][0]), b"late");
    assert_eq!(live(&runtime), 0);
}

#[test]
fn a_box_runs_in_a_thread_local_destructor() {
    thread_local!(static LATE: RefCell<Option<AtExit>> = const { RefCell::new(None) });
    run_at_thread_exit(|work| LATE.set(Some(work)));
}

#[test]
#[cfg(unix)]
fn a_box_runs_after_the_librarys_own_exit_hook() {
    unsafe extern "C" fn destructor(work: *mut libc::c_void) {
        // SAFETY: the key's value is a leaked box, and is destroyed once.
        drop(unsafe { Box::from_raw(work.cast::<AtExit>()) });
    }
    // The library's key exists by now, and later keys are destroyed later.
    run_at_thread_exit(|work| {
        let mut key = 0;
        // SAFETY: the key is created before it is set, and its destructor matches its value.
        unsafe {
            assert_eq!(libc::pthread_key_create(&mut key, Some(destructor)), 0);
            assert_eq!(libc::pthread_setspecific(key, Box::into_raw(Box::new(work)).cast()), 0);
        }
    });
}
