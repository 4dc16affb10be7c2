//! Registering C functions as boxes, and running them.

use std::cell::Cell;
use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr;
use std::sync::atomic::Ordering;

use tallyrc::fields::{
    Arg, BoxFn, Context, Error, FieldRef, Label, LanguageId, Record, Runtime, Signature, Storage,
    Value,
};

use super::handles::unbox;
use super::records::svp_record;
use super::runtime::{room_in, svp_runtime};
use crate::boxed::{boxed, free};
use crate::error::{Result, TALLY_ERROR_OVERFLOW, fail, guard, null, shield, status, tally_status};
use crate::ffi::{required, text};
use crate::headroom;
use crate::snet::abi::errors::{SVP_ERROR_UNKNOWN_TYPE, SVP_ERROR_WRONG_API, outcome};
use crate::snet::abi::invoke::{MOST_PARAMETERS, Word, invoke};
use crate::snet::abi::langif::{datalangid_t, dispatcher_t, narrow, svp_api, svp_value};
use crate::snet::calls::dispatcher::{Dispatcher, Surroundings};
use crate::snet::calls::room::{SVP_MAX_VALUES, with_array};
use crate::snet::calls::standard::STANDARD;

/// Any box function, cast with `SVP_BOX`.
pub type svp_box_fn = Option<unsafe extern "C" fn()>;

/// A box that gets its inputs as an array (borrowed), in the members that its signature implies.
pub type svp_array_box_fn = Option<
    unsafe extern "C" fn(cb: *mut dispatcher_t, inputs: *const svp_value, count: usize) -> c_int,
>;

/// Receives one `output` (owned, whatever it returns) while the box waits in `svp_out`. It may run
/// boxes, this one included, but an `svp_out` on the waiting dispatcher gives `TALLY_ERROR_INVALID`.
/// If it returns anything but 0, the box's `svp_out` gives `SVP_ERROR_REFUSED`.
pub type svp_sink =
    Option<unsafe extern "C" fn(output: *mut svp_record, context: *mut c_void) -> c_int>;

/// As `svp_sink`, with the box that waits, for `svp_suspend`, and the number of the record's variant
/// in its signature, counted from 1.
pub type svp_routing_sink = Option<
    unsafe extern "C" fn(
        cb: *mut dispatcher_t,
        variant: c_int,
        output: *mut svp_record,
        context: *mut c_void,
    ) -> c_int,
>;

#[derive(Clone, Copy)]
enum Function {
    Plain(unsafe extern "C" fn()),
    Array(unsafe extern "C" fn(*mut dispatcher_t, *const svp_value, usize) -> c_int),
}

/// A registered box. Any number of threads may run it at once.
pub struct svp_box {
    inner: BoxFn,
    runtime: Runtime,
    language: LanguageId,
    function: Function,
    data: *mut c_void,
    /// The positions of the inputs that arrive as LMA pointers.
    pointers: Vec<usize>,
    variants: Vec<CString>,
}

struct Run<'a> {
    this: &'a svp_box,
    surroundings: Surroundings<'a>,
    /// Set when the box starts.
    cb: Cell<*mut dispatcher_t>,
}

