//! Statics, and the constants that they start with.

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

pub(crate) use {array_of, const_fn, global, process_wide};
