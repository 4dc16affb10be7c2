//! Clean-up when a thread exits.
//!
//! On Unix this is a pthread key, not a Rust thread-local destructor. Key destructors run after
//! Rust's and C++'s, and a key first set from another key's destructor still gets its turn.
//!
//! On Windows it is a TLS callback, which the loader calls after those that run Rust's and C++'s.
//!
//! Where thread-locals are *fleeting*, the destructor of some other key frees them, and a later
//! access gets new ones in their initial state. The hooks then run from a thread-local destructor,
//! which comes before that, and our key remembers that they have.

use std::cell::Cell;

use super::{keeping_errno, per_thread};

/// The clean-ups, in the order they run: each may use the layers after it.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Parked,
    Fields,
    #[cfg(feature = "cycles")]
    Cycles,
    Retire,
    Epoch,
    Hazard,
    Bins,
}

type Hook = Cell<Option<fn()>>;

struct Hooks {
    hooks: [Hook; Stage::Bins as usize + 1],
    armed: Cell<bool>,
    exited: Cell<bool>,
}

per_thread! {
    static HOOKS: Hooks = Hooks {
        hooks: [const { Cell::new(None) }; Stage::Bins as usize + 1],
        armed: Cell::new(false),
        exited: Cell::new(false),
    };
}

/// Has `hook`, which must not unwind, run when this thread exits. Returns false if it never will,
/// as when the thread is already exiting: the caller must then keep no per-thread state.
#[must_use]
pub(crate) fn on_thread_exit(stage: Stage, hook: fn()) -> bool {
    HOOKS.with(|state| {
        if state.exited.get() || !(state.armed.get() || keeping_errno(system::arm)) {
            return false;
        }
        state.armed.set(true);
        state.hooks[stage as usize].set(Some(hook));
        true
    })
}

fn run_hooks() {
    HOOKS.with(|state| {
        state.exited.set(true);
        state.hooks.iter().filter_map(Cell::take).for_each(|hook| hook());
    });
}

/// Runs the hooks from a thread-local destructor.
#[cfg(all(any(not(any(unix, windows)), miri, tallyrc_fleeting_locals), not(loom)))]
mod local {
    struct Exit;

    impl Drop for Exit {
        fn drop(&mut self) {
            super::system::thread_exits(std::ptr::null_mut());
        }
    }

    thread_local!(static EXIT: Exit = const { Exit });

    pub(super) fn arm() -> bool {
        EXIT.try_with(|_| ()).is_ok()
    }
}

#[cfg(all(unix, not(loom), not(miri)))]
mod system {
    use std::ffi::c_void;
    use std::sync::atomic::{AtomicU64, Ordering};

    const NO_KEY: u64 = u64::MAX;
    /// Not in the shim: loom has no pthread keys, and calls `run_hooks` itself.
    static KEY: AtomicU64 = AtomicU64::new(NO_KEY);

    /// The key's values.
    const ARMED: usize = 1;
    const EXITED: usize = 2;

    pub(super) extern "C" fn thread_exits(_: *mut c_void) {
        super::run_hooks();
        // Each round of destructors clears the value, and the C library limits the rounds.
        if cfg!(tallyrc_fleeting_locals) {
            _ = key().is_some_and(|key| set(key, EXITED));
        }
    }

    pub(super) fn arm() -> bool {
        let Some(key) = key() else { return false };
        #[cfg(tallyrc_fleeting_locals)]
        {
            // Destructors run in the order of their keys, and emulated thread-locals make theirs at
            // first use. Just before that, ours also serves a thread that begins in a key destructor.
            extern "C" fn make_key() {
                crate::sync::keeping_errno(|| {
                    self::key();
                    super::HOOKS.with(|hooks| std::hint::black_box(hooks.armed.get()));
                });
            }
            crate::sync::loader::at_load! { static MAKE_KEY = make_key; }
            std::hint::black_box(&MAKE_KEY);
            // SAFETY: the key is live.
            if unsafe { libc::pthread_getspecific(key as _) }.addr() == EXITED
                || !super::local::arm()
            {
                return false;
            }
        }
        set(key, ARMED)
    }

    fn set(key: u64, value: usize) -> bool {
        // SAFETY: the key is live, and its value is never read as a pointer.
        unsafe { libc::pthread_setspecific(key as _, std::ptr::without_provenance(value)) == 0 }
    }

    fn key() -> Option<u64> {
        // Acquire: pairs with `create_key`, so that the C library's record of the key is visible.
        Some(KEY.load(Ordering::Acquire)).filter(|&key| key != NO_KEY).or_else(create_key)
    }

    /// Racing threads each make a key and one wins, so that `fork` never copies a held lock.
    #[cold]
    fn create_key() -> Option<u64> {
        crate::sync::loader::stay_loaded();
        let mut key = 0;
        // SAFETY: `key` is writable, and `stay_loaded` keeps the destructor's code mapped.
        if unsafe { libc::pthread_key_create(&mut key, Some(thread_exits)) } != 0 {
            return None;
        }
        // Release and Acquire: pair with the load in `key` and with a racing call of this function.
        match KEY.compare_exchange(NO_KEY, key as u64, Ordering::Release, Ordering::Acquire) {
            Ok(_) => Some(key as u64),
            Err(winner) => {
                // SAFETY: nobody else has seen this key.
                unsafe { libc::pthread_key_delete(key) };
                Some(winner)
            }
        }
    }
}

#[cfg(all(windows, not(loom), not(miri)))]
mod system {
    use std::ffi::c_void;

    const DLL_THREAD_DETACH: u32 = 3;

    /// The linker sorts callbacks by section. Older Rust's is in `XLB`, C++'s in `XLD`, and `XLZ` is the end.
    #[used]
    #[unsafe(link_section = ".CRT$XLY")]
    static CALLBACK: extern "system" fn(*mut c_void, u32, *mut c_void) = on_event;

    /// It runs on every thread, so one whose first use is later still knows that it has exited.
    extern "system" fn on_event(_image: *mut c_void, event: u32, _: *mut c_void) {
        if event == DLL_THREAD_DETACH {
            super::run_hooks();
        }
    }

    pub(super) fn arm() -> bool {
        crate::sync::loader::stay_loaded();
        // This has the callback linked. The directory that lists it comes with our thread-locals.
        std::hint::black_box(&CALLBACK);
        true
    }
}

#[cfg(all(any(not(any(unix, windows)), miri), not(loom)))]
mod system {
    pub(super) use super::local::arm;

    pub(super) fn thread_exits(_: *mut ()) {
        super::run_hooks();
    }
}

/// loom tears down globals before thread-locals, so models call `model::exit_thread` instead.
#[cfg(loom)]
mod system {
    use crate::sync::model::{Ending, end_with};

    pub(super) fn arm() -> bool {
        end_with(Ending::Exit, super::run_hooks);
        true
    }
}

/// Runs this thread's exit clean-up, as the system would.
#[cfg(loom)]
pub fn exit_thread() {
    super::model::note_exit();
    run_hooks();
}
