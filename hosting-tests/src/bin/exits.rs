//! Threads that use the crate early, late or both must leave nothing behind.

use std::ffi::c_void;
use std::ptr;

use tallyrc::{Ref, Slot, activation, drain, pin, stats, trim};

fn work() {
    activation(|act| {
        let slot = Slot::new(Ref::new(String::from("first")));
        let held = slot.load().unwrap();
        Ref::mark_hot(&held);
        act.hold(held);
        assert!(slot.peek(&pin()).is_some());
        slot.store(Ref::new(String::new()));
        drop(Vec::from_iter((0..100).map(|n| Ref::new([n; 20]))));
    });
}

struct Late;

impl Drop for Late {
    fn drop(&mut self) {
        work();
    }
}

thread_local!(static LATE: Late = const { Late });

/// The key's value is the key and the number of rounds to go, from 1.
extern "C" fn key_destructor(value: *mut c_void) {
    let (key, rounds) = ((value.addr() >> 8) as libc::pthread_key_t, value.addr() as u8);
    if rounds == 1 { work() } else { in_round(key, rounds - 1) }
}

fn in_round(key: libc::pthread_key_t, round: u8) {
    let value = ptr::without_provenance((key as usize) << 8 | usize::from(round));
    // SAFETY: the key is live.
    assert_eq!(unsafe { libc::pthread_setspecific(key, value) }, 0);
}

fn check(name: &str, body: impl Fn() + Copy + Send + 'static) {
    (0..100).for_each(|_| std::thread::spawn(body).join().unwrap());
    drain();
    trim();
    let left = stats();
    let left = (left.live_objects, left.pending_retirements, left.bin_bytes, left.slab_bytes);
    assert_eq!(left, (0, 0, 0, 0), "{name}");
}

fn new_key() -> libc::pthread_key_t {
    let mut key = 0;
    // SAFETY: `key` is writable.
    assert_eq!(unsafe { libc::pthread_key_create(&mut key, Some(key_destructor)) }, 0);
    key
}

fn main() {
    let older = new_key();
    check("in the thread's body", work);
    check("first in a thread-local destructor", || LATE.with(|_| ()));
    check("again in a thread-local destructor", || (LATE.with(|_| ()), work()).1);
    for key in [older, new_key()] {
        for round in 1..=4 {
            check("again in a key destructor", move || (in_round(key, round), work()).1);
            // Nothing can run after the last round.
            if round < 4 {
                check("first in a key destructor", move || in_round(key, round));
            }
        }
    }
}
