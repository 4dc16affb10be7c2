//! One activation of a box, and the standard behaviour of its calls.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::arg::Arg;
use super::signature::{self, Label, Shape, Signature};
use crate::fields::references::{FieldRef, Floating, Front, Use};
use crate::fields::storage::{Field, Maker, Metadata, Record, Value, apart};
use crate::fields::types::{Error, Level, TypeId};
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
    pub(super) fn of_bytes(field: &Field) -> Self {
        Self { data: field.data(), writable: field.is_unique() }
    }
}

/// What all runs of one box have in common.
#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) maker: Maker,
    pub(super) signature: Signature,
    /// The [`Record::form`] of an input that needs no other check.
    pub(super) short_input: u64,
    /// That of the only variant.
    output: Shape,
}

impl Site {
    pub(crate) fn new(maker: Maker, signature: Signature) -> Self {
        let are_tags: Vec<_> = signature.inputs().iter().map(Label::is_tag).collect();
        let is_plain = signature.variants().len() == 1;
        let output = if is_plain { Shape::expected(signature.outputs()) } else { Shape::NONE };
        Self { maker, signature, short_input: Record::form_of(&are_tags), output }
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

/// What one run of a box has.
pub(super) struct Frame<'a> {
    pub(super) floating: Floating,
    pub(super) site: &'a Site,
    /// The shape of output that needs no other check, or why there is none. Setting it to `BUSY`
    /// borrows the sink.
    gate: Cell<Shape>,
    sink: Option<NonNull<Sink<'a>>>,
    borrows: PhantomData<&'a mut Sink<'a>>,
}

impl<'a> Frame<'a> {
    /// Unless it `is_direct`, [`out_quickly`](Self::out_quickly) declines everything.
    #[inline(always)]
    pub(super) fn new(
        site: &'a Site,
        floating: Floating,
        sink: Option<&'a mut Sink<'a>>,
        is_direct: bool,
    ) -> Self {
        let open = if is_direct { site.output } else { Shape::NONE };
        let gate = Cell::new(if sink.is_some() { open } else { Shape::NO_SINK });
        Self { floating, site, gate, sink: sink.map(NonNull::from), borrows: PhantomData }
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
        let (signature, gate) = (&self.site.signature, self.gate.get());
        let variant = variant.or((signature.variants().len() == 1).then_some(0));
        let fits = |labels| signature::matches(labels, args, |arg| arg.tag().is_ok());
        match variant.filter(|&variant| signature.variant(variant).is_some_and(fits)) {
            _ if gate == Shape::NO_SINK => Err(Error::OutputRefused(0)),
            _ if gate == Shape::BUSY => Err(Error::Busy),
            // SAFETY: the gate shows a sink that is free.
            Some(variant) => unsafe { self.send(gate, variant, || self.gather(args)) },
            None => Err(Error::SignatureMismatch),
        }
    }

    /// `out`, if there is one variant and the only reference among `args` is the front.
    #[inline(always)]
    pub(super) fn out_quickly(&self, args: &[Arg]) -> Option<Result<(), Error>> {
        let shape =
            Some(Shape::of(args, |arg| arg.tag().is_ok())).filter(|&it| it == self.gate.get())?;
        let (mut front, mut last) = (None, 0);
        for (position, &arg) in args.iter().enumerate() {
            if let Arg::Field(reference) = arg {
                (front, last) = (Some(self.floating.front(reference)?), position);
            }
        }
        let value = |position: usize| match (args[position], front) {
            // SAFETY: positions come in order, and no later one is a field.
            (Arg::Field(_), Some(front)) if position == last => unsafe { front.take() }.into(),
            (Arg::Field(_), Some(front)) => Value::Field(front.share()),
            (arg, _) => Value::Tag(arg.tag().unwrap_or_default()),
        };
        // SAFETY: the gate has the shape of some values, and so shows a sink that is free.
        Some(unsafe {
            self.send(
                shape,
                0,
                #[inline(always)]
                || Record::from_fn(args.len() as u32, value),
            )
        })
    }

    /// Passes the sink what `make` returns.
    ///
    /// # Safety
    ///
    /// `gate` is the gate's value, and neither `BUSY` nor `NO_SINK`.
    #[inline(always)]
    unsafe fn send(
        &self,
        gate: Shape,
        variant: usize,
        make: impl FnOnce() -> Result<Record, Error>,
    ) -> Result<(), Error> {
        struct Reopen<'g>(&'g Cell<Shape>, Shape);
        impl Drop for Reopen<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.set(self.1);
            }
        }
        self.gate.set(Shape::BUSY);
        let _reopen = Reopen(&self.gate, gate);
        let record = make()?;
        // SAFETY: there is a sink, and the gate keeps other calls from it.
        (unsafe { self.sink.unwrap_unchecked().as_mut() })(record, variant)
    }

    /// The record for `args`. If there is an error, nothing has moved.
    #[inline(never)]
    fn gather(&self, args: &[Arg]) -> Result<Record, Error> {
        if let [Arg::Field(reference)] = *args {
            if let Some(front) = self.floating.front(reference) {
                // SAFETY: there is no copy of it.
                return Ok(Record::from([unsafe { front.take() }.into()]));
            }
        }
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

    pub(super) fn access(&self, reference: FieldRef) -> Result<Access, Error> {
        let field = self.floating.pin(reference, Use::Shared)?;
        Ok(Access { data: field.data(), writable: field.is_writable() })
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

    pub(super) fn share(&self, reference: FieldRef) -> Result<Field, Error> {
        self.floating.pin(reference, Use::Shared)?.try_clone()
    }

    pub(super) fn take(&self, reference: FieldRef) -> Result<Field, Error> {
        self.floating.take(reference)?.map_or_else(|| reference.take(), Ok)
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

    /// A new byte field as the front, if that is free and the field takes no call to make.
    ///
    /// # Safety
    ///
    /// The caller initialises its `size` bytes.
    #[inline(always)]
    pub(super) unsafe fn blank_quickly(&self, size: usize, ty: TypeId) -> Option<Front<'_>> {
        // SAFETY: the caller's promise, and it is a byte field.
        apart(self, (size, ty), |this, (size, ty)| unsafe {
            this.floating.fill_front(|| this.site.maker.try_blank(size, ty))
        })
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

/// Takes one activation off this thread, and settles if it was the last.
#[inline(never)]
pub(super) fn suspend() {
    if parked::leave() {
        crate::settle();
    }
}

/// Puts a new or suspended activation on this thread.
#[inline(never)]
pub(super) fn resume() {
    parked::enter();
}
