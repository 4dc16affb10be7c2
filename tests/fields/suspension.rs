//! Boxes whose fibers are suspended in `out`, and go on in other threads.

#![cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]
#![cfg(not(any(miri, tallyrc_asan)))]

use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::{ptr, thread};

use tallyrc::Ref;

use crate::*;

/// The fiber's context, and that of the thread that runs it. One test uses them.
static CONTEXTS: AtomicPtr<libc::ucontext_t> = AtomicPtr::new(ptr::null_mut());

fn switch(from: usize) {
    let contexts = CONTEXTS.load(Relaxed);
    // SAFETY: the other side waits in this function, or has yet to start.
    unsafe { libc::swapcontext(contexts.add(from), contexts.add(1 - from)) };
}

/// Whether this thread is in an activation, which shows in whether it parks a count.
#[inline(never)]
fn parks() -> bool {
    let hot = Ref::new(0);
    Ref::mark_hot(&hot);
    drop(hot.clone());
    thread::scope(|scope| scope.spawn(|| Ref::strong_count(&hot)).join().unwrap()) == 2
}

const HOPS: i64 = 20;

extern "C" fn two_nested_boxes() {
    let runtime = Runtime::new();
    let source = test_box(&runtime, "{a, b} -> {x, <n>}", |cx, args| {
        let (view, kept) = (cx.read(args[0].field()?)?, cx.copyref(args[1].field()?)?);
        for n in 0..HOPS {
            cx.out(&[cx.new_bytes(&view, BYTES)?.into(), n.into()])?;
            assert!(parks() && *cx.read(kept)? == *b"b");
        }
        cx.release(kept)
    });
    let edit = test_box(&runtime, "{x, <n>} -> {<n>}", |cx, args| {
        let scratch = cx.new_field(1, BYTES)?;
        cx.out(&args[1..])?;
        cx.write(scratch)?.copy_from_slice(&cx.read(args[0].field()?)?);
        Ok(())
    });
    let input = Record::from([text(&runtime, "a").into(), text(&runtime, "b").into()]);
    let ran = source.run_routed(None, input, |mut outer, record| {
        edit.run_routed(None, record, |mut inner, _| {
            inner.suspend(|| {
                assert!(parks(), "the outer box is still here");
                outer.suspend(|| switch(0));
            });
            Ok(())
        })
    });
    assert_eq!((ran, live(&runtime), parks()), (Ok(()), 0, false));
}

#[test]
fn suspended_boxes_go_on_after_their_thread_has_exited() {
    let mut stack = vec![0_u128; 1 << 16];
    // SAFETY: a context may be zeros until it is filled. They and the stack outlast the fiber.
    let mut contexts: [libc::ucontext_t; 2] = unsafe { std::mem::zeroed() };
    let fiber = contexts.as_mut_ptr();
    // SAFETY: as above.
    unsafe {
        libc::getcontext(fiber);
        (*fiber).uc_stack.ss_size = size_of_val(&*stack);
        (*fiber).uc_stack.ss_sp = stack.as_mut_ptr().cast();
        (*fiber).uc_link = fiber.add(1);
        libc::makecontext(fiber, two_nested_boxes, 0);
    }
    CONTEXTS.store(fiber, Relaxed);
    for hop in 0..=HOPS {
        // Stacks of different sizes are not reused, and so neither are thread-locals.
        let worker = thread::Builder::new().stack_size((hop as usize + 4) << 16);
        assert!(!worker.spawn(|| (switch(1), parks()).1).unwrap().join().unwrap());
    }
}

#[test]
fn a_switch_that_panics_leaves_the_box_resumed() {
    let entity = test_box(&Runtime::new(), "{} -> {}", |cx, _| {
        assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| cx.out(&[]))).is_err());
        if parks() { Ok(()) } else { Err(Error::BoxFailed(1)) }
    });
    let ran =
        entity.run_routed(None, Record::new(), |mut outlet, _| outlet.suspend(|| throw("switch")));
    assert_eq!((ran, parks()), (Ok(()), false));
}
