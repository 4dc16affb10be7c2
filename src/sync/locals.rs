//! Thread-locals.

#[cfg(tallyrc_libtally_x86_64)]
pub(crate) use super::libtally::descriptors::LocalKey;
#[cfg(all(tallyrc_mingw, not(loom)))]
pub(crate) use super::mingw::LocalKey;
#[cfg(loom)]
use loom::thread::LocalKey;
#[cfg(not(any(loom, tallyrc_mingw, tallyrc_libtally_x86_64)))]
use std::thread::LocalKey;

/// A thread-local with a constant initial value. Its type must have no destructor: then access
/// needs no test and works during thread teardown. Clean up through [`on_thread_exit`](super::on_thread_exit).
macro_rules! per_thread {
    ($($(#[$meta:meta])* static $name:ident: $ty:ty = $init:expr;)+) => {$(
        const _: () = assert!(!std::mem::needs_drop::<$ty>());
        #[cfg(not(any(loom, tallyrc_mingw, tallyrc_libtally_x86_64)))]
        std::thread_local! { $(#[$meta])* static $name: $ty = const { $init }; }
        #[cfg(all(tallyrc_mingw, not(loom)))]
        $(#[$meta])*
        #[unsafe(link_section = ".tls$")]
        static $name: $crate::sync::locals::LocalKey<$ty> = {
            let value: $ty = $init;
            // SAFETY: this is a `static` in that section.
            unsafe { $crate::sync::locals::LocalKey::new(value) }
        };
        #[cfg(tallyrc_libtally_x86_64)]
        $(#[$meta])*
        const $name: $crate::sync::locals::LocalKey<$ty> =
            $crate::sync::libtally::descriptors::local_key!($ty = $init);
        #[cfg(loom)]
        static $name: $crate::sync::model::Local<$ty> = $crate::sync::model::local!($ty = $init);
    )+};
}

pub(crate) use per_thread;

/// `key.with(f)` for a `per_thread!` key. With a large closure, `with` itself may stay out of line,
/// and then it finds the value through an indirect call.
#[inline(always)]
pub(crate) fn with_inlined<T, R>(key: &'static LocalKey<T>, f: impl FnOnce(&T) -> R) -> R {
    const { assert!(!std::mem::needs_drop::<T>()) };
    // SAFETY: a value with no destructor lasts as long as its thread.
    f(unsafe { &*key.with(std::ptr::from_ref) })
}
