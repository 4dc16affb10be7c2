//! Child processes, values that record their deaths, and other threads to play against.

use std::any::Any;
use std::cell::Cell;
use std::ffi::OsStr;
use std::panic::{self, AssertUnwindSafe};
use std::process::{Command, Output};
use std::sync::atomic::{AtomicIsize, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, mpsc};
use std::thread;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tallyrc::{Ref, Slot, drain, pin, stats};

use crate::system;
pub use crate::system::in_key_destructor;

/// Whether small blocks come from slabs.
pub const BINS: bool = !cfg!(feature = "bypass-bins");
/// Whether allocating touches nothing but the bins.
pub const ONLY_BINS: bool = BINS && !cfg!(feature = "leak-report");

/// The most memory in slabs that the test harness takes: some if the bins are the global allocator.
pub const HARNESS_BYTES: usize = if cfg!(tallyrc_allocator) { 5 << 19 } else { 0 };

const CHILD: &str = "TALLYRC_TEST_CHILD";
/// Names the emulator, if this program needs one to start.
const RUNNER: &str = "TALLY_TEST_RUNNER";

/// What [`run_child`] passed, if this process is such a child.
pub fn child_argument() -> Option<usize> {
    let argument = std::env::var(CHILD).ok()?.parse().unwrap();
    system::limit_child();
    Some(argument)
}

/// Runs the current test again, alone in a new process.
pub fn run_child(argument: usize) -> Output {
    let runner = std::env::var(RUNNER).unwrap_or_default();
    let program = std::env::current_exe().unwrap();
    let mut words = runner.split_whitespace().map(OsStr::new).chain([program.as_os_str()]);
    Command::new(words.next().unwrap())
        .args(words)
        .args(["--exact", thread::current().name().unwrap(), "--nocapture", "--test-threads=2"])
        .env(CHILD, argument.to_string())
        .env("RUST_BACKTRACE", "0")
        .output()
        .unwrap()
}

fn describe(child: &Output) -> String {
    format!("{}\n{}", child.status, String::from_utf8_lossy(&child.stderr))
}

#[track_caller]
pub fn assert_passed(child: &Output) {
    let ran = String::from_utf8_lossy(&child.stdout).contains(" 1 passed");
    assert!(child.status.success() && ran, "{}", describe(child));
}

#[track_caller]
pub fn assert_aborted(child: &Output, message: &str) {
    let said = describe(child);
    assert!(system::aborted(child.status) && said.contains(message), "{said}");
}

/// Runs the body of the current test in a process of its own.
#[track_caller]
pub fn isolated(test: impl FnOnce()) {
    match child_argument() {
        Some(_) => test(),
        None => assert_passed(&run_child(0)),
    }
}

/// As [`isolated`], and then no block, retirement or [`Canary`] may be left.
#[track_caller]
pub fn leak_free(test: impl FnOnce()) {
    isolated(|| {
        test();
        assert_nothing_left("at the end");
    });
}

#[track_caller]
pub fn assert_nothing_left(when: &str) {
    drain();
    let left = stats();
    let left = (canaries(), left.live_objects, left.live_bytes, left.pending_retirements);
    assert_eq!(left, (0, 0, 0, 0), "values, blocks, bytes and retirements left {when}");
}

pub fn live() -> usize {
    stats().live_objects
}

/// Trims, and then only the harness may have slabs or free blocks.
#[track_caller]
pub fn assert_trim_leaves_nothing() {
    tallyrc::trim();
    let left = stats();
    assert!((0..=HARNESS_BYTES).contains(&left.slab_bytes.max(left.bin_bytes * 64)), "{left:?}");
}

/// All the memory that the runtime could be holding.
pub fn memory() -> usize {
    stats().slab_bytes + crate::allocator::heap_bytes()
}

static CANARIES: AtomicIsize = AtomicIsize::new(0);
const ALIVE: u64 = 0x600d_c0de_600d_c0de;

