//! Registering C functions as boxes, and running them.

use std::cell::Cell;
use std::ffi::{CString, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::Ordering;

use tallyrc::fields::{
    Arg, BoxFn, Context, Error, LanguageId, Record, Runtime, Signature, Storage, Value,
};

use super::dispatcher::{Dispatcher, Surroundings};
use super::errors::{SVP_ERROR_UNKNOWN_TYPE, SVP_ERROR_WRONG_API, outcome};
use super::invoke::{MOST_PARAMETERS, Word, invoke};
use super::langif::{datalangid_t, dispatcher_t, narrow, svp_api, svp_value};
use super::records::svp_record;
use super::runtime::{room_in, svp_runtime};
use super::standard::STANDARD;
use super::unbox;
use crate::boxed::{boxed, free};
use crate::error::{Result, TALLY_ERROR_OVERFLOW, fail, guard, null, shield, status, tally_status};
use crate::ffi::{required, text};
use crate::headroom;

/// The most inputs, and the most outputs, in a signature.
pub const SVP_MAX_VALUES: usize = 127;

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
    output_kinds: CString,
}

struct Run<'a> {
    this: &'a svp_box,
    surroundings: Surroundings<'a>,
}

thread_local! {
    /// Carries a `Run` from `svp_box_run_with` to `enter`. No outside code runs between the two.
    static STARTING: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// The body of every box.
fn enter(cx: &Context<'_>, args: &[Arg]) -> std::result::Result<(), Error> {
    // SAFETY: only `svp_box_run_with` runs these boxes, and its `Run` outlives the call.
    let Run { this, surroundings } = *unsafe { &*STARTING.get().cast::<Run<'_>>() };
    let mut words = [const { MaybeUninit::<Word>::uninit() }; SVP_MAX_VALUES];
    for (position, (word, &arg)) in words.iter_mut().zip(args).enumerate() {
        word.write(match arg {
            Arg::Tag(tag) => ptr::without_provenance_mut(tag as usize),
            // After `check` this cannot fail, so no count that was taken earlier is lost.
            Arg::Field(field) if this.pointers.contains(&position) => {
                cx.take(field)?.into_data().map_err(|_| Error::SignatureMismatch)?.as_ptr().cast()
            }
            Arg::Field(field) => ptr::without_provenance_mut(field.to_bits() as usize),
        });
    }
    // SAFETY: the loop wrote that many, and the function suits the signature by the header's
    // contract. On the little-endian targets of `invoke`, a word is also an `svp_value`.
    let code = Dispatcher::lend(cx, surroundings, |cb| unsafe {
        let words = words[..args.len()].assume_init_ref();
        match this.function {
            Function::Plain(function) => invoke(function, cb, words),
            Function::Array(function) => function(cb, words.as_ptr().cast(), words.len()),
        }
    });
    outcome(code, Error::BoxFailed)
}

impl svp_box {
    /// Refuses inputs that fit the signature but not the C function.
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
        if before.ends_with(['{', ',']) && !before.contains('}') && !after.starts_with(['<', '}']) {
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
        if parsed.inputs().len() > most || parsed.outputs().len() > SVP_MAX_VALUES {
            let message =
                format_args!("this box can have {most} inputs and {SVP_MAX_VALUES} outputs");
            return Err(fail(TALLY_ERROR_OVERFLOW, message));
        }
        let kinds = parsed.outputs().iter().map(|label| if label.is_tag() { b't' } else { b'f' });
        let output_kinds = CString::new(kinds.collect::<Vec<_>>()).expect("letters are not null");

        let language = LanguageId(language);
        let inner = host.inner.register_box(&name, language, &signature, enter)?;
        host.footprint.fetch_add(entry, Ordering::Relaxed);
        let runtime = host.inner.clone();
        boxed(svp_box { inner, runtime, language, function, data, pointers, output_kinds }, "a box")
    })
}

/// Registers `function` as a box whose type ids are those of `language`. This takes a lock, and
/// the box's counters last as long as the runtime: register once and run many times.
///
/// `signature` has the form `{image, *model, <level>} -> {thumbnail}`. The function returns `int`
/// and takes a `dispatcher_t *`, then one parameter for each input, up to 16 (7 on Apple silicon):
///   `<name>`  a `tagval_t`;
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
    status(|| {
        // SAFETY: the header's contract.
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
        let surroundings = Surroundings {
            runtime: &this.runtime,
            api: completed.as_ref().unwrap_or(&STANDARD),
            output_kinds: &this.output_kinds,
            box_data: this.data,
            run_context: context,
        };
        let run = Run { this, surroundings };
        STARTING.set((&raw const run).cast());
        Ok(this.inner.run(input, |output| {
            let output = boxed(svp_record(output), "a record").map_err(|_| Error::OutOfMemory)?;
            // SAFETY: the header's contract.
            outcome(unsafe { sink(output, context) }, Error::OutputRefused)
        })?)
    })
}
