//! The calls that box code makes.

use std::cell::RefCell;
use std::ptr::NonNull;
use std::{any, fmt};

use super::list::List;
use super::managers::{borrow_ref, ref_into_data};
use super::references::{Input, References};
use super::runtime::Site;
use super::signature::Shape;
use super::{
    Arg, Bytes, BytesMut, Dispatcher, Error, Field, FieldRef, LanguageId, Level, Metadata, Record,
    Signature, TypeId, Value, signature,
};
use crate::Ref;

/// What `access` reports about a field.
///
/// ```
/// # use tallyrc::fields::*;
/// Runtime::new().with_context(LanguageId::COMMON, |cx| {
///     let field = cx.new_field(1, TypeId::BYTES_UNALIGNED)?;
///     assert!(cx.access(field)?.writable);
///     let _other = cx.share(field)?;
///     assert!(!cx.access(field)?.writable);
///     Ok(())
/// })?;
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// The address of the data, valid as long as the reference is. Any code that has a kept
    /// reference's name can end it; a floating reference, or a [`Field`], is yours alone.
    pub data: NonNull<u8>,
    /// Whether this is the only reference and, for an LMA type, `testref` agrees.
    pub writable: bool,
}

pub(super) type Sink<'a> = RefCell<dyn FnMut(Record) -> Result<(), Error> + 'a>;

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
/// A call that fails leaves all references as they were, unless it says otherwise.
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
    pub(super) references: References<'a>,
    pub(super) site: &'a Site,
    pub(super) sink: Option<&'a Sink<'a>>,
    pub(super) dispatcher: Option<&'a dyn Dispatcher>,
}

impl<'a> Context<'a> {
    /// Calls the host's override, if there is one.
    #[inline(always)]
    fn overridden<R>(&self, call: impl FnOnce(&dyn Dispatcher, &Context<'a>) -> R) -> Option<R> {
        let dispatcher = self.dispatcher?;
        crate::sync::cold_path();
        Some(call(dispatcher, &Context { dispatcher: None, ..*self }))
    }

    /// The name of the box, or `"host"` outside one.
    pub fn name(&self) -> &'a str {
        self.site.name()
    }

    /// The language in which type ids are looked up.
    pub fn language(&self) -> LanguageId {
        self.site.language
    }

