//! Threads that exit, processes that fork, and fibers that move.

use tallyrc::{Ref, Slot, WeakSlot, activation, drain, pin};

use crate::support::*;

/// Uses every piece of per-thread state.
pub fn use_everything() {
    activation(|act| {
        let object = hot(Canary::new());
        let (slot, weak) = (Slot::new(object.clone()), WeakSlot::new(Ref::downgrade(&object)));
        act.hold(slot.load().unwrap()).check();
        act.alloc([0_u8; 9000]);
        drop(weak.upgrade());
        slot.peek(&pin()).unwrap().check();
        slot.store(Ref::new(Canary::new()));
        slot.store(None);
    });
}

/// Runs many threads that `exit` arranges a last job for, some of which have done nothing before.
fn churn(exit: impl Fn(Job) + Sync) {
    leak_free(|| {
        let run = |threads| {
            for thread in 0..threads {
                let gift = Ref::new(Canary::new());
                on_thread(|| {
                    exit(Box::new(|| (drop(gift), use_everything()).1));
                    if thread % 2 == 0 {
                        use_everything();
                    }
                });
            }
            assert!(live() < 100, "{} objects wait for a drain", live());
            assert_nothing_left("by exited threads");
            assert_trim_leaves_nothing();
            memory()
        };
        // The collector's own garbage comes and goes.
        let (before, after) = (run(50), run(400));
        assert!(after < before + (256 << 10), "{before} to {after}");
    });
}

#[test]
fn many_threads_leave_nothing_behind() {
    churn(|job| job());
}

#[test]
fn use_from_thread_local_destructors() {
    churn(in_thread_local_destructor);
}

#[test]
fn use_from_key_destructors() {
    churn(|job| in_key_destructor(1, job));
}

#[test]
fn use_from_key_destructors_after_the_runtime_has_cleaned_up() {
    churn(|job| in_key_destructor(3, job));
}

#[test]
fn a_guard_and_an_activation_may_outlive_the_thread_s_clean_up() {
    struct Kept<T>(T);
    // SAFETY: it stays on its thread.
    unsafe impl<T> Send for Kept<T> {}
    leak_free(|| {
        on_thread(|| {
            let kept = (pin(), tallyrc::Activation::enter());
            kept.1.hold(probe(1));
            peeked(probe(2)).store(None);
            let kept = Kept(kept);
            let finish = || {
                drain();
                assert_eq!(died(), NOBODY);
                drop(kept);
            };
            in_key_destructor(2, Box::new(finish));
        });
        drain();
        assert_eq!(died(), [1, 2]);
    });
}

/// The leak report takes locks, which a child may inherit.
#[cfg(all(unix, not(feature = "leak-report")))]
#[test]
fn a_child_forked_while_other_threads_are_busy_can_go_on() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    leak_free(|| {
        let (slot, done) = (Slot::new(Ref::new(Canary::new())), AtomicBool::new(false));
        let work = || {
            use_everything();
            slot.swap(Ref::new(Canary::new())).unwrap().check();
            drain();
            tallyrc::trim();
        };
        on_threads(2, |role| {
            if role == 0 {
                while !done.load(Relaxed) {
                    work();
                }
                return;
            }
            let _stop = OnDrop::new(|| done.store(true, Relaxed));
            for _ in 0..20 {
                // SAFETY: the child uses only this runtime and `malloc`, and never returns.
                unsafe {
                    let (child, mut status) = (libc::fork(), -1);
                    if child == 0 {
                        libc::alarm(60);
                        let work = std::panic::AssertUnwindSafe(|| (0..20).for_each(|_| work()));
                        libc::_exit(std::panic::catch_unwind(work).is_err().into());
                    }
                    assert_eq!((libc::waitpid(child, &mut status, 0), status), (child, 0));
                }
            }
        });
    });
}

#[cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64", not(tallyrc_asan)))]
#[test]
fn a_fiber_resumed_on_another_thread_uses_that_thread_s_state() {
    use std::hint::black_box;
    use std::mem::MaybeUninit;

    static mut FIBER: MaybeUninit<libc::ucontext_t> = MaybeUninit::zeroed();
    static mut HOST: MaybeUninit<libc::ucontext_t> = MaybeUninit::zeroed();

    extern "C" fn fiber() {
        // Opaque calls, or the compiler could keep a thread-local's address across the switch.
        let turn: fn(&mut Option<Ref<Probe>>, u32) = |held, id| {
            use_everything();
            *held = (id < 4).then(|| probe(id));
        };
        let mut held = None;
        for id in 0.. {
            black_box(turn)(&mut held, id);
            // SAFETY: the host is waiting in its own `swapcontext`.
            unsafe { libc::swapcontext((&raw mut FIBER).cast(), (&raw const HOST).cast()) };
        }
    }

    // SAFETY: the stack outlives the fiber's turns, which one thread at a time runs.
    leak_free(|| unsafe {
        let (context, mut stack) =
            ((&raw mut FIBER).cast::<libc::ucontext_t>(), vec![0_u8; 1 << 20]);
        libc::getcontext(context);
        ((*context).uc_stack.ss_sp, (*context).uc_stack.ss_size) =
            (stack.as_mut_ptr().cast(), stack.len());
        libc::makecontext(context, fiber, 0);
        for _ in 0..5 {
            on_thread(|| libc::swapcontext((&raw mut HOST).cast(), (&raw const FIBER).cast()));
        }
        assert_eq!(died(), [0, 1, 2, 3]);
    });
}
