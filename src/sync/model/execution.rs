//! Globals and thread-locals that last for a whole execution of a model.
//!
//! loom's own end too early. Its statics go when the model's closure returns, and a thread's locals
//! all go before any of their destructors runs. A handle kept in either is dropped after that.

use std::any::Any;
use std::cell::RefCell;
use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ops::Deref;
use std::rc::Rc;
use std::{mem, ptr};

use loom::sync::atomic::{AtomicBool, Ordering::SeqCst, fence};
use loom::thread::LocalKey;

use super::shadow::Memory;

/// Atomics share these, which at worst costs needless schedules.
type Companions = Rc<[AtomicBool; 61]>;
type Make = fn() -> Box<dyn Any>;

/// A global's value. One that is still here when its execution ends is leaked, as its destructor
/// may need loom.
struct Made {
    key: usize,
    value: *mut dyn Any,
    /// A bit for each thread that the value's making happens before.
    seen_by: u8,
}

#[derive(Default)]
pub(super) struct Execution {
    id: usize,
    /// Threads that have used this crate and not yet exited.
    running: usize,
    /// Whether a thread-local's destructor has used this crate.
    used_late: bool,
    /// Whether the model has called `exit_thread` on its main thread.
    main_exited: bool,
    globals: Vec<Made>,
    pub(super) memory: Memory,
    pub(super) companions: Option<Companions>,
    /// The atomics that have had a SeqCst write.
    pub(super) in_one_order: HashSet<usize>,
    one_stripe: bool,
    endings: [Option<fn()>; 2],
}

/// What the main thread does at its end, in this order, unless the model has had it exit.
pub(crate) enum Ending {
    Drain,
    Exit,
}

/// The layer that has left work for the end of this execution says how it is done.
pub(crate) fn end_with(ending: Ending, work: fn()) {
    with(|execution| execution.endings[ending as usize] = Some(work));
}

// loom runs all threads of all executions of a model on one system thread.
std::thread_local! {
    static EXECUTION: RefCell<Execution> = RefCell::default();
    /// The globals that have been used, in order of first use.
    static KNOWN: RefCell<Vec<(usize, Make)>> = RefCell::default();
}

loom::thread_local! {
    static THREAD: Thread = Thread::start();
}

/// `f` must not let loom switch threads.
pub(super) fn with<R>(f: impl FnOnce(&mut Execution) -> R) -> R {
    let late = thread_index().is_none();
    EXECUTION.with_borrow_mut(|execution| {
        execution.used_late |= late;
        f(execution)
    })
}

/// Zero on the main thread; `None` while the thread's locals are being destroyed.
fn thread_index() -> Option<usize> {
    THREAD.try_with(|thread| thread.index).ok()
}

struct Thread {
    index: usize,
}

impl Thread {
    fn start() -> Self {
        /// loom shows the parts of a thread's id only to a hasher.
        struct Parts(Vec<usize>);
        impl Hasher for Parts {
            fn write(&mut self, bytes: &[u8]) {
                self.0.extend(bytes.try_into().map(usize::from_ne_bytes));
            }
            fn finish(&self) -> u64 {
                0
            }
        }
        let mut parts = Parts(Vec::new());
        loom::thread::current().id().hash(&mut parts);
        let [id, index] = parts.0[..] else {
            panic!("tallyrc does not know this version of loom's thread ids");
        };
        EXECUTION.with_borrow_mut(|execution| {
            if execution.id != id {
                *execution = Execution { id, ..Execution::default() };
            }
            execution.running += 1;
        });
        Self { index }
    }
}