thread_local! {
    /// Carries a `Run` from `run` to `enter`. No outside code runs between the two.
    static STARTING: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// The body of every box.
fn enter(cx: &Context<'_>, args: &[Arg]) -> std::result::Result<(), Error> {
    // SAFETY: only `run` runs these boxes, and its `Run` outlives the call.
    let run = unsafe { &*STARTING.get().cast::<Run<'_>>() };
    let words = args.iter().enumerate().map(|(position, &arg)| match arg {
        Arg::Tag(tag) => ptr::without_provenance_mut(tag as usize),
        Arg::Field(field) if run.this.pointers.contains(&position) => take_pointer(cx, field),
        Arg::Field(field) => ptr::without_provenance_mut(field.to_bits() as usize),
    });
    let code = with_array(words, |words| {
        // SAFETY: the function suits the signature by the header's contract. On the little-endian
        // targets of `invoke`, a word is also an `svp_value`.
        Dispatcher::lend(cx, &run.surroundings, |cb| unsafe {
            run.cb.set(cb);
            match run.this.function {
                Function::Plain(function) => invoke(function, cb, words),
                Function::Array(function) => function(cb, words.as_ptr().cast(), words.len()),
            }
        })
    });
    outcome(code, Error::BoxFailed)
}

#[inline(never)]
fn take_pointer(cx: &Context<'_>, input: FieldRef) -> Word {
    let data = cx.take(input).ok().and_then(|field| field.into_data().ok());
    data.expect("`check` has seen an LMA field").as_ptr().cast()
}

impl svp_box {
    /// Refuses inputs that fit the signature but not the C function.
    #[inline(never)]
    fn check(&self, input: &Record) -> Result<()> {
        input
            .iter()
            .filter_map(|value| value.tag().ok())
            .try_for_each(|tag| narrow(tag).map(drop))?;
        let mut fields = input.iter().filter_map(|value| value.field().ok());
        if !fields.all(|field| self.runtime.knows(field)) {
            return Err(fail(SVP_ERROR_UNKNOWN_TYPE, "an input is of another runtime's type"));
        }
        for &position in &self.pointers {
            if let Some(Value::Field(field)) = input.get(position)
                && (field.storage() != Storage::Lma || field.metadata().language != self.language)
            {
                let label = &self.inner.signature().inputs()[position];
                let message = format_args!("`*{label}` needs an LMA type of the box's language");
                return Err(fail(SVP_ERROR_WRONG_API, message));
            }
        }
        Ok(())
    }
}

/// Blanks each `*` that marks an input field, and returns the positions of those inputs. Any other
/// `*` is left for the parser to refuse.
fn find_pointers(signature: &str) -> (String, Vec<usize>) {
    let (mut plain, mut pointers) = (signature.to_owned(), Vec::new());
    for (at, _) in signature.match_indices('*') {
        let (before, after) = (signature[..at].trim_end(), signature[at + 1..].trim_start());
        if before.ends_with(['{', '(', ','])
            && !before.contains(['}', ')'])
            && !after.starts_with(['<', '}', ')'])
        {
            plain.replace_range(at..=at, " ");
            pointers.push(before.matches(',').count());
        }
    }
    (plain, pointers)
}

/// # Safety
/// As for `svp_box_register`.
unsafe fn register(
    runtime: *const svp_runtime,
    name: *const c_char,
    language: datalangid_t,
    signature: *const c_char,
    function: Option<Function>,
    data: *mut c_void,
) -> *mut svp_box {
    guard(ptr::null_mut(), || {
        // SAFETY: the caller's promise.
        let (entry, length) = unsafe { (headroom::named_entry(name), headroom::length(signature)) };
        // A label takes two bytes of a signature, and the signature is parsed twice.
        let needed = length.saturating_mul(128).saturating_add(entry);
        // SAFETY: the caller's promise.
        let (host, name, signature) =
            unsafe { (room_in(runtime, needed, "a box")?, text(name), text(signature)) };
        let name = name.ok_or_else(|| null("name"))?;
        let function = function.ok_or_else(|| null("function"))?;
        let (signature, pointers) = find_pointers(&signature.ok_or_else(|| null("signature"))?);

        let parsed: Signature = signature.parse()?;
        let most = if let Function::Plain(_) = function { MOST_PARAMETERS } else { SVP_MAX_VALUES };
        if parsed.inputs().len() > most
            || parsed.variants().any(|labels| labels.len() > SVP_MAX_VALUES)
        {
            let message =
                format_args!("this box can have {most} inputs and {SVP_MAX_VALUES} outputs");
            return Err(fail(TALLY_ERROR_OVERFLOW, message));
        }
        let kind = |label: &Label| if label.is_tag() { b't' } else { b'f' };
        let kinds = |labels: &[Label]| CString::new(labels.iter().map(kind).collect::<Vec<_>>());
        let variants =
            parsed.variants().map(|it| kinds(it).expect("letters are not null")).collect();

        let language = LanguageId(language);
        let inner = host.inner.register_box(&name, language, &signature, enter)?;
        host.footprint.fetch_add(entry, Ordering::Relaxed);
        let runtime = host.inner.clone();
        boxed(svp_box { inner, runtime, language, function, data, pointers, variants }, "a box")
    })
}

/// Registers `function` as a box whose type ids are those of `language`. This takes a lock, and
/// the box's counters last as long as the runtime: register once and run many times.
///
/// `signature` has the form `{image, *model, <level>} -> {thumbnail} | {<#failed>}`, where `|`
/// separates output variants and parentheses may stand for braces. The function returns `int`
/// and takes a `dispatcher_t *`, then one parameter for each input, up to 16 (7 on Apple silicon):
///   `<name>`  a `tagval_t`, as is a binding tag, `<#name>`;
///   `name`    a floating `fieldref_t`;
///   `*name`   a pointer (owned) to an object of any LMA type of `language`.
///
/// `data` is borrowed while the box runs, for `svp_box_data`.
///
/// Result: owned, for `svp_box_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_register(
    runtime: *const svp_runtime,
    name: *const c_char,
    language: datalangid_t,
    signature: *const c_char,
    function: svp_box_fn,
    data: *mut c_void,
) -> *mut svp_box {
    // SAFETY: the header's contract.
    unsafe { register(runtime, name, language, signature, function.map(Function::Plain), data) }
}

/// As `svp_box_register`, for interpreters and for boxes with up to `SVP_MAX_VALUES` inputs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_register_array(
    runtime: *const svp_runtime,
    name: *const c_char,
    language: datalangid_t,
    signature: *const c_char,
    function: svp_array_box_fn,
    data: *mut c_void,
) -> *mut svp_box {
    // SAFETY: the header's contract.
    unsafe { register(runtime, name, language, signature, function.map(Function::Array), data) }
}