/// A value that is counted while it lives, and aborts if it is used or dropped once dead.
#[derive(Debug)]
pub struct Canary(u64);

impl Canary {
    pub fn new() -> Self {
        CANARIES.fetch_add(1, Relaxed);
        Self(ALIVE)
    }

    /// Aborts, since the runtime would swallow some destructors' panics.
    pub fn check(&self) {
        // SAFETY: a read through a reference, which the optimiser must keep.
        if unsafe { (&raw const self.0).read_volatile() } != ALIVE {
            eprintln!("a dead value was used");
            std::process::abort();
        }
    }
}

impl Clone for Canary {
    fn clone(&self) -> Self {
        self.check();
        Self::new()
    }
}

impl Drop for Canary {
    fn drop(&mut self) {
        self.check();
        // SAFETY: a write through a reference, which the optimiser must keep.
        unsafe { (&raw mut self.0).write_volatile(0) };
        CANARIES.fetch_sub(1, Relaxed);
    }
}

pub fn canaries() -> isize {
    CANARIES.load(Relaxed)
}

static DIED: Mutex<Vec<u32>> = Mutex::new(Vec::new());
pub const NOBODY: [u32; 0] = [];

/// A [`Canary`] that records its death for [`died`].
#[derive(Clone, Debug)]
pub struct Probe {
    pub id: u32,
    _canary: Canary,
}

impl Probe {
    pub fn new(id: u32) -> Self {
        Self { id, _canary: Canary::new() }
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        crate::allocator::starved_if(false, || DIED.lock().unwrap().push(self.id));
    }
}

pub fn probe(id: u32) -> Ref<Probe> {
    Ref::new(Probe::new(id))
}

pub fn hot<T: 'static>(value: T) -> Ref<T> {
    let object = Ref::new(value);
    Ref::mark_hot(&object);
    object
}

/// A spread object. This turns forced spreading off.
pub fn spread<T: 'static>(value: T) -> Ref<T> {
    let object = Ref::new(value);
    tallyrc::force_spreading(true);
    drop(object.clone());
    tallyrc::force_spreading(false);
    object
}

/// Fills the table of this thread's activation with the last counts of [`bomb`]s that throw 1.
pub fn park_bombs() {
    let bombs: Vec<_> = (0..2000).map(|_| hot(bomb(1))).collect();
    bombs.iter().for_each(|bomb| drop(bomb.clone()));
    on_thread(|| thrown(|| bombs));
    died();
}

/// A slot whose value has been peeked at.
pub fn peeked<T: ?Sized + Send + Sync + 'static>(value: Ref<T>) -> Slot<T> {
    let slot = Slot::new(value);
    assert!(slot.peek(&pin()).is_some());
    slot
}

/// The probes dropped since the last call, in order.
pub fn died() -> Vec<u32> {
    std::mem::take(&mut DIED.lock().unwrap())
}

pub fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}

/// A value whose destructor is a closure.
pub struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> OnDrop<F> {
    pub fn new(destructor: F) -> Self {
        Self(Some(destructor))
    }
}

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0.take().unwrap()();
    }
}

/// Unwinds with `id`, without the panic hook's noise.
pub fn throw(id: u32) -> ! {
    panic::resume_unwind(Box::new(id))
}

/// A probe whose destructor throws its id.
pub fn bomb(id: u32) -> impl Any + Send + Sync {
    (OnDrop::new(move || throw(id)), Probe::new(id))
}

/// What `work` threw, if anything. Other panics go on.
pub fn thrown<R>(work: impl FnOnce() -> R) -> Option<u32> {
    let payload = panic::catch_unwind(AssertUnwindSafe(|| drop(work()))).err()?;
    Some(*payload.downcast().unwrap_or_else(|other| panic::resume_unwind(other)))
}

/// The message of the panic that `work` must raise.
pub fn panic_message<R>(work: impl FnOnce() -> R) -> String {
    let payload = panic::catch_unwind(AssertUnwindSafe(|| drop(work()))).expect_err("no panic");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.unwrap_or_else(|| *payload.downcast().unwrap())
}

