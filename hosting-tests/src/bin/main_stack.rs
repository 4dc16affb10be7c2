//! On the main thread, whatever its limit, destructors nest over most of the stack and no further.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tallyrc::Ref;

static LOWEST: AtomicUsize = AtomicUsize::new(usize::MAX);

struct Node(Option<Ref<Node>>);

impl Drop for Node {
    fn drop(&mut self) {
        LOWEST.fetch_min(stack_address(), Relaxed);
        self.0 = None;
    }
}

fn stack_address() -> usize {
    let local = 0_u8;
    black_box(&raw const local).addr()
}

fn main() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is writable.
    assert_eq!(unsafe { libc::getrlimit(libc::RLIMIT_STACK, &mut limit) }, 0);
    // With no limit, this goes only part of the way.
    let size = limit.rlim_cur.min(64 << 20) as usize;
    drop((0..size / 200).fold(None, |rest, _| Some(Ref::new(Node(rest)))));
    let used = stack_address() - LOWEST.load(Relaxed);
    assert!(used + (64 << 10) > size / 6 * 5, "{used} of {size}");
    assert_eq!(tallyrc::stats().live_objects, 0);
}
