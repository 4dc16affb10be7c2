//! Running a box on a record.

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::arg::Arg;
use super::context::{Context, Dispatcher, Route};
use super::frame::{self, Frame, Sink, Site};
use super::signature::{self, Signature};
use crate::fields::references::Floating;
use crate::fields::storage::{Record, Value};
use crate::fields::types::{Error, Level, report_panic};
use crate::local::parked;
use crate::local::unwind::Outcome;

type Body = dyn Fn(&Context<'_>, &[Arg]) -> Result<(), Error> + Send + Sync;

/// A context in an activation of its own. Both end when this is dropped, which may be on another
/// thread than they began on.
struct Running<'a>(Context<'a>);

impl<'a> Running<'a> {
    /// # Safety
    ///
    /// From its first use it stays at one address, and is dropped there.
    #[inline(always)]
    unsafe fn new(site: &'a Site, route: Route<'a>, sink: Option<&'a mut Sink<'a>>) -> Self {
        frame::resume();
        let is_direct = matches!(route, Route::Standard);
        // SAFETY: the caller's promise, and `drop` clears it.
        let frame = Frame::new(site, unsafe { Floating::new(is_direct) }, sink, is_direct);
        Self(Context { frame, route: Cell::new(route) })
    }
}

impl Drop for Running<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        finish(&mut self.0, true);
    }
}

/// Releases what floats, and then ends the activation, if the context has `entered` one.
#[inline(never)]
fn finish(cx: &mut Context<'_>, entered: bool) {
    let outcome = cx.frame.floating.clear();
    let settles = entered && parked::leave();
    outcome.and(if settles { parked::settle_all() } else { Outcome::FINE }).resume();
}

impl Site {
    /// Runs `body` in a new activation that has no sink.
    pub(crate) fn with_context<R>(&self, body: impl FnOnce(&Context<'_>) -> R) -> R {
        // SAFETY: it stays here.
        let running = unsafe { Running::new(self, Route::Standard, None) };
        body(&running.0)
    }
}

/// A box, from [`Runtime::register_box`](crate::fields::Runtime::register_box). Any number of threads may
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
    site: Site,
    body: Box<Body>,
}

impl BoxFn {
    pub(crate) fn new(site: Site, body: Box<Body>) -> Self {
        Self { site, body }
    }

