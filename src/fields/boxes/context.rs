//! The calls that box code makes: which of them a host overrides, and logging those that fail.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::{any, fmt};

use super::arg::Arg;
use super::frame::{self, Access, Frame, Subject};
use super::signature::Signature;
use crate::Ref;
use crate::fields::references::{Bytes, BytesMut, FieldRef, Front};
use crate::fields::storage::{Field, Metadata};
use crate::fields::types::{Error, LanguageId, Level, TypeId, borrow_ref, ref_into_data};

/// Where a context's calls go.
#[derive(Clone, Copy)]
pub(super) enum Route<'a> {
    Standard,
    Overridden(&'a dyn Dispatcher),
    /// To the standard calls, as steps of one that will log its own failure. `out` sends this variant.
    Beneath(Option<usize>),
}

/// One activation of a box (S-Net's `dispatcher_t`).
///
/// The box's inputs, and the references that it makes, *float*: the activation owns their counts.
/// A floating reference ends when it is passed to [`out`](Self::out), [`release`](Self::release)
/// or [`clone_field`](Self::clone_field), or else with the activation. [`copyref`](Self::copyref)
/// gives a *kept* reference, which ends only when it is released.
///
/// Every call is lock-free, and those on floating references write no memory that another thread
/// uses, except for the count of a shared field. Each gives [`Error::InvalidRef`] for a reference
/// that is not valid here and [`Error::Busy`] if it conflicts with a [`Bytes`] or [`BytesMut`].
/// A call that fails leaves all references as they were, unless it says otherwise, and its cause
/// goes to the runtime's logger.
///
/// ```
/// use tallyrc::fields::{LanguageId, Record, Runtime, TypeId};
///
/// let runtime = Runtime::new();
/// let repeat = runtime.register_box("repeat", LanguageId::COMMON, "{x, <n>} -> {x}", |cx, args| {
///     let x = cx.copyref(args[0].field()?)?;
///     let sent = (0..args[1].tag()?).try_for_each(|_| cx.out(&[x.into()]));
///     cx.release(x).and(sent)
/// })?;
///
/// let x = runtime.new_bytes(b"x", TypeId::BYTES_UNALIGNED)?;
/// let mut outputs = Vec::new();
/// repeat.run(Record::from([x.into(), 3.into()]), |record| Ok(outputs.push(record)))?;
/// assert_eq!((outputs.len(), runtime.usage().total.fields), (3, 1));
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
pub struct Context<'a> {
    pub(super) frame: Frame<'a>,
    pub(super) route: Cell<Route<'a>>,
}

impl<'a> Context<'a> {
    #[inline(always)]
    fn is_standard(&self) -> bool {
        matches!(self.route.get(), Route::Standard)
    }

    fn on_route<R>(&self, route: Route<'a>, work: impl FnOnce() -> R) -> R {
        struct Restore<'r, 'a>(&'r Cell<Route<'a>>, Route<'a>);
        impl Drop for Restore<'_, '_> {
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }
        let _restore = Restore(&self.route, self.route.replace(route));
        work()
    }

    /// Makes one call, by the host's override if there is one, and logs its failure.
    #[inline(always)]
    fn call<R>(
        &self,
        (name, subject): (&str, Subject),
        overridden: impl FnOnce(&dyn Dispatcher) -> Result<R, Error>,
        standard: impl FnOnce() -> Result<R, Error>,
    ) -> Result<R, Error> {
        let outcome = match self.route.get() {
            Route::Overridden(host) => self.on_route(Route::Beneath(None), || overridden(host)),
            _ => standard(),
        };
        outcome.map_err(|error| self.failed(name, subject, error))
    }

    #[cold]
    #[inline(never)]
    fn failed(&self, call: &str, subject: Subject, error: Error) -> Error {
        if !matches!(self.route.get(), Route::Beneath(_)) {
            self.frame.report(call, subject, error);
        }
        error
    }

    /// The name of the box, or `"host"` outside one.
    pub fn name(&self) -> &'a str {
        self.frame.site.maker.name()
    }

    /// The language in which type ids are looked up.
    pub fn language(&self) -> LanguageId {
        self.frame.site.maker.language
    }

