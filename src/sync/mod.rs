//! The one shim: std or loom atomics, globals and thread-locals.

#[cfg(all(tallyrc_count_writes, not(loom)))]
mod counting;
mod errno;
mod exit;
#[cfg(not(loom))]
mod loader;
#[cfg(all(tallyrc_mingw, not(loom)))]
mod mingw;
#[cfg(loom)]
pub mod model;
mod older;
#[cfg(not(loom))]
pub(crate) mod process;
mod registry;
mod typed;
pub(crate) mod watch;

#[cfg(all(tallyrc_count_writes, not(loom)))]
use counting as atomics;
#[cfg(loom)]
use model::atomics;
#[cfg(not(any(loom, tallyrc_count_writes)))]
use std::sync::atomic as atomics;

pub(crate) use atomics::{AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence};
#[cfg(all(tallyrc_count_writes, not(loom)))]
pub use counting::shared_writes;
pub(crate) use errno::keeping_errno;
pub(crate) use exit::{Stage, on_thread_exit};
pub(crate) use older::{cold_path, extract};
pub(crate) use registry::{Record, Registry};
pub(crate) use std::sync::atomic::Ordering;
pub(crate) use typed::{Tally, TypedAtomic};

/// Whether `process_wide!` reaches the other copies of this crate on this platform.
pub(crate) const COPIES_MEET: bool = cfg!(any(tallyrc_elf_note, tallyrc_section));

/// A `static`; under loom, one that starts afresh in each execution.
macro_rules! global {
    ($($(#[$meta:meta])* static $name:ident: $ty:ty = $init:expr;)+) => {$(
        #[cfg(not(loom))]
        $(#[$meta])*
        static $name: $ty = $init;
        #[cfg(loom)]
        static $name: $crate::sync::model::Global<$ty> =
            $crate::sync::model::Global::new(|| Box::<$ty>::new($init));
    )+};
}

/// A `static` that derefs to one instance for all copies of this crate in the process:
/// `static NAME: Type = INIT, Part::Name;`. Under loom, a `global!`.
///
/// Copies may differ in compiler and global allocator. So the type must be `repr(C)` throughout,
/// and memory that it leads to must be freed by the allocator of the copy that allocated it.
/// Thread-locals and other statics stay separate, so one thread is one user in each copy.
macro_rules! process_wide {
    ($($(#[$meta:meta])* static $name:ident: $ty:ty = $init:expr, Part::$part:ident;)+) => {$(
        #[cfg(not(loom))]
        $(#[$meta])*
        static $name: $crate::sync::process::ProcessWide<$ty> = {
            use $crate::sync::process::{Part, ProcessWide};
            static OWN: $ty = $init;
            // SAFETY: this is a `static`, and `Taken` keeps any other off the part.
            unsafe { ProcessWide::new(&OWN, Part::$part) }
        };
        #[cfg(not(loom))]
        impl $crate::sync::process::Taken<{ $crate::sync::process::Part::$part as usize }> for () {}
        #[cfg(loom)]
        $crate::sync::global! { static $name: $ty = $init; }
    )+};
}

/// A thread-local with a constant initial value. Its type must have no destructor: then access
/// needs no test and works during thread teardown. Clean up through [`on_thread_exit`].
macro_rules! per_thread {
    ($($(#[$meta:meta])* static $name:ident: $ty:ty = $init:expr;)+) => {$(
        const _: () = assert!(!std::mem::needs_drop::<$ty>());
        #[cfg(not(any(loom, tallyrc_mingw)))]
        std::thread_local! { $(#[$meta])* static $name: $ty = const { $init }; }
        #[cfg(all(tallyrc_mingw, not(loom)))]
        $(#[$meta])*
        #[unsafe(link_section = ".tls$")]
        static $name: $crate::sync::LocalKey<$ty> = {
            let value = $init;
            // SAFETY: this is a `static` in that section.
            unsafe { $crate::sync::LocalKey::new(value) }
        };
        #[cfg(loom)]
        static $name: $crate::sync::model::Local<$ty> = $crate::sync::model::local!($ty = $init);
    )+};
}

#[cfg(loom)]
use loom::thread::LocalKey;
#[cfg(all(tallyrc_mingw, not(loom)))]
pub(crate) use mingw::LocalKey;
#[cfg(not(any(loom, tallyrc_mingw)))]
use std::thread::LocalKey;

/// `key.with(f)` for a `per_thread!` key. With a large closure, `with` itself may stay out of line,
/// and then it finds the value through an indirect call.
#[inline(always)]
pub(crate) fn with_inlined<T, R>(key: &'static LocalKey<T>, f: impl FnOnce(&T) -> R) -> R {
    const { assert!(!std::mem::needs_drop::<T>()) };
    // SAFETY: a value with no destructor lasts as long as its thread.
    f(unsafe { &*key.with(std::ptr::from_ref) })
}

/// A `const fn`, except under loom, whose atomics are made at run time.
macro_rules! const_fn {
    ($(#[$meta:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$meta])*
        $vis const fn $($rest)*
        #[cfg(loom)]
        $(#[$meta])*
        $vis fn $($rest)*
    };
}

/// An array of atomics, constant except under loom.
macro_rules! array_of {
    ($init:expr; $len:expr) => {{
        #[cfg(not(loom))]
        let array = [const { $init }; $len];
        #[cfg(loom)]
        let array: [_; $len] = std::array::from_fn(|_| $init);
        array
    }};
}

pub(crate) use {array_of, const_fn, global, per_thread, process_wide};