    /// The name that it was registered with.
    pub fn name(&self) -> &str {
        self.site.maker.name()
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
    /// On a fiber that [moves between threads](Outlet::suspend), use
    /// [`run_routed`](Self::run_routed) instead, even for a box that ends before the move.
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
    #[inline(always)]
    pub fn run(
        &self,
        input: Record,
        mut sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let sink = &mut move |record, _| sink(record);
        if input.form() != self.site.short_input {
            crate::sync::cold_path();
            return self.run_general(Route::Standard, input, sink);
        }
        // SAFETY: it is first used in `cx`, which stays here and is cleared: `call` does not unwind.
        let mut floating = unsafe { Floating::new(true) };
        // The record has no block, so nothing is left of it.
        let arg = match ManuallyDrop::new(input).take_lone() {
            None => Arg::Tag(0),
            Some(Value::Tag(tag)) => Arg::Tag(tag),
            Some(Value::Field(field)) => match floating.start_with(field) {
                Ok(reference) => Arg::Field(reference),
                Err(field) => {
                    crate::sync::cold_path();
                    return self.run_general(Route::Standard, Record::from([field.into()]), sink);
                }
            },
        };
        // This box cannot be suspended, so an enclosing activation does for it too.
        let enters = !parked::in_activation();
        if enters {
            parked::enter();
        }
        let frame = Frame::new(&self.site, floating, Some(sink), true);
        let mut cx = Context { frame, route: Cell::new(Route::Standard) };
        // SAFETY: by its form, the record had no more than this one value. The context ends here.
        unsafe {
            let outcome = self.call(&cx, [arg].get_unchecked(..self.signature().inputs().len()));
            if !cx.frame.floating.try_clear() {
                crate::sync::cold_path();
                finish(&mut cx, enters);
            } else if enters && parked::leave() {
                crate::settle();
            }
            outcome
        }
    }

    /// Like [`run`](Self::run), with the box's calls going to `dispatcher`.
    #[inline]
    pub fn run_with(
        &self,
        dispatcher: &dyn Dispatcher,
        input: Record,
        mut sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.run_routed(Some(dispatcher), input, |_, record| sink(record))
    }

    /// Like [`run`](Self::run), or with a `dispatcher` like [`run_with`](Self::run_with), for a
    /// sink that routes records by their variant or switches tasks.
    #[inline]
    pub fn run_routed(
        &self,
        dispatcher: Option<&dyn Dispatcher>,
        input: Record,
        mut sink: impl FnMut(Outlet<'_>, Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let sink = &mut |record, variant| sink(Outlet { variant, call: PhantomData }, record);
        self.run_general(dispatcher.map_or(Route::Standard, Route::Overridden), input, sink)
    }

    #[inline(never)]
    fn run_general<'a>(
        &'a self,
        route: Route<'a>,
        mut input: Record,
        sink: &'a mut Sink<'a>,
    ) -> Result<(), Error> {
        if !signature::matches(self.signature().inputs(), &input, |value| value.tag().is_ok()) {
            return Err(Error::SignatureMismatch);
        }
        // SAFETY: it stays here.
        let running = unsafe { Running::new(&self.site, route, Some(sink)) };
        let (cx, mut lone, mut failure) = (&running.0, MaybeUninit::uninit(), None);
        let args = input.convert(&mut lone, |value| cx.frame.receive(value, &mut failure));
        let Some(outcome) = failure else { return self.call(cx, args) };
        outcome.resume();
        Err(Error::OutOfMemory)
    }

    #[inline(always)]
    fn call(&self, cx: &Context<'_>, args: &[Arg]) -> Result<(), Error> {
        #[cold]
        #[inline(never)]
        fn panicked(cx: &Context<'_>, payload: Box<dyn Any + Send>) -> Result<(), Error> {
            report_panic(payload, |line| cx.log(Level::ERROR, line));
            Err(Error::BoxPanicked)
        }
        catch_unwind(AssertUnwindSafe(|| (self.body)(cx, args)))
            .unwrap_or_else(|it| panicked(cx, it))
    }
}

impl fmt::Debug for BoxFn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "BoxFn({}: {})", self.name(), self.signature())
    }
}

/// The box that waits in `out`, as the sink of [`BoxFn::run_routed`] sees it.
///
/// ```
/// use tallyrc::fields::{LanguageId, Record, Runtime};
///
/// let signature = "{<n>} -> {<even>} | {<odd>}";
/// let split = Runtime::new().register_box("split", LanguageId::COMMON, signature, |cx, args| {
///     cx.out_variant((args[0].tag()? & 1) as usize, args)
/// })?;
/// let mut streams = [Vec::new(), Vec::new()];
/// for n in 0..5 {
///     split.run_routed(None, Record::from([n.into()]), |outlet, record| {
///         Ok(streams[outlet.variant()].push(record[0].tag()?))
///     })?;
/// }
/// assert_eq!(streams, [vec![0, 2, 4], vec![1, 3]]);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Debug)]
pub struct Outlet<'a> {
    variant: usize,
    call: PhantomData<*const &'a ()>,
}

impl Outlet<'_> {
    /// The record's place among the signature's [`variants`](Signature::variants).
    #[inline]
    pub fn variant(&self) -> usize {
        self.variant
    }

    /// Takes the box off this thread, calls `switch`, and puts it on the thread that returns from
    /// that. Its references stay as they are. If this thread is then in no activation, its parked
    /// counts are settled first, so this also suits a sink that blocks. Lock-free.
    ///
    /// Code that moves a fiber to another thread in `switch` must suspend every box on the fiber,
    /// and answers for the rest of its stack: nothing there may belong to the thread. The types of
    /// this module may move. But compilers keep the addresses of thread-locals, so [`BoxFn::run`],
    /// and calls from the rest of this crate, must not be inlined into a function that the move
    /// happens beneath, such as the box or its sink. [`BoxFn::run_routed`] may be.
    pub fn suspend<R>(&mut self, switch: impl FnOnce() -> R) -> R {
        struct Suspended;
        impl Drop for Suspended {
            fn drop(&mut self) {
                frame::resume();
            }
        }
        let _suspended = Suspended;
        frame::suspend();
        switch()
    }
}