/// The state word in front of a value.
pub fn header<T: ?Sized>(object: &Ref<T>) -> &AtomicU64 {
    // SAFETY: a value's header is the atomic word before it, in the same block.
    unsafe { &*Ref::as_ptr(object).cast::<AtomicU64>().sub(1) }
}

pub fn is_hot<T: ?Sized>(object: &Ref<T>) -> bool {
    shown_header(object).contains("hot: true")
}

pub fn is_spread<T: ?Sized>(object: &Ref<T>) -> bool {
    shown_header(object).contains("spread: true")
}

fn shown_header<T: ?Sized>(object: &Ref<T>) -> String {
    // SAFETY: that word is a `Header`.
    let header = unsafe { &*header(object).as_ptr().cast::<tallyrc::raw::Header>() };
    format!("{header:?}")
}

/// Runs `work` on a new thread, and waits until that has exited, destructors and all.
pub fn on_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    on_stack(2 << 20, work)
}

pub fn on_stack<R: Send>(bytes: usize, work: impl FnOnce() -> R + Send) -> R {
    let builder = thread::Builder::new().stack_size(bytes);
    thread::scope(|scope| builder.spawn_scoped(scope, work).unwrap().join().unwrap())
}

/// Runs `work(0)` to `work(threads - 1)` at once, and waits until those threads have exited.
pub fn on_threads<R: Send>(threads: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let (start, work) = (&std::sync::Barrier::new(threads), &work);
    thread::scope(|scope| {
        let spawn = |index| scope.spawn(move || (start.wait(), work(index)).1);
        let running: Vec<_> = (0..threads).map(spawn).collect();
        running.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Starts `sleeper` on a new thread, and runs `meanwhile` while it is in the call that it is given.
pub fn while_asleep<R>(sleeper: impl FnOnce(&dyn Fn()) + Send, meanwhile: impl FnOnce() -> R) -> R {
    let ((asleep, sleeps), (alarm, rings)) = (mpsc::channel(), mpsc::channel::<()>());
    thread::scope(|scope| {
        let sleeper = scope.spawn(move || {
            sleeper(&|| {
                asleep.send(()).unwrap();
                rings.recv().unwrap_err();
            });
        });
        sleeps.recv().unwrap();
        let result = meanwhile();
        drop(alarm);
        sleeper.join().unwrap();
        result
    })
}

pub type Job = Box<dyn FnOnce() + Send>;

/// Has `job` run from a thread-local destructor of this thread.
pub fn in_thread_local_destructor(job: Job) {
    thread_local!(static LAST: Cell<Option<OnDrop<Job>>> = const { Cell::new(None) });
    LAST.set(Some(OnDrop::new(job)));
}

/// Checks a property on the same cases every time, and shrinks a case that fails.
pub fn for_all<S: Strategy>(cases: u32, inputs: S, property: impl Fn(S::Value)) {
    let (rng_seed, failure_persistence) = (RngSeed::Fixed(0x7a11), None);
    let config = Config { cases, rng_seed, failure_persistence, ..Config::default() };
    let result = TestRunner::new(config).run(&inputs, |input| {
        property(input);
        Ok(())
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

/// Ways to give up a handle, most of which check that it is the only one, and then `one_more`.
pub fn last_uses(one_more: fn(Ref<Probe>)) -> [fn(Ref<Probe>); 9] {
    [
        drop,
        |object| assert_eq!(Ref::strong_count(&object), 1),
        |object| assert_eq!(Ref::downgrade(&object).strong_count(), 1),
        |mut object| assert!(Ref::get_mut(&mut object).is_some()),
        |mut object| assert_eq!(Ref::as_ptr(&object), Ref::make_mut(&mut object)),
        |object| assert!(Ref::try_unwrap(object).is_ok()),
        |object| assert!(Ref::into_inner(object).is_some()),
        |object| Slot::new(object).store(None),
        one_more,
    ]
}
