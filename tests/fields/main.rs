//! Tests of `tallyrc::fields`, through its public API.

mod allocator;
mod boxes;
mod depth;
mod failures;
mod faults;
mod language;
mod managers;
mod model;
mod pipeline;
mod references;
mod routing;
mod suspension;
mod threads;
mod wire;

use tallyrc::fields::{
    Arg, BoxFn, Context, Error, Field, LanguageId, Record, Runtime, TypeId, Value,
};

const BYTES: TypeId = TypeId::BYTES_UNALIGNED;
const COMMON: LanguageId = LanguageId::COMMON;

/// Overrides nothing, but a run with a dispatcher takes the general paths.
struct Plain;

// SAFETY: every call is the standard one.
unsafe impl tallyrc::fields::Dispatcher for Plain {}

fn text(runtime: &Runtime, text: &str) -> Field {
    runtime.new_bytes(text.as_bytes(), BYTES).unwrap()
}

fn record(field: Field) -> Record {
    Record::from([field.into()])
}

fn bytes(value: &Value) -> &[u8] {
    value.field().unwrap().bytes().unwrap()
}

fn live(runtime: &Runtime) -> usize {
    runtime.usage().total.fields
}

/// A box named `test` in the common language.
fn test_box(
    runtime: &Runtime,
    signature: &str,
    body: impl Fn(&Context<'_>, &[Arg]) -> Result<(), Error> + Send + Sync + 'static,
) -> BoxFn {
    runtime.register_box("test", COMMON, signature, body).unwrap()
}

/// Runs a box that must succeed, and returns its output.
fn outputs(entity: &BoxFn, input: Record) -> Vec<Record> {
    let mut outputs = Vec::new();
    let sink = |record| {
        outputs.push(record);
        Ok(())
    };
    entity.run(input, sink).unwrap();
    outputs
}

fn discard(_: Record) -> Result<(), Error> {
    Ok(())
}

/// Unwinds without the panic hook's noise.
fn throw(message: &'static str) -> ! {
    std::panic::resume_unwind(Box::new(message))
}
