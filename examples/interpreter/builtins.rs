//! The globals that every program starts with.

use rayon::prelude::*;
use tallyrc::cycles::{Gc, Trace, gc_dyn};

use crate::value::{Callable, Outcome, Scope, Value};

/// A Rust function of `N` arguments.
#[derive(Trace)]
struct Builtin<const N: usize>(fn([Value; N]) -> Outcome);

impl<const N: usize> Callable for Builtin<N> {
    fn call(&self, arguments: Vec<Value>) -> Outcome {
        let found = arguments.len();
        self.0(arguments.try_into().map_err(|_| format!("expected {N} arguments, found {found}"))?)
    }
}

fn builtin<const N: usize>(function: fn([Value; N]) -> Outcome) -> Value {
    Value::Function(gc_dyn!(Builtin(function) => dyn Callable))
}

fn checked(number: Option<i64>) -> Outcome<i64> {
    number.ok_or_else(|| "the result is out of range".into())
}

fn arithmetic([a, b]: [Value; 2], operation: fn(i64, i64) -> Option<i64>) -> Outcome {
    checked(operation(a.number()?, b.number()?)).map(Value::Number)
}

/// `(parallel-sum from to function)` adds up `(function n)` for `from <= n < to`, on rayon's threads.
/// They need no setting up, and share whatever the function has captured.
fn parallel_sum([from, to, function]: [Value; 3]) -> Outcome {
    (from.number()?..to.number()?)
        .into_par_iter()
        .map(|number| function.call(vec![Value::Number(number)])?.number())
        .try_reduce(|| 0, |a, b| checked(a.checked_add(b)))
        .map(Value::Number)
}

pub fn globals() -> Gc<Scope> {
    let variables = [
        ("nil", Value::Nil),
        ("+", builtin(|pair| arithmetic(pair, i64::checked_add))),
        ("-", builtin(|pair| arithmetic(pair, i64::checked_sub))),
        ("*", builtin(|pair| arithmetic(pair, i64::checked_mul))),
        ("%", builtin(|pair| arithmetic(pair, i64::checked_rem))),
        ("=", builtin(|[a, b]| Ok(Value::Number(a.is(&b).into())))),
        ("record", builtin(|[]| Ok(Value::Record(Gc::default())))),
        ("parallel-sum", builtin(parallel_sum)),
    ];
    Scope::new(None, variables.map(|(name, value)| (name.into(), value)).into())
}
