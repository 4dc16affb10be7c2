//! An evaluator over arrays and lexical environments, written with Langkit's ownership rules:
//! arguments are borrowed, results are owned, and scopes release everything else.

use tallyrc::scopes::{Var, iterate};
use tallyrc::{Borrowed, Ref, activation, stats};

#[derive(Clone, Debug)]
enum Value {
    Int(i64),
    Array(Ref<[Value]>),
}

/// One binding, and the environment around it.
struct Env {
    name: &'static str,
    value: Value,
    parent: Option<Ref<Env>>,
}

enum Expr {
    Int(i64),
    Name(&'static str),
    Array(Vec<Expr>),
    Divide(Box<Expr>, Box<Expr>),
    Let(&'static str, Box<Expr>, Box<Expr>),
    /// Evaluates the body for each element of an array, and joins the arrays that it gives.
    FlatMap(&'static str, Box<Expr>, Box<Expr>),
}

type Scope<'a> = Option<Borrowed<'a, Env>>;

fn bind(name: &'static str, value: Value, parent: Scope<'_>) -> Env {
    Env { name, value, parent: parent.map(Borrowed::to_ref) }
}

fn look_up(name: &str, env: Scope<'_>) -> Result<Value, String> {
    std::iter::successors(env.as_deref(), |env| env.parent.as_deref())
        .find(|env| env.name == name)
        .map(|env| env.value.clone())
        .ok_or_else(|| format!("`{name}` is not defined"))
}

fn eval_array(expr: &Expr, env: Scope<'_>) -> Result<Ref<[Value]>, String> {
    match eval(expr, env)? {
        Value::Array(items) => Ok(items),
        Value::Int(number) => Err(format!("{number} is not an array")),
    }
}

fn eval(expr: &Expr, env: Scope<'_>) -> Result<Value, String> {
    activation(|scope| match expr {
        Expr::Int(number) => Ok(Value::Int(*number)),
        Expr::Name(name) => look_up(name, env),
        Expr::Array(items) => {
            let items: Result<_, _> = items.iter().map(|item| eval(item, env)).collect();
            items.map(Value::Array)
        }
        Expr::Divide(left, right) => match (eval(left, env)?, eval(right, env)?) {
            (Value::Int(left), Value::Int(right)) => (left.checked_div(right).map(Value::Int))
                .ok_or_else(|| format!("cannot divide {left} by {right}")),
            _ => Err("cannot divide arrays".into()),
        },
        Expr::Let(name, value, body) => {
            let inner = scope.alloc(bind(name, eval(value, env)?, env));
            eval(body, Some(inner))
        }
        Expr::FlatMap(name, items, body) => {
            let items = scope.hold(eval_array(items, env)?);
            let mut joined = Var::<[Value]>::new(scope);
            iterate(scope, items.iter(), |turn, item| {
                // These two die with the iteration. On an error, so do `items` and `joined`.
                let inner = turn.alloc(bind(name, item.clone(), env));
                let part = turn.hold(eval_array(body, Some(inner))?);
                let so_far = joined.get().unwrap_or_default();
                joined.set(Ref::from_iter(so_far.iter().chain(part.iter()).cloned()));
                Ok::<_, String>(())
            })?;
            Ok(Value::Array(joined.take().unwrap_or_default()))
        }
    })
}

/// `let total = 60 in divisors.flat_map(d => [d, total / d])`
fn program(divisors: &[i64]) -> Expr {
    let name = |name| Box::new(Expr::Name(name));
    let divisors = Expr::Array(divisors.iter().copied().map(Expr::Int).collect());
    let pair = Expr::Array(vec![*name("d"), Expr::Divide(name("total"), name("d"))]);
    let body = Expr::FlatMap("d", divisors.into(), pair.into());
    Expr::Let("total", Expr::Int(60).into(), body.into())
}

fn main() {
    for divisors in [&[2, 3, 4][..], &[], &[5, 0, 6]] {
        match eval(&program(divisors), None) {
            Ok(value) => println!("{divisors:?}: {value:?}"),
            Err(error) => println!("{divisors:?}: error: {error}"),
        }
    }
    let live = stats().live_objects;
    println!("live objects: {live}");
    assert_eq!(live, 0);
}
