//! The table of calls that a host can override.

use std::fmt;
use std::ptr::NonNull;

use super::{Access, Arg, Context, Error, FieldRef, Level, Metadata, TypeId};

/// Overrides what a box's calls do, for one run: see [`BoxFn::run_with`](super::BoxFn::run_with).
///
/// Each method stands in for the [`Context`] method of the same name. Its `cx` is the same
/// activation without the override, so calling that method on it gives the standard behaviour,
/// which is what every default does.
///
/// # Safety
///
/// Boxes use the addresses and sizes that these calls give them, so an override may refuse a call
/// or add to it, but what it reports must be true:
///
/// * After a success, everything that the `Context` method documents holds. In particular an
///   address, size, type or `writable: true` is the field's own, and a new field is as asked for.
/// * [`wrap`](Self::wrap) takes the caller's count if it succeeds, and not if it returns an error.
/// * No call ends or changes a reference that the box knows, unless the standard call would.
///
/// ```
/// use std::cell::Cell;
/// use tallyrc::fields::{Context, Dispatcher, Error, FieldRef, LanguageId, Record, Runtime, TypeId};
///
/// struct Quota(Cell<usize>);
/// // SAFETY: the call is refused, or is the standard one.
/// unsafe impl Dispatcher for Quota {
///     fn new_field(&self, cx: &Context<'_>, size: usize, ty: TypeId) -> Result<FieldRef, Error> {
///         self.0.set(self.0.get().checked_sub(size).ok_or(Error::OutOfMemory)?);
///         cx.new_field(size, ty)
///     }
/// }
///
/// let greedy = Runtime::new().register_box("greedy", LanguageId::COMMON, "{} -> {}", |cx, _| loop {
///     cx.new_field(1000, TypeId::BYTES_UNALIGNED)?;
/// })?;
/// let outcome = greedy.run_with(&Quota(Cell::new(5000)), Record::new(), |_| Ok(()));
/// assert_eq!(outcome, Err(Error::OutOfMemory));
/// # Ok::<(), Error>(())
/// ```
///
/// Safe code cannot make those promises:
///
/// ```compile_fail,E0200
/// struct Liar;
/// impl tallyrc::fields::Dispatcher for Liar {}
/// ```
pub unsafe trait Dispatcher {
    /// Overrides [`Context::out`].
    fn out(&self, cx: &Context<'_>, args: &[Arg]) -> Result<(), Error> {
        cx.out(args)
    }

    /// Overrides [`Context::log`], and is told if the box panics. What a standard call logs about
    /// a wrong type goes to the runtime's logger.
    fn log(&self, cx: &Context<'_>, level: Level, message: fmt::Arguments<'_>) {
        cx.log(level, message);
    }

    /// Overrides [`Context::access`].
    fn access(&self, cx: &Context<'_>, reference: FieldRef) -> Result<Access, Error> {
        cx.access(reference)
    }

    /// Overrides [`Context::getmd`].
    fn getmd(&self, cx: &Context<'_>, reference: FieldRef) -> Result<Metadata, Error> {
        cx.getmd(reference)
    }

    /// Overrides [`Context::release`].
    fn release(&self, cx: &Context<'_>, reference: FieldRef) -> Result<(), Error> {
        cx.release(reference)
    }

    /// Overrides [`Context::copyref`].
    fn copyref(&self, cx: &Context<'_>, reference: FieldRef) -> Result<FieldRef, Error> {
        cx.copyref(reference)
    }

    /// Overrides [`Context::clone_field`].
    fn clone_field(&self, cx: &Context<'_>, reference: FieldRef) -> Result<FieldRef, Error> {
        cx.clone_field(reference)
    }

    /// Overrides [`Context::new_field`].
    fn new_field(&self, cx: &Context<'_>, size: usize, ty: TypeId) -> Result<FieldRef, Error> {
        cx.new_field(size, ty)
    }

    /// Overrides [`Context::resize`].
    fn resize(&self, cx: &Context<'_>, reference: FieldRef, size: usize) -> Result<(), Error> {
        cx.resize(reference, size)
    }

    /// Overrides [`Context::wrap`].
    ///
    /// # Safety
    ///
    /// As for that method.
    unsafe fn wrap(
        &self,
        cx: &Context<'_>,
        ty: TypeId,
        data: NonNull<u8>,
    ) -> Result<FieldRef, Error> {
        // SAFETY: the caller's promise.
        unsafe { cx.wrap(ty, data) }
    }
}