    /// The signature of the box, or `{} -> {}` outside one.
    pub fn signature(&self) -> &'a Signature {
        &self.site.signature
    }

    /// Sends one record to the host's sink, which runs before this returns.
    ///
    /// Floating references move into the record and are no longer valid, even if the sink fails.
    /// Kept ones, and repeats of a floating one, are shared.
    ///
    /// # Errors
    ///
    /// [`Error::SignatureMismatch`], [`Error::OutOfMemory`], or what the sink returns.
    #[inline(always)]
    pub fn out(&self, args: &[Arg]) -> Result<(), Error> {
        if self.dispatcher.is_none()
            && Shape::of(args, |arg| arg.tag().is_ok()) == self.site.output_shape
        {
            if let Some(Ok(mut sink)) = self.sink.map(RefCell::try_borrow_mut) {
                if let Some(values) = self.gather_quickly(args) {
                    return sink(Record(values));
                }
            }
        }
        self.out_general(args)
    }

    /// The values for a few `args`, if nothing can fail once one has moved; otherwise does nothing.
    #[inline(always)]
    fn gather_quickly(&self, args: &[Arg]) -> Option<List> {
        match *args {
            [Arg::Tag(tag)] => Some(List::one(Value::Tag(tag))),
            [Arg::Field(reference)] => {
                Some(List::one(self.references.take_floating(reference)?.into()))
            }
            _ => self.gather_inputs(args),
        }
    }

    #[inline]
    fn gather_inputs(&self, args: &[Arg]) -> Option<List> {
        let inputs = self.references.inputs;
        for &arg in args {
            if let Arg::Field(reference) = arg {
                inputs.get(reference).filter(|input| input.is_plain())?;
            }
        }
        let mut values = List::with_capacity(args.len()).ok()?;
        for &arg in args {
            let value = match arg {
                Arg::Tag(tag) => Value::Tag(tag),
                Arg::Field(reference) => match inputs.get(reference).and_then(Input::take) {
                    Some(field) => Value::Field(field),
                    // It has moved into the record already.
                    None => {
                        values[args.iter().take_while(|&&earlier| earlier != arg).count()].clone()
                    }
                },
            };
            values.push(value).expect("the room was reserved");
        }
        Some(values)
    }

    #[inline(never)]
    fn out_general(&self, args: &[Arg]) -> Result<(), Error> {
        if let Some(outcome) = self.overridden(|dispatcher, cx| dispatcher.out(cx, args)) {
            return outcome;
        }
        let sink = self.sink.ok_or(Error::OutputRefused(0))?;
        let mut sink = sink.try_borrow_mut().map_err(|_| Error::Busy)?;
        if !signature::matches(self.signature().outputs(), args, |arg| arg.tag().is_ok()) {
            return Err(Error::SignatureMismatch);
        }
        // All that can fail comes first, with tags standing in for the references that will move.
        let mut record = Record(List::with_capacity(args.len())?);
        for (position, &arg) in args.iter().enumerate() {
            record.push(match arg {
                Arg::Tag(tag) => Value::Tag(tag),
                Arg::Field(reference)
                    if !args[..position].contains(&arg) && self.references.floats(reference)? =>
                {
                    Value::Tag(0)
                }
                Arg::Field(reference) => Value::Field(self.share(reference)?),
            })?;
        }
        for (value, arg) in record.iter_mut().zip(args) {
            if let (Value::Tag(_), Arg::Field(reference)) = (&*value, *arg) {
                *value = Value::Field(self.take(reference)?);
            }
        }
        sink(record)
    }

    /// Logs a line under the box's name: by default to the [`log`] facade, with the target
    /// `tallyrc::fields`.
    pub fn log(&self, level: Level, message: fmt::Arguments<'_>) {
        if self.overridden(|dispatcher, cx| dispatcher.log(cx, level, message)).is_none() {
            (self.site.database.logger)(level, self.name(), message);
        }
    }

    /// The address of the data, and whether it may be written.
    #[inline(always)]
    pub fn access(&self, reference: FieldRef) -> Result<Access, Error> {
        self.overridden(|dispatcher, cx| dispatcher.access(cx, reference)).unwrap_or_else(|| {
            let field = self.references.pin(reference)?;
            Ok(Access { data: field.data(), writable: field.is_writable() })
        })
    }

    /// The field's sizes and type.
    #[inline]
    pub fn getmd(&self, reference: FieldRef) -> Result<Metadata, Error> {
        self.overridden(|dispatcher, cx| dispatcher.getmd(cx, reference))
            .unwrap_or_else(|| Ok(self.references.pin(reference)?.metadata()))
    }

    /// Ends a reference. The field is freed with its last one.
    #[inline]
    pub fn release(&self, reference: FieldRef) -> Result<(), Error> {
        self.overridden(|dispatcher, cx| dispatcher.release(cx, reference)).unwrap_or_else(|| {
            match self.references.take_floating(reference).map(drop) {
                Some(()) => Ok(()),
                None => self.references.end_kept(reference, FieldRef::release),
            }
        })
    }

    /// Returns a kept reference, which the box must [`release`](Self::release) in this activation
    /// or a later one.
    ///
    /// A floating reference becomes the kept one, and its old name goes on working within this
    /// activation. For a kept reference, a second one is made.
    pub fn copyref(&self, reference: FieldRef) -> Result<FieldRef, Error> {
        self.overridden(|dispatcher, cx| dispatcher.copyref(cx, reference))
            .unwrap_or_else(|| self.references.keep(reference))
    }

    /// Copies the data into a new, writable, floating field (S-Net's `clone`), and then releases
    /// `reference` if it floats.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], [`Error::ManagerPanicked`], or [`Error::UnknownType`] for a
    /// manager's type from another runtime.
    pub fn clone_field(&self, reference: FieldRef) -> Result<FieldRef, Error> {
        self.overridden(|dispatcher, cx| dispatcher.clone_field(cx, reference)).unwrap_or_else(
            || {
                self.references.floats(reference)?;
                let copy = self.references.pin(reference)?.duplicate(self.site)?;
                let copy = self.adopt(copy)?;
                drop(self.references.take_floating(reference));
                Ok(copy)
            },
        )
    }

    /// Makes a writable, floating field of `size` elements (S-Net's `new`). Bytes are zeroed.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownType`], [`Error::WrongApi`] for an LMA type, [`Error::TooLarge`],
    /// [`Error::OutOfMemory`] or [`Error::ManagerPanicked`].
    #[inline]
    pub fn new_field(&self, size: usize, ty: TypeId) -> Result<FieldRef, Error> {
        self.overridden(|dispatcher, cx| dispatcher.new_field(cx, size, ty)).unwrap_or_else(|| {
            self.adopt(
                Field::new(self.site, size, ty).map_err(|error| self.complain("new", ty, error))?,
            )
        })
    }

    /// Changes a field's logical size, within its real size.
    ///
    /// # Errors
    ///
    /// As for [`Field::resize`].
    pub fn resize(&self, reference: FieldRef, size: usize) -> Result<(), Error> {
        self.overridden(|dispatcher, cx| dispatcher.resize(cx, reference, size)).unwrap_or_else(
            || {
                let mut field = self.references.pin_exclusive(reference)?;
                let outcome = field.get_mut().resize(size);
                if let (Err(Error::WrongApi(_)), Some((_, ty))) = (outcome, field.managed()) {
                    self.log_wrong_api("resize", &ty.name);
                }
                outcome
            },
        )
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
    pub unsafe fn wrap(&self, ty: TypeId, data: NonNull<u8>) -> Result<FieldRef, Error> {
        // SAFETY: the caller's promise.
        self.overridden(|dispatcher, cx| unsafe { dispatcher.wrap(cx, ty, data) }).unwrap_or_else(
            || {
                // SAFETY: the caller's promise.
                let field = unsafe { Field::wrap(self.site, ty, data) };
                self.references
                    .scope
                    .float(field.map_err(|error| self.complain("wrap", ty, error))?)
                    .map_err(|field| {
                        let _still_the_callers = field.into_data();
                        Error::OutOfMemory
                    })
            },
        )
    }

    /// The safe [`wrap`](Self::wrap), for a type from
    /// [`register_ref_type::<T>`](super::RuntimeBuilder::register_ref_type). Any other type gives
    /// [`Error::WrongApi`].
    pub fn wrap_ref<T: 'static>(&self, ty: TypeId, value: Ref<T>) -> Result<FieldRef, Error> {
        let database = &self.site.database;
        let index = database
            .find(self.site.language, ty)
            .map_err(|error| self.complain("wrap", ty, error))?;
        if !database.types[index].holds(any::TypeId::of::<T>()) {
            return Err(self.complain("wrap", ty, Error::WrongApi(ty)));
        }
        let data = ref_into_data(value);
        // SAFETY: the type's objects are such pointers, and after an error the count is still ours,
        // as an override promises too.
        unsafe {
            self.wrap(ty, data)
                .inspect_err(|_| drop(std::mem::ManuallyDrop::into_inner(borrow_ref::<T>(data))))
        }
    }

    /// [`new_field`](Self::new_field) for a byte type, filled with a copy of `bytes`.
    #[inline]
    pub fn new_bytes(&self, bytes: &[u8], ty: TypeId) -> Result<FieldRef, Error> {
        if self.dispatcher.is_some() && ty.is_bytes() {
            return self.new_bytes_overridden(bytes, ty);
        }
        self.adopt(
            Field::from_bytes(self.site, bytes, ty)
                .map_err(|error| self.complain("new", ty, error))?,
        )
    }

    #[cold]
    fn new_bytes_overridden(&self, bytes: &[u8], ty: TypeId) -> Result<FieldRef, Error> {
        let field = self.new_field(bytes.len(), ty)?;
        self.write(field)?.get_mut(..bytes.len()).ok_or(Error::TooLarge)?.copy_from_slice(bytes);
        Ok(field)
    }

    /// The contents of a byte field, or [`Error::WrongApi`]. An override sees it as an `access`.
    #[inline(always)]
    pub fn read(&self, reference: FieldRef) -> Result<Bytes<'_>, Error> {
        self.overridden(|dispatcher, cx| dispatcher.access(cx, reference)).transpose()?;
        Bytes::new(self.references.pin(reference)?)
    }

    /// The contents of a byte field to change, or [`Error::WrongApi`] or [`Error::ReadOnly`].
    /// An override sees it as an `access`.
    #[inline(always)]
    pub fn write(&self, reference: FieldRef) -> Result<BytesMut<'_>, Error> {
        let access =
            self.overridden(|dispatcher, cx| dispatcher.access(cx, reference)).transpose()?;
        if access.is_some_and(|access| !access.writable) {
            return Err(Error::ReadOnly);
        }
        BytesMut::new(self.references.pin_exclusive(reference)?)
    }

    /// Makes `field` a floating reference.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], and the field is dropped.
    #[inline]
    pub fn adopt(&self, field: Field) -> Result<FieldRef, Error> {
        self.references.scope.float(field).map_err(|_| Error::OutOfMemory)
    }

    /// Another reference to the same field, which is released when it is dropped.
    #[inline]
    pub fn share(&self, reference: FieldRef) -> Result<Field, Error> {
        self.references.pin(reference)?.try_clone()
    }

    /// Ends a reference, floating or kept, and returns its field.
    #[inline]
    pub fn take(&self, reference: FieldRef) -> Result<Field, Error> {
        self.references
            .take_floating(reference)
            .map_or_else(|| self.references.end_kept(reference, FieldRef::take), Ok)
    }

    /// Logs an error that comes from naming the wrong type, and returns it.
    #[cold]
    fn complain(&self, call: &str, ty: TypeId, error: Error) -> Error {
        let database = &self.site.database;
        match (error, database.find(self.site.language, ty)) {
            (Error::WrongApi(_), Ok(index)) => {
                self.log_wrong_api(call, &database.types[index].name)
            }
            (Error::UnknownType(_), _) => self.log(Level::ERROR, format_args!("{call}: {error}")),
            _ => {}
        }
        error
    }

    fn log_wrong_api(&self, call: &str, type_name: &str) {
        self.log(Level::ERROR, format_args!("{call} does not apply to the type {type_name}"));
    }
}

impl fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("name", &self.name()).finish_non_exhaustive()
    }
}
