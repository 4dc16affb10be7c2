//! `Trace` for the standard library's types, and for this crate's that hold no `Gc`.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, LinkedList, VecDeque};
use std::marker::{PhantomData, PhantomPinned};
use std::mem::needs_drop;
use std::num::{self, Saturating, Wrapping};
use std::ops::ControlFlow::{self, Continue};
use std::ops::{Range, RangeInclusive};
use std::sync::{self, OnceLock, atomic};
use std::{any, cmp, ffi, net, path, time};

use super::weak::GcWeak;
use crate::cycles::object::trace::{Trace, Tracer};
use crate::ptr::{Ref, Weak};
use crate::slot::{Slot, WeakSlot};

/// Types that hold no `Gc`, or that may share it with others and so are never traced through.
macro_rules! leaves {
    ($([$($generics:tt)*] $ty:ty),* $(,)?) => {$(
        // SAFETY: it shows nothing.
        unsafe impl<$($generics)*> Trace for $ty {
            #[inline(always)]
            fn trace(&self, _: &mut Tracer<'_>) -> ControlFlow<()> {
                Continue(())
            }

            #[inline(always)]
            fn is_leaf() -> bool {
                true
            }
        }
    )*};
    ($($ty:ty),* $(,)?) => { leaves!($([] $ty),*); };
}

leaves!((), bool, char, f32, f64, String, PhantomPinned, cmp::Ordering, any::TypeId);
leaves!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
leaves!(num::NonZeroU8, num::NonZeroU16, num::NonZeroU32, num::NonZeroU64, num::NonZeroU128);
leaves!(num::NonZeroI8, num::NonZeroI16, num::NonZeroI32, num::NonZeroI64, num::NonZeroI128);
leaves!(num::NonZeroUsize, num::NonZeroIsize, atomic::AtomicBool);
leaves!(atomic::AtomicU8, atomic::AtomicU16, atomic::AtomicU32, atomic::AtomicU64);
leaves!(atomic::AtomicI8, atomic::AtomicI16, atomic::AtomicI32, atomic::AtomicI64);
leaves!(atomic::AtomicUsize, atomic::AtomicIsize, ffi::CString, ffi::OsString, path::PathBuf);
leaves!(time::Duration, time::Instant, time::SystemTime, std::convert::Infallible);
leaves!(net::IpAddr, net::Ipv4Addr, net::Ipv6Addr, net::SocketAddr, Cow<'static, str>);
leaves! {
    [] &'static str,
    [T] &'static [T],
    [T: ?Sized] PhantomData<T>,
    [T: ?Sized] sync::Arc<T>,
    [T: ?Sized] sync::Weak<T>,
    [T: ?Sized] Ref<T>,
    [T: ?Sized] Weak<T>,
    [T: ?Sized] Slot<T>,
    [T: ?Sized] WeakSlot<T>,
    [T: ?Sized] GcWeak<T>,
    [R] fn() -> R,
    [R, A] fn(A) -> R,
    [R, A, B] fn(A, B) -> R,
    [R, A, B, C] fn(A, B, C) -> R,
}

// SAFETY: it shows nothing.
unsafe impl Trace for str {
    #[inline(always)]
    fn trace(&self, _: &mut Tracer<'_>) -> ControlFlow<()> {
        Continue(())
    }
}

/// Traces the items of a container, and lets the tracer stop between them.
#[inline]
fn items<'a, T: Trace + 'a>(
    items: impl IntoIterator<Item = &'a T>,
    tracer: &mut Tracer<'_>,
) -> ControlFlow<()> {
    if !T::is_leaf() {
        for item in items {
            item.trace(tracer)?;
            tracer.0.item()?;
        }
    }
    Continue(())
}

// SAFETY: a slice owns its items.
unsafe impl<T: Trace> Trace for [T] {
    #[inline]
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        items(self, tracer)
    }
}

/// Types that hold their parts in themselves.
macro_rules! composites {
    ($(impl<$($param:ident),+ $(; $len:ident)?> for $ty:ty, |$this:ident, $tracer:ident| $trace:expr;)*) => {$(
        // SAFETY: it owns its parts, and through `&self` none can leave.
        unsafe impl<$($param: Trace),+ $(, const $len: usize)?> Trace for $ty {
            #[inline]
            fn trace(&self, $tracer: &mut Tracer<'_>) -> ControlFlow<()> {
                let $this = self;
                $trace
            }

            #[inline(always)]
            fn is_leaf() -> bool {
                $($param::is_leaf())&&+
            }
        }
    )*};
}

composites! {
    impl<T; N> for [T; N], |array, tracer| items(array, tracer);
    impl<T> for Option<T>, |it, tracer| it.as_ref().map_or(Continue(()), |it| it.trace(tracer));
    impl<T> for OnceLock<T>, |it, tracer| it.get().map_or(Continue(()), |it| it.trace(tracer));
    impl<T, E> for Result<T, E>, |result, tracer| match result {
        Ok(value) => value.trace(tracer),
        Err(error) => error.trace(tracer),
    };
    impl<T> for Range<T>, |range, tracer| items([&range.start, &range.end], tracer);
    impl<T> for RangeInclusive<T>, |range, tracer| items([range.start(), range.end()], tracer);
    impl<T> for Reverse<T>, |wrapper, tracer| wrapper.0.trace(tracer);
    impl<T> for Wrapping<T>, |wrapper, tracer| wrapper.0.trace(tracer);
    impl<T> for Saturating<T>, |wrapper, tracer| wrapper.0.trace(tracer);
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        composites! {
            impl<$first $(, $rest)*> for ($first, $($rest,)*), |tuple, tracer| {
                #[allow(non_snake_case)]
                let ($first, $($rest,)*) = tuple;
                $first.trace(tracer)?;
                $($rest.trace(tracer)?;)*
                Continue(())
            };
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);

// SAFETY: a box owns its contents.
unsafe impl<T: ?Sized + Trace> Trace for Box<T> {
    #[inline]
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        tracer.heap(self, |boxed, tracer| T::trace(boxed, tracer))
    }

    #[inline(always)]
    fn is_leaf() -> bool {
        !needs_drop::<T>()
    }
}

/// Collections. A type can contain itself through one, so they cannot ask their items `is_leaf`.
macro_rules! collections {
    ($(impl<$($param:ident),+ $(; $hasher:ident)?> for $ty:ty, $($parts:ident)+;)*) => {$(
        // SAFETY: a collection owns its items, and through `&self` none can leave.
        unsafe impl<$($param: Trace),+ $(, $hasher)?> Trace for $ty {
            #[inline]
            fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
                if self.is_empty() || ($($param::is_leaf())&&+) {
                    return Continue(());
                }
                tracer.heap(self, |collection, tracer| {
                    $(items(collection.$parts(), tracer)?;)+
                    Continue(())
                })
            }

            #[inline(always)]
            fn is_leaf() -> bool {
                $(!needs_drop::<$param>())&&+
            }
        }
    )*};
}

collections! {
    impl<T> for Vec<T>, iter;
    impl<T> for VecDeque<T>, iter;
    impl<T> for LinkedList<T>, iter;
    impl<T> for BinaryHeap<T>, iter;
    impl<T> for BTreeSet<T>, iter;
    impl<T; S> for HashSet<T, S>, iter;
    impl<K, V> for BTreeMap<K, V>, keys values;
    impl<K, V; S> for HashMap<K, V, S>, keys values;
}
