//! One activation of a box, and the standard behaviour of its calls.

use std::cell::RefCell;
use std::ptr::NonNull;

use super::arg::Arg;
use super::signature::{self, Shape, Signature};
use crate::fields::references::{FieldRef, Floating, Use};
use crate::fields::storage::{Field, Maker, Metadata, Record, Value};
use crate::fields::types::{Error, Level, Storage, TypeId};
use crate::local::parked;
use crate::local::unwind::Outcome;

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

impl Access {
    #[inline(always)]
    fn of(field: &Field) -> Self {
        Self { data: field.data(), writable: field.is_writable() }
    }
}

/// What all runs of one box have in common.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) maker: Maker,
    pub(super) signature: Signature,
    input: Shape,
    /// That of the only variant.
    output: Shape,
}

impl Site {
    pub(crate) fn new(maker: Maker, signature: Signature) -> Self {
        let [input, first] = [signature.inputs(), signature.outputs()].map(Shape::expected);
        let output = if signature.variants().len() == 1 { first } else { Shape::NONE };
        Self { maker, signature, input, output }
    }

    #[inline(always)]
    pub(super) fn takes(&self, values: &[Value]) -> bool {
        let is_tag = |value: &Value| value.tag().is_ok();
        Shape::of(values, is_tag) == self.input
            || (values.len() > 1 && signature::matches(self.signature.inputs(), values, is_tag))
    }

    /// Whether there is one variant, and `args` are few and fit it.
    #[inline(always)]
    pub(super) fn plainly_gives(&self, args: &[Arg]) -> bool {
        Shape::of(args, |arg| arg.tag().is_ok()) == self.output
    }
}

/// Receives a record and the index of its variant.
pub(super) type Sink<'a> = dyn FnMut(Record, usize) -> Result<(), Error> + 'a;

/// What a call was about, for the log line if it fails.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    Nothing,
    Type(TypeId),
    Field(FieldRef),
}

/// It is an activation, in that the thread parks counts from its start to its end.
pub(super) struct Frame<'a> {
    pub(super) floating: Floating,
    pub(super) site: &'a Site,
    sink: RefCell<Option<&'a mut Sink<'a>>>,
}

impl<'a> Frame<'a> {
    /// # Safety
    ///
    /// From its first use the frame stays at one address, where [`leave`](Self::leave) ends it.
    #[inline(always)]
    pub(super) unsafe fn enter(site: &'a Site, sink: Option<&'a mut Sink<'a>>) -> Self {
        parked::enter();
        // SAFETY: the caller's promise.
        Self { floating: unsafe { Floating::new() }, site, sink: RefCell::new(sink) }
    }

    /// Releases what floats, and then ends the activation.
    #[inline(always)]
    pub(super) fn leave(&mut self) {
        struct Active;
        impl Drop for Active {
            #[inline(always)]
            fn drop(&mut self) {
                if parked::leave() {
                    crate::settle();
                }
            }
        }
        let _active = Active;
        self.floating.clear();
    }

    /// Makes an input float. If memory is short it is dropped, and `failure` is set.
    #[inline(always)]
    pub(super) fn receive(&self, value: Value, failure: &mut Option<Outcome>) -> Arg {
        #[cold]
        #[inline(never)]
        fn refuse(field: Field, earlier: Option<Outcome>) -> Outcome {
            earlier.unwrap_or(Outcome::FINE).and(Outcome::of(|| drop(field)))
        }
        match value {
            Value::Tag(tag) => Arg::Tag(tag),
            Value::Field(field) => Arg::Field(self.floating.float(field).unwrap_or_else(|field| {
                *failure = Some(refuse(field, failure.take()));
                FieldRef::NULL
            })),
        }
    }

    /// `out`. With no `variant`, the signature must have only one.
    #[inline(always)]
    pub(super) fn out(&self, variant: Option<usize>, args: &[Arg]) -> Result<(), Error> {
        let signature = &self.site.signature;
        let variant = variant.or((signature.variants().len() == 1).then_some(0));
        let fits = |labels| signature::matches(labels, args, |arg| arg.tag().is_ok());
        let fitting = variant.filter(|&variant| signature.variant(variant).is_some_and(fits));
        self.send(fitting, args)
    }

    /// `out`, for `args` that fit `variant`, or fit none.
    #[inline(always)]
    pub(super) fn send(&self, variant: Option<usize>, args: &[Arg]) -> Result<(), Error> {
        let mut sink = self.sink.try_borrow_mut().map_err(|_| Error::Busy)?;
        let sink = sink.as_mut().ok_or(Error::OutputRefused(0))?;
        let variant = variant.ok_or(Error::SignatureMismatch)?;
        let lone = match *args {
            [Arg::Tag(tag)] => Some(Value::Tag(tag)),
            [Arg::Field(reference)] => self.floating.take_newest(reference).map(Value::Field),
            _ => None,
        };
        let record = match lone {
            Some(value) => Record::one(value),
            None => self.gather(args)?,
        };
        sink(record, variant)
    }

