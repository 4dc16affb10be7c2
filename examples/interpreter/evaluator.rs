//! Walks syntax trees. Nothing here knows about collection: there are no roots to register and no
//! safepoints, and an error simply drops what it passes.

use tallyrc::Ref;
use tallyrc::cycles::{Gc, Trace, gc_dyn};

use crate::reader::{Code, Expr};
use crate::value::{Callable, Outcome, Scope, Value};

/// A closure that is stored in the scope that it captured is a cycle, as every local function is.
///
/// It is a struct, and not a Rust closure, because the collector cannot see what those capture.
#[derive(Trace)]
struct Closure {
    code: Ref<Code>,
    scope: Gc<Scope>,
}

impl Callable for Closure {
    fn call(&self, arguments: Vec<Value>) -> Outcome {
        let Code { parameters, body } = &*self.code;
        if arguments.len() != parameters.len() {
            return Err(format!(
                "expected {} arguments, found {}",
                parameters.len(),
                arguments.len()
            ));
        }
        let variables = parameters.iter().cloned().zip(arguments).collect();
        run(body, &Scope::new(Some(self.scope.clone()), variables))
    }
}

/// Evaluates each expression, and returns the value of the last.
pub fn run(body: &[Expr], scope: &Gc<Scope>) -> Outcome {
    body.iter().try_fold(Value::Nil, |_, expr| evaluate(expr, scope))
}

fn evaluate(expr: &Expr, scope: &Gc<Scope>) -> Outcome {
    Ok(match expr {
        Expr::Number(number) => Value::Number(*number),
        Expr::Variable(name) => scope.find(name)?.1,
        Expr::If(parts) => {
            let [test, then, otherwise] = &**parts;
            evaluate(if evaluate(test, scope)?.is_true() { then } else { otherwise }, scope)?
        }
        Expr::Function(code) => {
            let closure = Closure { code: code.clone(), scope: scope.clone() };
            Value::Function(gc_dyn!(closure => dyn Callable))
        }
        Expr::Define(name, value) => {
            scope.variables.put(name, evaluate(value, scope)?);
            Value::Nil
        }
        Expr::Assign(name, value) => {
            scope.find(name)?.0.put(name, evaluate(value, scope)?);
            Value::Nil
        }
        Expr::Get(record, field) => {
            evaluate(record, scope)?.record()?.get(field).unwrap_or(Value::Nil)
        }
        Expr::Put(record, field, value) => {
            evaluate(record, scope)?.record()?.put(field, evaluate(value, scope)?);
            Value::Nil
        }
        Expr::Call(function, arguments) => {
            let function = evaluate(function, scope)?;
            let arguments = arguments.iter().map(|argument| evaluate(argument, scope));
            function.call(arguments.collect::<Outcome<_>>()?)?
        }
    })
}