impl Drop for Thread {
    /// The main thread runs what is still retired, which loom would otherwise report as leaked.
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        let (used, alone, exited) = EXECUTION.with_borrow_mut(|execution| {
            execution.running -= 1;
            let alone = execution.running == 0 && !execution.used_late;
            (!execution.globals.is_empty(), alone, execution.main_exited)
        });
        if self.index != 0 || !used {
            return;
        }
        if !exited {
            for ending in [Ending::Drain, Ending::Exit] {
                with(|execution| execution.endings[ending as usize]).inspect(|work| work());
            }
        }
        // SeqCst: pairs with the fence after the making of each global.
        fence(SeqCst);
        let globals = with(|execution| {
            (alone && execution.running == 0).then(|| mem::take(&mut execution.globals))
        });
        for made in globals.into_iter().flatten() {
            // SAFETY: it came from a box, and no thread is left that has had a reference to it.
            drop(unsafe { Box::from_raw(made.value) });
        }
    }
}

/// The model is about to run this thread's exit clean-up.
pub(in crate::sync) fn note_exit() {
    let main = thread_index() == Some(0);
    with(|execution| execution.main_exited |= main);
}

/// Has all threads count in the first stripe from now on. Some thread must have taken it already.
pub fn use_one_stripe() {
    with(|execution| execution.one_stripe = true);
}

pub(crate) fn has_one_stripe() -> bool {
    with(|execution| execution.one_stripe)
}

/// How many globals the executions on this system thread have used so far.
pub fn known_globals() -> usize {
    KNOWN.with_borrow(Vec::len)
}

/// Makes the first `count` known globals. Call it before starting threads. A global that is made on
/// first use orders its maker before its users, as a real one does not, and that can hide a race.
pub fn make_globals(count: usize) {
    for (key, make) in KNOWN.with_borrow(|known| known[..count].to_vec()) {
        let value = Box::into_raw(make());
        with(|execution| execution.globals.push(Made { key, value, seen_by: u8::MAX }));
    }
}

/// A `static` that starts afresh in each execution.
pub(crate) struct Global<T>(Make, PhantomData<fn() -> T>);

impl<T> Global<T> {
    pub(crate) const fn new(make: Make) -> Self {
        Self(make, PhantomData)
    }
}

impl<T: 'static> Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        let key = ptr::from_ref(self).addr();
        let thread = thread_index().map_or(0, |index| 1 << index);
        let find = |execution: &mut Execution| {
            let made = execution.globals.iter_mut().find(|made| made.key == key)?;
            let seen_by = made.seen_by;
            made.seen_by |= thread;
            Some((made.value, seen_by == u8::MAX || seen_by & thread != 0))
        };
        let (value, seen) = with(find).unwrap_or_else(|| {
            KNOWN.with_borrow_mut(|known| {
                if known.iter().all(|&(other, _)| other != key) {
                    known.push((key, self.0));
                }
            });
            // Another thread may run meanwhile, and get its own value in first.
            let value = Box::into_raw(self.0());
            with(|execution| {
                execution.globals.push(Made { key, value, seen_by: 0 });
                find(execution).expect("just pushed")
            })
        });
        if !seen {
            // SeqCst: pairs with itself in the thread that made the value, as loom requires.
            fence(SeqCst);
        }
        // SAFETY: the value stays until all threads that have used this crate have exited.
        unsafe { &*value }.downcast_ref().expect("`global!` boxes its own type")
    }
}

/// A thread-local with a second value for use from other thread-locals' destructors. That works
/// because loom destroys only the locals that existed when the thread's closure returned.
pub(crate) struct Local<T: 'static>(pub(crate) [&'static LocalKey<T>; 2]);

impl<T> Deref for Local<T> {
    type Target = LocalKey<T>;

    fn deref(&self) -> &LocalKey<T> {
        let late = thread_index().is_none();
        EXECUTION.with_borrow_mut(|execution| execution.used_late |= late);
        self.0[usize::from(late)]
    }
}

macro_rules! local {
    ($ty:ty = $init:expr) => {{
        loom::thread_local! {
            static USUAL: $ty = $init;
            static LATE: $ty = $init;
        }
        $crate::sync::model::Local([&USUAL, &LATE])
    }};
}

pub(crate) use local;
