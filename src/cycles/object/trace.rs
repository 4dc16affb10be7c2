//! `Trace`, and the tracer that it is given.

use std::fmt;
use std::mem::{needs_drop, transmute};
use std::ops::ControlFlow;
use std::ptr;

use super::lock::Lock;
use super::words::Object;
use crate::slot::word::Word;

/// A value that can show the collector which [`Gc`](crate::cycles::Gc) handles it owns.
///
/// Derive it: `#[derive(Trace)]` is always sound. An implementation by hand is for a container of
/// your own, and passes the tracer on to each thing in it.
///
/// ```
/// use std::ops::ControlFlow;
/// use tallyrc::cycles::{Trace, Tracer};
///
/// struct Pair<T>(T, T);
///
/// // SAFETY: the pair owns both values, and gives no way to move them through a `&self`.
/// unsafe impl<T: Trace> Trace for Pair<T> {
///     fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
///         self.0.trace(tracer)?;
///         self.1.trace(tracer)
///     }
/// }
/// ```
///
/// # Safety
/// `trace` passes the tracer only to values that `self` alone owns, each at most once and where it
/// lies, not to a copy. Those values stay where they are until someone has `&mut self`. So never
/// trace through a shared pointer, a reference or a lock: a [`GcCell`](crate::cycles::GcCell) is the
/// lock that can be traced. Leaving a value out is sound, and only leaks the cycles that pass through it.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be traced by the cycle collector",
    label = "does not implement `Trace`",
    note = "for a type of your own, add `#[derive(Trace)]`",
    note = "if it holds no `Gc`, mark the field `#[trace(skip)]`",
    note = "in place of a `Mutex` or `RwLock` that holds a `Gc`, use a `GcCell`"
)]
pub unsafe trait Trace {
    /// Shows the value's handles to `tracer`. A `Break` asks you to stop, so pass it on with `?`.
    ///
    /// It may run on any thread, in any `Gc::new`. It should neither block nor drop a handle.
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()>;

    /// Whether no value of the type owns a handle, so that the collector can ignore it. A wrong
    /// `true` only leaks.
    #[doc(hidden)]
    #[inline(always)]
    fn is_leaf() -> bool
    where
        Self: Sized,
    {
        !needs_drop::<Self>()
    }
}

/// The collector's side of [`Trace::trace`], which only passes it on.
pub struct Tracer<'a>(pub(crate) &'a mut dyn Walk);

/// What a value can show. Every call goes through this table, so that the copy of the crate that runs
/// the pass does all of its work.
///
/// Each `unsafe` method requires that what it is given is the traced value's own, in the sense of
/// [`Trace`], and is shown once.
pub(crate) trait Walk {
    /// A handle that stays where it is during the scan.
    unsafe fn edge(&mut self, target: Object) -> ControlFlow<()>;
    /// A word that holds null or a strong count: on a `Gc` or, if there is a `holder`, on a described
    /// object, unless it is the holder itself.
    unsafe fn slot(&mut self, word: &Word, holder: Option<Object>) -> ControlFlow<()>;
    /// A part that the lock protects.
    unsafe fn cell(&mut self, lock: &Lock, part: Part) -> ControlFlow<()>;
    /// A part on the heap, through which a value may nest to any depth.
    unsafe fn heap(&mut self, part: Part) -> ControlFlow<()>;
    /// One more item of a container, which may have no edge at all.
    fn item(&mut self) -> ControlFlow<()>;
}

/// A part of a value, and the function that traces it.
#[derive(Clone, Copy)]
pub(crate) struct Part(*const (), unsafe fn(*const (), &mut Tracer<'_>) -> ControlFlow<()>);

impl Part {
    #[inline(always)]
    pub(crate) fn new<T>(
        part: *const T,
        trace: fn(&T, &mut Tracer<'_>) -> ControlFlow<()>,
    ) -> Self {
        type Erased = unsafe fn(*const (), &mut Tracer<'_>) -> ControlFlow<()>;
        // SAFETY: thin pointers and references are passed alike, and `trace` is given only `part`.
        Self(part.cast(), unsafe {
            transmute::<fn(&T, &mut Tracer<'_>) -> ControlFlow<()>, Erased>(trace)
        })
    }

    /// # Safety
    /// The part may be read throughout the call.
    #[inline(always)]
    pub(crate) unsafe fn trace(self, walk: &mut dyn Walk) -> ControlFlow<()> {
        // SAFETY: the caller's promise.
        unsafe { self.1(self.0, &mut Tracer(walk)) }
    }
}

impl Tracer<'_> {
    /// Has `trace` called on a container with contents on the heap, now or later in this scan.
    #[inline(always)]
    pub(crate) fn heap<T>(
        &mut self,
        container: &T,
        trace: fn(&T, &mut Tracer<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        // SAFETY: whoever passed this tracer to the container has promised that.
        unsafe { self.0.heap(Part::new(ptr::from_ref(container), trace)) }
    }
}

impl fmt::Debug for Tracer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracer").finish_non_exhaustive()
    }
}
