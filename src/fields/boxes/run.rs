//! Running a box on a record.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::arg::Arg;
use super::context::{Context, Dispatcher, Route};
use super::frame::{self, Frame, Sink, Site};
use super::signature::Signature;
use crate::fields::storage::{Record, Value};
use crate::fields::types::{Error, Level, report_panic};

type Body = dyn Fn(&Context<'_>, &[Arg]) -> Result<(), Error> + Send + Sync;

/// A context that ends when this is dropped: on another thread than it began on, if it `MAY_MOVE`.
struct Running<'a, const MAY_MOVE: bool>(Context<'a>);

impl<const MAY_MOVE: bool> Drop for Running<'_, MAY_MOVE> {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn leave_afresh(frame: &mut Frame<'_>) {
            frame.leave();
        }
        if MAY_MOVE { leave_afresh(&mut self.0.frame) } else { self.0.frame.leave() }
    }
}

impl Site {
    /// Runs `body` in a new activation.
    #[inline(always)]
    fn activate<'a, const MAY_MOVE: bool, R>(
        &'a self,
        route: Route<'a>,
        sink: Option<&'a mut Sink<'a>>,
        body: impl FnOnce(&Context<'a>) -> R,
    ) -> R {
        // SAFETY: the frame is first used in `running`, which stays here and ends it.
        let frame = unsafe { Frame::enter(self, sink) };
        let running = Running::<MAY_MOVE>(Context { frame, route: Cell::new(route) });
        body(&running.0)
    }

    /// Runs `body` in a new activation that has no sink.
    #[inline(never)]
    pub(crate) fn with_context<R>(&self, body: impl FnOnce(&Context<'_>) -> R) -> R {
        self.activate::<true, R>(Route::Standard, None, body)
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
        mut input: Record,
        mut sink: impl FnMut(Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let sink = &mut move |record, _| sink(record);
        match input.take_lone() {
            Some(value) => self.run_lone(value, sink),
            None => self.run_any(input, sink),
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
        self.run_movable(dispatcher.map_or(Route::Standard, Route::Overridden), input, sink)
    }

    // Three copies of `run_here`, each compiled for what it knows.

    #[inline(never)]
    fn run_lone<'a>(&'a self, value: Value, sink: &'a mut Sink<'a>) -> Result<(), Error> {
        self.run_here::<false>(Route::Standard, Record::one(value), sink)
    }

    #[inline(never)]
    fn run_any<'a>(&'a self, input: Record, sink: &'a mut Sink<'a>) -> Result<(), Error> {
        self.run_here::<false>(Route::Standard, input, sink)
    }

    #[inline(never)]
    fn run_movable<'a>(
        &'a self,
        route: Route<'a>,
        input: Record,
        sink: &'a mut Sink<'a>,
    ) -> Result<(), Error> {
        self.run_here::<true>(route, input, sink)
    }

    #[inline(always)]
    fn run_here<'a, const MAY_MOVE: bool>(
        &'a self,
        route: Route<'a>,
        mut input: Record,
        sink: &'a mut Sink<'a>,
    ) -> Result<(), Error> {
        if !self.site.takes(&input) {
            return Err(Error::SignatureMismatch);
        }
        self.site.activate::<MAY_MOVE, _>(
            route,
            Some(sink),
            #[inline(always)]
            |cx| {
                let (mut lone, mut failure) = (MaybeUninit::uninit(), None);
                let args = input.convert(
                    &mut lone,
                    #[inline(always)]
                    |value| cx.frame.receive(value, &mut failure),
                );
                if let Some(outcome) = failure {
                    outcome.resume();
                    return Err(Error::OutOfMemory);
                }
                catch_unwind(AssertUnwindSafe(|| (self.body)(cx, args))).unwrap_or_else(|payload| {
                    report_panic(payload, |line| cx.log(Level::ERROR, line));
                    Err(Error::BoxPanicked)
                })
            },
        )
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
    /// this module may move. Other calls of this crate must not be inlined into a function that
    /// the move happens beneath, since compilers keep the addresses of thread-locals.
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