/// Frees `thebox` (consumed; may be null), which no thread may be running. It may take a lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_free(thebox: *mut svp_box) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(thebox) });
}

/// Runs `thebox` (borrowed) on `input` (consumed), in an activation of its own on this thread, and
/// passes each record that it outputs to `sink`. However the box ends, whatever still floats is
/// released. An EMA or LMA input from another runtime, whose ids mean nothing here, gives
/// `SVP_ERROR_UNKNOWN_TYPE`.
///
/// Result: `SVP_ERROR_BOX_FAILED`, with the code in the message, if the box returns anything but
/// 0. With any other error, such as `SVP_ERROR_MISMATCH`, it has not run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_run(
    thebox: *const svp_box,
    input: *mut svp_record,
    sink: svp_sink,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe { svp_box_run_with(thebox, ptr::null(), input, sink, context) }
}

/// As `svp_box_run`, with the box's calls going through a copy of `api`. Null entries, or a null
/// table, stand for the standard ones. An override finds `context` with `svp_run_context`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_run_with(
    thebox: *const svp_box,
    api: *const svp_api,
    input: *mut svp_record,
    sink: svp_sink,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe {
        let sink = sink.map(|sink| move |_, _, output| sink(output, context));
        run(thebox, api, input, sink, context)
    }
}

/// As `svp_box_run_with`, for a `sink` that routes records by their variant or switches tasks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_run_routed(
    thebox: *const svp_box,
    api: *const svp_api,
    input: *mut svp_record,
    sink: svp_routing_sink,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe {
        let sink = sink.map(|sink| move |cb, variant, output| sink(cb, variant, output, context));
        run(thebox, api, input, sink, context)
    }
}

/// The box may return on another thread, so after its start only `fail`, which is out of line,
/// uses a thread-local.
///
/// # Safety
/// As for `svp_box_run_with`.
#[inline(always)]
unsafe fn run(
    thebox: *const svp_box,
    api: *const svp_api,
    input: *mut svp_record,
    sink: Option<impl Fn(*mut dispatcher_t, c_int, *mut svp_record) -> c_int>,
    run_context: *mut c_void,
) -> tally_status {
    status(|| {
        // SAFETY: the caller's promise.
        let (input, this, api) =
            unsafe { (unbox(required(input, "input")?).0, thebox.as_ref(), api.as_ref()) };
        let checked = this.ok_or_else(|| null("thebox")).and_then(|this| {
            let sink = sink.ok_or_else(|| null("sink"))?;
            this.check(&input).map(|()| (this, sink))
        });
        let (this, sink) = match checked {
            Ok(checked) => checked,
            Err(failed) => return Err(failed.outlasting(|| drop(input))),
        };
        let completed = api.map(|api| api.or(&STANDARD));
        let (api, svp_box { runtime, variants, data, .. }) =
            (completed.as_ref().unwrap_or(&STANDARD), this);
        let surroundings = Surroundings { runtime, api, variants, box_data: *data, run_context };
        let run = Run { this, surroundings, cb: Cell::new(ptr::null_mut()) };
        STARTING.set((&raw const run).cast());
        Ok(this.inner.run_routed(None, input, |outlet, output| {
            let output = boxed(svp_record(output), "a record").map_err(|_| Error::OutOfMemory)?;
            outcome(sink(run.cb.get(), outlet.variant() as c_int + 1, output), Error::OutputRefused)
        })?)
    })
}
