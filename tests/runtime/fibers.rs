//! Destructors on stacks that are not the thread's, and that are suspended halfway.

#![cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64", not(tallyrc_asan)))]

use std::any::Any;
use std::cell::Cell;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, ThreadId};

use tallyrc::{Ref, new_dyn};

use crate::destruction::{chain_of_frames, drop_is_prompt, prompt_at_depth};
use crate::support::*;

type Stack = [MaybeUninit<u128>];

/// A fiber on a stack of the test's choosing, which no fiber crate offers together with moves.
struct Fiber<'a> {
    own: libc::ucontext_t,
    host: libc::ucontext_t,
    body: Option<Box<dyn FnOnce() + 'a>>,
    done: bool,
}

// SAFETY: the tests hand a fiber to one thread at a time, and keep nothing of a thread's in it.
unsafe impl Send for Fiber<'_> {}

thread_local!(static RUNNING: Cell<*mut Fiber<'static>> = const { Cell::new(ptr::null_mut()) });

impl<'a> Fiber<'a> {
    fn new(stack: &'a mut Stack, body: impl FnOnce() + 'a) -> Box<Self> {
        extern "C" fn start() {
            let fiber = RUNNING.get();
            // SAFETY: `resume` is waiting whenever this runs.
            unsafe {
                (*fiber).body.take().unwrap()();
                (*fiber).done = true;
            }
        }
        // SAFETY: a context may be zeros until it is filled, and the box keeps both in place.
        unsafe {
            let (own, host) = std::mem::zeroed();
            let mut fiber = Box::new(Self { own, host, body: Some(Box::new(body)), done: false });
            libc::getcontext(&mut fiber.own);
            fiber.own.uc_stack.ss_size = size_of_val(stack);
            fiber.own.uc_stack.ss_sp = stack.as_mut_ptr().cast();
            fiber.own.uc_link = &raw mut fiber.host;
            libc::makecontext(&mut fiber.own, start, 0);
            fiber
        }
    }

    /// Returns whether there is more to do.
    fn resume(&mut self) -> bool {
        let fiber = ptr::from_mut(self);
        // SAFETY: a fiber that is not done waits in `suspend`, or has yet to start.
        unsafe {
            if !(*fiber).done {
                RUNNING.set(fiber.cast());
                libc::swapcontext(&raw mut (*fiber).host, &raw const (*fiber).own);
            }
            !(*fiber).done
        }
    }
}

#[inline(never)]
fn suspend() {
    let fiber = RUNNING.get();
    // SAFETY: only fibers call this, and their host waits in `resume`.
    unsafe { libc::swapcontext(&raw mut (*fiber).own, &raw const (*fiber).host) };
}

/// In a debug build, that takes more stack than the smallest fibers here have.
fn set_up_the_bins() {
    drop(Ref::new(0));
}

/// Gives `test` stacks of `size` bytes with no gap between them, and checks that the lowest held.
fn with_stacks(count: usize, size: usize, test: impl FnOnce(Vec<&mut Stack>)) {
    const FENCE: u128 = 0xfe9ce;
    set_up_the_bins();
    let mut memory = vec![MaybeUninit::new(FENCE); (count + 1) * size / 16];
    let (fence, stacks) = memory.split_at_mut(size / 16);
    test(stacks.chunks_mut(size / 16).collect());
    // SAFETY: these were all written above.
    assert!(fence.iter().all(|word| unsafe { word.assume_init() } == FENCE));
}

/// Suspends each fiber in a destructor, from the highest stack down, with drops in between.
fn suspend_in_destructors(stacks: Vec<&mut Stack>) {
    let late = Cell::new(0);
    let check = || late.set(late.get() + u32::from(!drop_is_prompt()));
    let body = || {
        check();
        drop(Ref::new(OnDrop::new(suspend)));
        check();
    };
    let mut fibers: Vec<_> = stacks.into_iter().rev().map(|it| Fiber::new(it, body)).collect();
    for _ in 0..2 {
        fibers.iter_mut().for_each(|fiber| (fiber.resume(), check()).1);
    }
    assert_eq!(late.get(), 0);
}

#[test]
fn suspended_destructors_delay_no_neighbour() {
    leak_free(|| {
        for kib in [12, 16, 17, 20, 24, 32, 40, 64, 256] {
            with_stacks(8, kib << 10, suspend_in_destructors);
        }
    });
}

#[test]
fn nor_do_they_on_stacks_carved_from_the_thread_s() {
    let carve = || {
        let mut memory = [const { MaybeUninit::uninit() }; 3 * 1100];
        suspend_in_destructors(memory.chunks_mut(1100).collect());
    };
    // On the smaller threads they reach into the part where destruction is careful.
    leak_free(|| {
        set_up_the_bins();
        [80, 88, 96, 2048].into_iter().for_each(|kib| on_stack(kib << 10, carve));
    });
}

#[test]
fn a_fiber_suspended_at_any_depth_of_a_chain_delays_nobody() {
    leak_free(|| {
        with_stacks(2, 32 << 10, |mut stacks| {
            let chain = || drop(chain_of_frames::<0>(1000, suspend));
            let mut upper = Fiber::new(stacks.pop().unwrap(), chain);
            while upper.resume() {
                let prompt = Cell::new(false);
                Fiber::new(stacks[0], || prompt.set(prompt_at_depth(3))).resume();
                assert!(prompt.get() && drop_is_prompt());
            }
        });
    });
}

#[test]
fn fibers_that_take_turns_each_free_any_depth() {
    leak_free(|| {
        with_stacks(5, 32 << 10, |stacks| {
            let chain = || drop(chain_of_frames::<100>(3000, suspend));
            let mut fibers: Vec<_> = stacks.into_iter().map(|it| Fiber::new(it, chain)).collect();
            while !fibers.is_empty() {
                fibers.retain_mut(|fiber| fiber.resume());
            }
        });
    });
}

#[test]
fn a_fiber_frees_a_chain_of_large_frames() {
    fn check<const FRAME: usize>(size: usize) {
        with_stacks(1, size, |mut stacks| {
            Fiber::new(stacks[0], || drop(chain_of_frames::<FRAME>(200, || ()))).resume();
        });
    }
    leak_free(|| {
        check::<10_000>(64 << 10);
        check::<20_000>(128 << 10);
        check::<100_000>(512 << 10);
    });
}

#[test]
fn a_fiber_may_move_to_a_new_thread_in_every_destructor() {
    leak_free(|| {
        with_stacks(1, 32 << 10, |mut stacks| {
            let mut fiber = Fiber::new(stacks[0], || drop(chain_of_frames::<100>(1000, suspend)));
            while on_thread(|| (fiber.resume(), assert!(drop_is_prompt())).0) {}
        });
    });
}

#[test]
fn a_fiber_abandoned_in_a_destructor_takes_nothing_from_its_stack_s_next_user() {
    isolated(|| {
        with_stacks(1, 64 << 10, |mut stacks| {
            Fiber::new(stacks[0], || drop(Ref::new(OnDrop::new(suspend)))).resume();
            for kib in 32..64 {
                let stack = &mut stacks[0][..kib << 6];
                let prompt = Cell::new(false);
                Fiber::new(stack, || prompt.set(drop_is_prompt())).resume();
                Fiber::new(stack, || drop(chain_of_frames::<0>(500, || ()))).resume();
                assert_eq!((prompt.get(), canaries()), (true, 0), "with {kib} KiB");
            }
        });
    });
}

#[test]
fn stacks_that_grow_in_segments() {
    struct Node(Option<Ref<Node>>, #[expect(dead_code)] Canary);
    impl Drop for Node {
        fn drop(&mut self) {
            stacker::maybe_grow(8 << 10, 64 << 10, || self.0 = None);
        }
    }
    leak_free(|| {
        set_up_the_bins();
        stacker::grow(32 << 10, || drop(chain_of_frames::<0>(5000, || ())));
        let chain = (0..5000).fold(None, |rest, _| Some(Ref::new(Node(rest, Canary::new()))));
        stacker::grow(20 << 10, || drop(chain));
        // The call stack of a new segment leads on to the destructor on the old one.
        let grows = OnDrop::new(|| assert!(stacker::grow(64 << 10, drop_is_prompt)));
        stacker::grow(64 << 10, || drop(Ref::new(grows)));
    });
}

/// A value that is not `Send`, and counts the times it is dropped on another thread than its own.
struct Homebound(ThreadId, PhantomData<*mut ()>);

static STRAYS: AtomicUsize = AtomicUsize::new(0);

impl Drop for Homebound {
    fn drop(&mut self) {
        STRAYS.fetch_add(usize::from(self.0 != thread::current().id()), Relaxed);
    }
}

/// A list whose destructors each drop a [`Homebound`], and call `pause` if that had to wait.
fn homebound_chain(pause: fn()) -> Option<Ref<dyn Any>> {
    (0..1000).fold(None, |rest, _| {
        let destructor = OnDrop::new(move || {
            let witness = Rc::new(());
            drop(Ref::new((Homebound(thread::current().id(), PhantomData), witness.clone())));
            if Rc::strong_count(&witness) > 1 {
                pause();
            }
            drop(rest);
        });
        Some(new_dyn!(destructor => dyn Any))
    })
}

#[test]
fn what_an_abandoned_fiber_queued_is_not_destroyed_by_another_thread() {
    isolated(|| {
        with_stacks(1, 64 << 10, |mut stacks| {
            for (pause, abandoned) in [(suspend as fn(), true), (|| (), false)] {
                let mut fiber = Fiber::new(stacks[0], || drop(homebound_chain(pause)));
                assert_eq!(on_thread(|| fiber.resume()), abandoned);
            }
            assert_eq!(STRAYS.load(Relaxed), 0);
        });
    });
}

#[test]
fn a_fiber_leaves_nothing_to_its_neighbour_on_another_thread() {
    leak_free(|| {
        with_stacks(2, 24 << 10, |mut stacks| {
            let chain = || drop(chain_of_frames::<0>(300, suspend));
            let mut upper = Fiber::new(stacks.pop().unwrap(), chain);
            while upper.resume() {
                let body = || drop(Ref::new(Homebound(thread::current().id(), PhantomData)));
                let mut lower = Fiber::new(stacks[0], body);
                on_thread(|| lower.resume());
            }
            assert_eq!(STRAYS.load(Relaxed), 0);
        });
    });
}

#[test]
fn a_thread_frees_any_depth_through_frames_with_no_unwind_tables() {
    type Rest = Option<Ref<Node>>;
    /// Its flag says whether the rest is dropped beneath such a frame.
    struct Node(Rest, bool, #[expect(dead_code)] Ref<Canary>);
    extern "C" fn clear(rest: &mut Rest) {
        *rest = None;
    }
    /// As a JIT compiler might make it. The other section keeps the inner frame out of every table.
    fn clear_untraceably(rest: &mut Rest) {
        // SAFETY: these are a function and a call of it, by the C convention.
        unsafe {
            std::arch::asm!(
                ".pushsection .text.untraceable, \"ax\"",
                "2: push rax", "call rsi", "pop rax", "ret",
                ".popsection",
                "call 2b",
                in("rdi") rest,
                in("rsi") clear as extern "C" fn(&mut Rest),
                clobber_abi("C"),
            );
        }
    }
    impl Drop for Node {
        fn drop(&mut self) {
            if self.1 { clear_untraceably(&mut self.0) } else { clear(&mut self.0) }
        }
    }
    leak_free(|| {
        for (kib, every) in [(64, 1), (64, 97), (1024, 1), (1024, 301)] {
            let chain = (0..50_000).fold(None, |rest, index| {
                let leaf = if index % 2 == 0 { Ref::new_scoped } else { Ref::new }(Canary::new());
                Some(Ref::new(Node(rest, index % every == 0, leaf)))
            });
            on_stack(kib << 10, || drop(chain));
        }
    });
}