    /// The record for `args`. If there is an error, nothing has moved.
    #[inline(never)]
    fn gather(&self, args: &[Arg]) -> Result<Record, Error> {
        // All that can fail comes first, with tags standing in for the references that will move.
        let mut record = Record::with_capacity(args.len())?;
        for (position, &arg) in args.iter().enumerate() {
            record.push(match arg {
                Arg::Tag(tag) => Value::Tag(tag),
                Arg::Field(reference)
                    if !args[..position].contains(&arg) && self.floating.has(reference)? =>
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
        Ok(record)
    }

    /// What `look` says of the field, if `reference` is the newest and no manager need be asked.
    #[inline(always)]
    fn glance<R>(&self, reference: FieldRef, look: fn(&Field) -> R) -> Option<R> {
        // SAFETY: the callers only ask or count, which runs outside code for an LMA field alone.
        let field = unsafe { self.floating.peek_newest(reference) }?;
        (field.storage() != Storage::Lma).then(|| look(&field))
    }

    #[inline(always)]
    pub(super) fn access_newest(&self, reference: FieldRef) -> Option<Access> {
        self.glance(reference, Access::of)
    }

    pub(super) fn access(&self, reference: FieldRef) -> Result<Access, Error> {
        Ok(Access::of(&*self.floating.pin(reference, Use::Shared)?))
    }

    pub(super) fn getmd(&self, reference: FieldRef) -> Result<Metadata, Error> {
        let (field, maker) = (self.floating.pin(reference, Use::Shared)?, &self.site.maker);
        let mut metadata = field.metadata();
        if let Some((_, ty)) = field.managed() {
            (metadata.language, metadata.type_id) =
                maker.database().ids_seen_from(maker.language, ty);
        }
        Ok(metadata)
    }

    #[inline(always)]
    pub(super) fn share(&self, reference: FieldRef) -> Result<Field, Error> {
        self.glance(reference, Field::try_clone)
            .unwrap_or_else(|| self.floating.pin(reference, Use::Shared)?.try_clone())
    }

    #[inline(always)]
    pub(super) fn take(&self, reference: FieldRef) -> Result<Field, Error> {
        match self.floating.take_newest(reference) {
            Some(field) => Ok(field),
            None => self.floating.take(reference)?.map_or_else(|| reference.take(), Ok),
        }
    }

    pub(super) fn release(&self, reference: FieldRef) -> Result<(), Error> {
        self.floating.take(reference)?.map(drop).map_or_else(|| reference.release(), Ok)
    }

    pub(super) fn copyref(&self, reference: FieldRef) -> Result<FieldRef, Error> {
        if self.floating.keep(reference)? {
            Ok(reference)
        } else {
            FieldRef::keep(reference.share()?)
        }
    }

    #[inline(always)]
    pub(super) fn adopt(&self, field: Field) -> Result<FieldRef, Error> {
        self.floating.float(field).map_err(|_| Error::OutOfMemory)
    }

    pub(super) fn clone_field(&self, reference: FieldRef) -> Result<FieldRef, Error> {
        self.floating.has(reference)?;
        let copy = self.site.maker.duplicate(&*self.floating.pin(reference, Use::Shared)?)?;
        self.adopt(copy).inspect(|_| drop(self.floating.take(reference)))
    }

    pub(super) fn resize(&self, reference: FieldRef, size: usize) -> Result<(), Error> {
        self.floating.pin(reference, Use::Exclusive)?.get_mut().resize(size)
    }

    /// # Safety
    ///
    /// As for [`Maker::wrap`].
    pub(super) unsafe fn wrap(&self, ty: TypeId, data: NonNull<u8>) -> Result<FieldRef, Error> {
        // SAFETY: the caller's promise.
        self.floating.float(unsafe { self.site.maker.wrap(ty, data) }?).map_err(|field| {
            let _still_the_callers = field.into_data();
            Error::OutOfMemory
        })
    }

    /// Logs that `call` failed, and why.
    pub(super) fn report(&self, call: &str, subject: Subject, error: Error) {
        let maker = &self.site.maker;
        let (database, field) = (
            maker.database(),
            match subject {
                Subject::Field(reference) => self.floating.pin(reference, Use::Shared).ok(),
                _ => None,
            },
        );
        let ty = match subject {
            Subject::Type(id) => {
                database.find(maker.language, id).ok().map(|at| &database.types[at])
            }
            _ => field.as_ref().map(|field| {
                field.managed().map_or_else(|| &database.types[field.index()], |(_, ty)| ty)
            }),
        };
        // A box can expect these two, and go on.
        let is_mild = matches!(error, Error::ReadOnly | Error::OutputRefused(_));
        let level = if is_mild { Level::WARN } else { Level::ERROR };
        let log = |line: std::fmt::Arguments<'_>| (database.logger)(level, maker.name(), line);
        match (error, ty.map(|ty| &ty.name)) {
            (Error::WrongApi(_), Some(name)) => {
                log(format_args!("{call} does not apply to the type {name}"))
            }
            (_, Some(name)) => log(format_args!("{call} of the type {name}: {error}")),
            (_, None) => log(format_args!("{call}: {error}")),
        }
    }
}

/// Takes the innermost activation off this thread, and settles if it was also the outermost.
#[inline(never)]
pub(super) fn suspend() {
    if parked::leave() {
        crate::settle();
    }
}

/// Puts a suspended activation on this thread.
#[inline(never)]
pub(super) fn resume() {
    parked::enter();
}
