//! Running a box on a record.

use std::cell::RefCell;
use std::fmt;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::context::Sink;
use super::logging::report_panic;
use super::references::{Inputs, SHORT};
use super::runtime::Site;
use super::signature::Shape;
use super::{Arg, Context, Dispatcher, Error, Level, Record, Signature, Value, signature};
use crate::Ref;

pub(super) type Body = dyn Fn(&Context<'_>, &[Arg]) -> Result<(), Error> + Send + Sync;

/// A box, from [`Runtime::register_box`](super::Runtime::register_box). Any number of threads may
/// run it at once.
///
/// A network is boxes run from one another's sinks, directly or through the host's queues.
///
/// ```
/// use tallyrc::fields::{LanguageId, Record, Runtime};
///
/// let double = Runtime::new().register_box("double", LanguageId::COMMON, "{<n>} -> {<n>}", |cx, args| {
///     cx.out(&[(2 * args[0].tag()?).into()])
/// })?;
/// let mut result = 0;
/// double.run(Record::from([5.into()]), |ten| {
///     double.run(ten, |twenty| twenty[0].tag().map(|n| result = n))
/// })?;
/// assert_eq!(result, 20);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
pub struct BoxFn {
    pub(super) site: Site,
    pub(super) body: Box<Body>,
}

impl BoxFn {
    /// The name that it was registered with.
    pub fn name(&self) -> &str {
        self.site.name()
    }

    /// The signature that it was registered with.
    pub fn signature(&self) -> &Signature {
        &self.site.signature
    }

    /// Runs the box on `input`, in an activation of its own on this thread, and passes each record
    /// that it outputs to `sink`. An error from the sink is what the box's `out` returns.
    ///
    /// However the box ends, the input and whatever still floats have been released. Lock-free.
    ///
    /// # Errors
    ///
    /// [`Error::SignatureMismatch`] or [`Error::OutOfMemory`] before the box starts;
    /// [`Error::BoxPanicked`], which is also logged; or the error that the box returns.
    ///
    /// # Panics
    ///
    /// If a destructor that runs after the box has ended does, such as that of a hot object whose
    /// count was parked. Everything is still released.
    #[inline]
    pub fn run(
        &self,
        input: Record,
        sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.run_plain(input, &RefCell::new(sink))
    }

    /// Like [`run`](Self::run), with the box's calls going to `dispatcher`.
    #[inline]
    pub fn run_with(
        &self,
        dispatcher: &dyn Dispatcher,
        input: Record,
        sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.run_general(Some(dispatcher), input, &RefCell::new(sink))
    }

    #[inline(always)]
    fn run_plain(&self, mut input: Record, sink: &Sink<'_>) -> Result<(), Error> {
        if let Some(value) = input.0.take_lone() {
            self.run_short([value], sink)
        } else if input.0.is_new() {
            self.run_short([], sink)
        } else {
            self.run_longer(input, sink)
        }
    }

    fn run_longer(&self, input: Record, sink: &Sink<'_>) -> Result<(), Error> {
        let run = match input.len() {
            1 => input.0.into_array::<1>().map(|values| self.run_short(values, sink)),
            2 => input.0.into_array::<2>().map(|values| self.run_short(values, sink)),
            _ => input.0.into_array::<SHORT>().map(|values| self.run_short(values, sink)),
        };
        run.unwrap_or_else(|values| self.run_general(None, Record(values), sink))
    }

    /// Runs the box on inputs that stay with the activation.
    #[inline(always)]
    fn run_short<const N: usize>(&self, values: [Value; N], sink: &Sink<'_>) -> Result<(), Error> {
        if Shape::of(&values, |value| value.tag().is_ok()) != self.site.input_shape {
            return Err(Error::SignatureMismatch);
        }
        let inputs = Inputs::named();
        let mut args = [Arg::Tag(0); N];
        for (position, value) in values.into_iter().enumerate() {
            args[position] = match value {
                Value::Tag(tag) => Arg::Tag(tag),
                Value::Field(field) => Arg::Field(inputs.put(position, field)),
            };
        }
        self.site.activate(
            &inputs,
            None,
            Some(sink),
            #[inline(always)]
            |cx| self.call(cx, &args),
        )
    }

    /// Runs the box on inputs that go into the field table.
    fn run_general(
        &self,
        dispatcher: Option<&dyn Dispatcher>,
        mut input: Record,
        sink: &Sink<'_>,
    ) -> Result<(), Error> {
        if !signature::matches(self.signature().inputs(), &input, |value| value.tag().is_ok()) {
            return Err(Error::SignatureMismatch);
        }
        self.site.activate(&Inputs::default(), dispatcher, Some(sink), |cx| {
            let mut block =
                Ref::<[Arg]>::try_new_uninit_slice(input.len()).map_err(|_| Error::OutOfMemory)?;
            // The empty slice is shared, and has nothing to fill.
            let args = Ref::get_mut(&mut block).unwrap_or_default();
            for (arg, value) in args.iter_mut().zip(input.iter_mut()) {
                arg.write(match mem::replace(value, Value::Tag(0)) {
                    Value::Tag(tag) => Arg::Tag(tag),
                    Value::Field(field) => Arg::Field(cx.adopt(field)?),
                });
            }
            // SAFETY: the loop wrote each one.
            self.call(cx, unsafe { std::slice::from_raw_parts(args.as_ptr().cast(), args.len()) })
        })
    }

    #[inline(always)]
    fn call(&self, cx: &Context<'_>, args: &[Arg]) -> Result<(), Error> {
        catch_unwind(AssertUnwindSafe(|| (self.body)(cx, args))).unwrap_or_else(|payload| {
            report_panic(payload, |line| cx.log(Level::ERROR, line));
            Err(Error::BoxPanicked)
        })
    }
}

impl fmt::Debug for BoxFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BoxFn({}: {})", self.name(), self.signature())
    }
}
