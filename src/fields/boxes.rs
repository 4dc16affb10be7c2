//! Running a box on a record.

use std::cell::RefCell;
use std::fmt;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::context::Sink;
use super::list::List;
use super::logging::report_panic;
use super::runtime::Site;
use super::{Arg, Context, Dispatcher, Error, Level, Record, Signature, Value, signature};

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
    #[inline]
    pub fn run(
        &self,
        mut input: Record,
        sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.run_erased(None, &mut input, &RefCell::new(sink))
    }

    /// Like [`run`](Self::run), with the box's calls going to `dispatcher`.
    #[inline]
    pub fn run_with(
        &self,
        dispatcher: &dyn Dispatcher,
        mut input: Record,
        sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.run_erased(Some(dispatcher), &mut input, &RefCell::new(sink))
    }

    #[inline]
    fn run_erased(
        &self,
        dispatcher: Option<&dyn Dispatcher>,
        input: &mut Record,
        sink: &Sink<'_>,
    ) -> Result<(), Error> {
        if !signature::matches(self.signature().inputs(), input, |value| value.tag().is_ok()) {
            return Err(Error::SignatureMismatch);
        }
        self.site.activate(dispatcher, Some(sink), |cx| {
            let mut args = List::new();
            for value in input.iter_mut() {
                args.push(match mem::replace(value, Value::Tag(0)) {
                    Value::Tag(tag) => Arg::Tag(tag),
                    Value::Field(field) => Arg::Field(cx.adopt(field)?),
                })?;
            }
            catch_unwind(AssertUnwindSafe(|| (self.body)(cx, &args))).unwrap_or_else(|payload| {
                report_panic(payload, |line| cx.log(Level::ERROR, line));
                Err(Error::BoxPanicked)
            })
        })
    }
}

impl fmt::Debug for BoxFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BoxFn({}: {})", self.name(), self.signature())
    }
}