    /// The signature of the box, or `{} -> {}` outside one.
    pub fn signature(&self) -> &'a Signature {
        &self.frame.site.signature
    }

    /// Sends one record to the host's sink, which runs before this returns.
    ///
    /// Floating references move into the record and are no longer valid, even if the sink fails.
    /// Kept ones, and repeats of a floating one, are shared.
    ///
    /// # Errors
    ///
    /// [`Error::SignatureMismatch`], [`Error::OutOfMemory`], or what the sink returns. A box
    /// with several variants must name one, with [`out_variant`](Self::out_variant).
    #[inline(always)]
    pub fn out(&self, args: &[Arg]) -> Result<(), Error> {
        match self.frame.out_quickly(args) {
            Some(sent) => sent.map_err(|error| self.failed("out", Subject::Nothing, error)),
            None => self.out_unnamed(args),
        }
    }

    #[cold]
    #[inline(never)]
    fn out_unnamed(&self, args: &[Arg]) -> Result<(), Error> {
        let variant = if let Route::Beneath(variant) = self.route.get() { variant } else { None };
        let call = ("out", Subject::Nothing);
        self.call(call, |host| host.out(self, args), || self.frame.out(variant, args))
    }

    /// As [`out`](Self::out), for the one of the signature's [`variants`](Signature::variants) with
    /// this index. The host learns it from its [`Outlet`](crate::fields::Outlet).
    #[inline(never)]
    pub fn out_variant(&self, variant: usize, args: &[Arg]) -> Result<(), Error> {
        let (call, standard) = (("out", Subject::Nothing), || self.frame.out(Some(variant), args));
        self.call(call, |host| host.out_variant(self, variant, args), standard)
    }

    /// Logs a line under the box's name: by default to the [`log`] facade, with the target
    /// `tallyrc::fields`.
    pub fn log(&self, level: Level, message: fmt::Arguments<'_>) {
        match self.route.get() {
            Route::Overridden(host) => {
                self.on_route(Route::Beneath(None), || host.log(self, level, message));
            }
            _ => (self.frame.site.maker.database().logger)(level, self.name(), message),
        }
    }

    /// The address of the data, and whether it may be written.
    #[inline(always)]
    pub fn access(&self, reference: FieldRef) -> Result<Access, Error> {
        #[inline(never)]
        fn access(cx: &Context<'_>, reference: FieldRef) -> Result<Access, Error> {
            let call = ("access", Subject::Field(reference));
            cx.call(call, |host| host.access(cx, reference), || cx.frame.access(reference))
        }
        self.quickly(reference, |front| Some(front.look(Access::of_bytes)), access)
    }

    /// The result of `quick`, if the reference is the front and it has one, or that of `general`.
    /// A run with overrides has no front.
    #[inline(always)]
    fn quickly<'c, R>(
        &'c self,
        reference: FieldRef,
        quick: impl FnOnce(Front<'c>) -> Option<R>,
        general: impl FnOnce(&'c Self, FieldRef) -> Result<R, Error>,
    ) -> Result<R, Error> {
        if let Some(result) = self.frame.floating.front(reference).and_then(quick) {
            return Ok(result);
        }
        crate::sync::cold_path();
        // Taking the result apart keeps that of `quick` in registers.
        #[allow(clippy::needless_question_mark)]
        Ok(general(self, reference)?)
    }

    /// The field's sizes, type and language.
    ///
    /// Each language numbers its own types. So the id of another language's type is given only if
    /// no second language has it, and otherwise as [`TypeId::FOREIGN`] (or, should the box's language
    /// have that, the highest that it has not). [`share`](Self::share) gives a field that tells the
    /// real one. Another runtime's type is foreign, and so is its language.
    pub fn getmd(&self, reference: FieldRef) -> Result<Metadata, Error> {
        let call = ("getmd", Subject::Field(reference));
        self.call(call, |host| host.getmd(self, reference), || self.frame.getmd(reference))
    }

    /// Ends a reference. The field is freed with its last one.
    pub fn release(&self, reference: FieldRef) -> Result<(), Error> {
        let call = ("release", Subject::Field(reference));
        self.call(call, |host| host.release(self, reference), || self.frame.release(reference))
    }

    /// Returns a kept reference, which the box must [`release`](Self::release) in this activation
    /// or a later one.
    ///
    /// A floating reference becomes the kept one, under the same name.
    /// For a kept reference, a second one is made.
    pub fn copyref(&self, reference: FieldRef) -> Result<FieldRef, Error> {
        let call = ("copyref", Subject::Field(reference));
        self.call(call, |host| host.copyref(self, reference), || self.frame.copyref(reference))
    }

    /// Copies the data into a new, writable, floating field (S-Net's `clone`), and then releases
    /// `reference` if it floats.
    ///
    /// # Errors
    ///
    /// [`Error::NotCopyable`], [`Error::OutOfMemory`], [`Error::ManagerPanicked`], or
    /// [`Error::UnknownType`] for a manager's type from another runtime.
    #[inline(never)]
    pub fn clone_field(&self, reference: FieldRef) -> Result<FieldRef, Error> {
        let (call, standard) =
            (("clone", Subject::Field(reference)), || self.frame.clone_field(reference));
        self.call(call, |host| host.clone_field(self, reference), standard)
    }

    /// Makes a writable, floating field of `size` elements (S-Net's `new`). Bytes are zeroed.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownType`], [`Error::WrongApi`] for an LMA type, [`Error::TooLarge`],
    /// [`Error::OutOfMemory`] or [`Error::ManagerPanicked`].
    #[inline]
    pub fn new_field(&self, size: usize, ty: TypeId) -> Result<FieldRef, Error> {
        // SAFETY: the new field has `size` bytes, and nothing has seen it.
        unsafe {
            let Some(front) = self.frame.blank_quickly(size, ty) else {
                return self.new_field_general(size, ty);
            };
            front.look(Field::data).write_bytes(0, size);
            Ok(front.name())
        }
    }

    #[inline(never)]
    fn new_field_general(&self, size: usize, ty: TypeId) -> Result<FieldRef, Error> {
        let standard = || self.frame.adopt(self.frame.site.maker.new_field(size, ty)?);
        self.call(("new", Subject::Type(ty)), |host| host.new_field(self, size, ty), standard)
    }

    /// Changes a field's logical size, within its real size.
    ///
    /// # Errors
    ///
    /// As for [`Field::resize`].
    pub fn resize(&self, reference: FieldRef, size: usize) -> Result<(), Error> {
        let (call, standard) =
            (("resize", Subject::Field(reference)), || self.frame.resize(reference, size));
        self.call(call, |host| host.resize(self, reference, size), standard)
    }

    /// Makes a floating field of an object of an LMA type. The field takes over the caller's
    /// count; after an error the caller still has it.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownType`], [`Error::WrongApi`] for any other kind of type,
    /// [`Error::OutOfMemory`] or [`Error::ManagerPanicked`].
    ///
    /// # Safety
    ///
    /// If `ty` is an LMA type, `data` is an object of that type and the caller holds a count on it.
    #[inline(never)]
    pub unsafe fn wrap(&self, ty: TypeId, data: NonNull<u8>) -> Result<FieldRef, Error> {
        let call = ("wrap", Subject::Type(ty));
        // SAFETY: the caller's promise.
        unsafe { self.call(call, |host| host.wrap(self, ty, data), || self.frame.wrap(ty, data)) }
    }

    /// The safe [`wrap`](Self::wrap), for a type from
    /// [`register_ref_type::<T>`](crate::fields::RuntimeBuilder::register_ref_type). Any other type gives
    /// [`Error::WrongApi`].
    #[inline(never)]
    pub fn wrap_ref<T: 'static>(&self, ty: TypeId, value: Ref<T>) -> Result<FieldRef, Error> {
        let database = self.frame.site.maker.database();
        let holds = |index: usize| database.types[index].holds(any::TypeId::of::<T>());
        (database.find(self.language(), ty))
            .and_then(|index| holds(index).then_some(()).ok_or(Error::WrongApi(ty)))
            .map_err(|error| self.failed("wrap", Subject::Type(ty), error))?;
        let data = ref_into_data(value);
        // SAFETY: the type's objects are such pointers, and after an error the count is still ours,
        // as an override promises too.
        unsafe {
            self.wrap(ty, data)
                .inspect_err(|_| drop(ManuallyDrop::into_inner(borrow_ref::<T>(data))))
        }
    }

    /// [`new_field`](Self::new_field) for a byte type, filled with a copy of `bytes`.
    #[inline]
    pub fn new_bytes(&self, bytes: &[u8], ty: TypeId) -> Result<FieldRef, Error> {
        #[inline(never)]
        fn new_bytes(cx: &Context<'_>, bytes: &[u8], ty: TypeId) -> Result<FieldRef, Error> {
            if cx.is_standard() || !ty.is_bytes() {
                let made = cx.frame.site.maker.new_bytes(bytes, ty);
                let floated = made.and_then(|field| cx.frame.adopt(field));
                return floated.map_err(|error| cx.failed("new", Subject::Type(ty), error));
            }
            let field = cx.new_field_general(bytes.len(), ty)?;
            cx.write(field)?.get_mut(..bytes.len()).ok_or(Error::TooLarge)?.copy_from_slice(bytes);
            Ok(field)
        }
        // SAFETY: the new field has room for `bytes`, and nothing has seen it.
        unsafe {
            let Some(front) = self.frame.blank_quickly(bytes.len(), ty) else {
                return new_bytes(self, bytes, ty);
            };
            front.look(Field::data).as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            Ok(front.name())
        }
    }

    /// The contents of a byte field, or [`Error::WrongApi`]. An override sees it as an `access`.
    #[inline(always)]
    pub fn read(&self, reference: FieldRef) -> Result<Bytes<'_>, Error> {
        #[inline(never)]
        fn read<'c>(cx: &'c Context<'_>, reference: FieldRef) -> Result<Bytes<'c>, Error> {
            let open = || Bytes::open(&cx.frame.floating, reference);
            let call = ("read", Subject::Field(reference));
            cx.call(call, |host| host.access(cx, reference).and_then(|_| open()), open)
        }
        self.quickly(reference, Bytes::open_front, read)
    }

    /// The contents of a byte field to change, or [`Error::WrongApi`] or [`Error::ReadOnly`].
    /// An override sees it as an `access`.
    #[inline(always)]
    pub fn write(&self, reference: FieldRef) -> Result<BytesMut<'_>, Error> {
        #[inline(never)]
        fn write<'c>(cx: &'c Context<'_>, reference: FieldRef) -> Result<BytesMut<'c>, Error> {
            let open = || BytesMut::open(&cx.frame.floating, reference);
            let overridden = |host: &dyn Dispatcher| match host.access(cx, reference)?.writable {
                true => open(),
                false => Err(Error::ReadOnly),
            };
            cx.call(("write", Subject::Field(reference)), overridden, open)
        }
        self.quickly(reference, BytesMut::open_front, write)
    }

    /// Makes `field` a floating reference.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], and the field is dropped.
    #[inline(never)]
    pub fn adopt(&self, field: Field) -> Result<FieldRef, Error> {
        self.frame.adopt(field).map_err(|error| self.failed("adopt", Subject::Nothing, error))
    }

    /// Another reference to the same field, which is released when it is dropped.
    pub fn share(&self, reference: FieldRef) -> Result<Field, Error> {
        (self.frame.share(reference))
            .map_err(|error| self.failed("share", Subject::Field(reference), error))
    }

    /// Ends a reference, floating or kept, and returns its field.
    pub fn take(&self, reference: FieldRef) -> Result<Field, Error> {
        (self.frame.take(reference))
            .map_err(|error| self.failed("take", Subject::Field(reference), error))
    }

    /// The halves of [`Outlet::suspend`](crate::fields::Outlet::suspend), which C calls in pairs.
    #[doc(hidden)]
    pub fn set_suspended(&self, suspended: bool) {
        if suspended { frame::suspend() } else { frame::resume() }
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("name", &self.name()).finish_non_exhaustive()
    }
}

/// Overrides what a box's calls do, for one run: see [`BoxFn::run_with`](crate::fields::BoxFn::run_with).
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

    /// Overrides [`Context::out_variant`]. By default it calls [`out`](Self::out), in which
    /// [`Context::out`] sends that variant.
    fn out_variant(&self, cx: &Context<'_>, variant: usize, args: &[Arg]) -> Result<(), Error> {
        cx.on_route(Route::Beneath(Some(variant)), || self.out(cx, args))
    }

    /// Overrides [`Context::log`], and is told if the box panics. The cause of a failed call goes
    /// straight to the runtime's logger.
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
