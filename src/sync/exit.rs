//! Clean-up when a thread exits.
//!
//! On Unix this is a pthread key, not a Rust thread-local destructor. Key destructors run after
//! Rust's and C++'s, and a key first set from another key's destructor still gets its turn.

use std::cell::Cell;

use super::{keeping_errno, per_thread};

/// The clean-ups, in the order they run: each may use the layers after it.
#[derive(Clone, Copy)]
pub(crate) enum Stage {
    Parked,
    Fields,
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
        hooks: [const { Cell::new(None) }; _],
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

pub(super) fn run_hooks() {
    HOOKS.with(|state| {
        state.exited.set(true);
        state.hooks.iter().filter_map(Cell::take).for_each(|hook| hook());
    });
}

#[cfg(all(unix, not(loom), not(miri)))]
mod system {
    use std::ffi::c_void;
    use std::sync::atomic::{AtomicU64, Ordering};

    const NO_KEY: u64 = u64::MAX;
    /// Not in the shim: loom has no pthread keys, and calls `run_hooks` itself.
    static KEY: AtomicU64 = AtomicU64::new(NO_KEY);

    extern "C" fn thread_exits(_: *mut c_void) {
        super::run_hooks();
    }

    pub(super) fn arm() -> bool {
        // Acquire: pairs with `create_key`, so that the C library's record of the key is visible.
        let key = Some(KEY.load(Ordering::Acquire)).filter(|&key| key != NO_KEY);
        key.or_else(create_key).is_some_and(|key| {
            // SAFETY: the key is live. The value only has to be non-null.
            unsafe { libc::pthread_setspecific(key as _, std::ptr::dangling()) == 0 }
        })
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
        // Release and Acquire: pair with the load in `arm` and with a racing call of this function.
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

#[cfg(all(any(not(unix), miri), not(loom)))]
mod system {
    struct Exit;

    impl Drop for Exit {
        fn drop(&mut self) {
            super::run_hooks();
        }
    }

    thread_local!(static EXIT: Exit = const { Exit });

    pub(super) fn arm() -> bool {
        EXIT.try_with(|_| ()).is_ok()
    }
}

/// loom tears down globals before thread-locals, so models call `model::exit_thread` instead.
#[cfg(loom)]
mod system {
    pub(super) fn arm() -> bool {
        true
    }
}
