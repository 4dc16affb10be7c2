//! The programs. Each makes its input and returns its work, which yields a digest of its output.

use std::sync::mpsc;
use std::thread;

use jaq_core::load::{Arena, File, Loader};
use jaq_core::{Compiler, Ctx, Vars, data::JustLut};
use quote::ToTokens;

use crate::inputs;

pub type Work = Box<dyn Fn() -> usize + Sync>;
pub type Program = (&'static str, fn() -> Work);

pub const PROGRAMS: [Program; 8] = [
    ("jaq", jaq),
    ("rhai", rhai),
    ("serde_json", serde_json),
    ("syn", syn),
    ("regex", regex),
    ("jaq, 2 threads", || on_two_threads(jaq())),
    ("syn, 2 threads", || on_two_threads(syn())),
    ("serde_json, handed to a second thread", serde_json_handed_over),
];

fn on_two_threads(work: Work) -> Work {
    Box::new(move || {
        thread::scope(|scope| {
            let other = scope.spawn(&work);
            work() + other.join().unwrap()
        })
    })
}

fn times(count: usize, work: impl Fn() -> usize + Sync + 'static) -> Work {
    Box::new(move || (0..count).map(|_| work()).sum())
}

/// Compiles a query, and runs it on a document.
fn jaq() -> Work {
    let text = inputs::orders(4000);
    times(2, move || {
        let defs = jaq_core::defs().chain(jaq_std::defs()).chain(jaq_json::defs());
        let funs = jaq_core::funs().chain(jaq_std::funs()).chain(jaq_json::funs());
        let (arena, code) = (Arena::default(), include_str!("../inputs/report.jq"));
        let modules = Loader::new(defs).load(&arena, File { code, path: () }).unwrap();
        let filter = Compiler::default().with_funs(funs).compile(modules).unwrap();
        let context = Ctx::<JustLut<jaq_json::Val>>::new(&filter.lut, Vars::new([]));
        let input = jaq_json::read::parse_single(text.as_bytes()).unwrap();
        let outputs = filter.id.run((context, input)).map(jaq_core::unwrap_valr);
        outputs.map(|output| output.unwrap().to_string().len()).sum()
    })
}

/// Starts an engine, and runs a script on strings, arrays and maps.
fn rhai() -> Work {
    let text = inputs::prose(30_000);
    times(4, move || {
        let mut scope = rhai::Scope::new();
        scope.push("text", text.clone());
        let script = include_str!("../inputs/ledger.rhai");
        rhai::Engine::new().eval_with_scope::<i64>(&mut scope, script).unwrap() as usize
    })
}

/// Parses a document into a `Value`, and prints it.
fn serde_json() -> Work {
    let text = inputs::orders(20_000);
    times(4, move || serde_json::from_str::<serde_json::Value>(&text).unwrap().to_string().len())
}

/// One thread parses messages, and another prints and drops them.
fn serde_json_handed_over() -> Work {
    let text = inputs::orders(100);
    Box::new(move || {
        let (sender, receiver) = mpsc::sync_channel::<serde_json::Value>(16);
        let printer = thread::spawn(|| receiver.into_iter().map(|v| v.to_string().len()).sum());
        (0..1500).for_each(|_| sender.send(serde_json::from_str(&text).unwrap()).unwrap());
        drop(sender);
        printer.join().unwrap()
    })
}

/// Parses a source file, and prints it.
fn syn() -> Work {
    let text = inputs::source(200);
    times(6, move || syn::parse_file(&text).unwrap().to_token_stream().to_string().len())
}

/// Compiles patterns, and searches and replaces with each.
fn regex() -> Work {
    let (patterns, text) = (inputs::patterns(200), inputs::prose(2000));
    times(2, move || {
        let all: Vec<_> = patterns.iter().map(|text| regex::Regex::new(text).unwrap()).collect();
        all.iter().map(|regex| regex.replace_all(&text, "<$1>").len()).sum()
    })
}
