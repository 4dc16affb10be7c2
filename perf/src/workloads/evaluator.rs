//! A tree-walking evaluator whose jobs run on rayon and share the global environment.

use std::time::Instant;

use rayon::iter::{IntoParallelIterator, ParallelIterator};

use super::family::Family;
use crate::harness::{Load, Sample};
use crate::system;

/// An expression of a small functional language.
pub enum Expr<F: Family> {
    /// A literal.
    Number(u64),
    /// The empty list.
    Nil,
    /// A parameter, counted outwards from the innermost function.
    Local(usize),
    /// A global, by position.
    Global(usize),
    /// A built-in operation on two values.
    Binary(Operator, Code<F>, Code<F>),
    /// The first branch if the condition is neither 0 nor the empty list.
    If(Code<F>, Code<F>, Code<F>),
    /// The first element of a list.
    Head(Code<F>),
    /// The rest of a list.
    Tail(Code<F>),
    /// A function of one parameter.
    Lambda(Code<F>),
    /// A call.
    Apply(Code<F>, Code<F>),
}

/// A built-in operation.
#[derive(Clone, Copy)]
pub enum Operator {
    /// Addition.
    Add,
    /// Subtraction that stops at 0.
    Subtract,
    /// A list with one more element in front.
    Cons,
}

type Code<F> = <F as Family>::Ptr<Expr<F>>;
type Scope<F> = Option<<F as Family>::Ptr<Frame<F>>>;

/// What an expression evaluates to.
pub enum Value<F: Family> {
    /// An integer.
    Number(u64),
    /// The empty list.
    Nil,
    /// A list's first element and its rest.
    Pair(F::Ptr<[Value<F>; 2]>),
    /// A function.
    Closure(F::Ptr<Closure<F>>),
}

/// A function's body and the scope that it captured.
pub struct Closure<F: Family>(Code<F>, Scope<F>);

/// One call's argument, inside the scope of the function called.
pub struct Frame<F: Family>(Value<F>, Scope<F>);

impl<F: Family> Clone for Value<F> {
    fn clone(&self) -> Self {
        match self {
            Self::Number(number) => Self::Number(*number),
            Self::Nil => Self::Nil,
            Self::Pair(pair) => Self::Pair(pair.clone()),
            Self::Closure(closure) => Self::Closure(closure.clone()),
        }
    }
}

impl<F: Family> Value<F> {
    fn number(self) -> u64 {
        let Self::Number(number) = self else { panic!("not a number") };
        number
    }

    fn part(self, index: usize) -> Self {
        let Self::Pair(pair) = self else { panic!("not a pair") };
        pair[index].clone()
    }

    fn call(self, argument: Self, globals: &[Self]) -> Self {
        let Self::Closure(closure) = self else { panic!("not a function") };
        let scope = Some(F::new(Frame(argument, closure.1.clone())));
        evaluate(&closure.0, &scope, globals)
    }
}

fn evaluate<F: Family>(expr: &Expr<F>, scope: &Scope<F>, globals: &[Value<F>]) -> Value<F> {
    let value = |code: &Code<F>| evaluate(code, scope, globals);
    match expr {
        Expr::Number(number) => Value::Number(*number),
        Expr::Nil => Value::Nil,
        Expr::Local(depth) => {
            let mut frames = std::iter::successors(scope.as_deref(), |frame| frame.1.as_deref());
            frames.nth(*depth).expect("the variable is bound").0.clone()
        }
        Expr::Global(index) => globals[*index].clone(),
        Expr::Binary(operator, left, right) => {
            let (left, right) = (value(left), value(right));
            match operator {
                Operator::Add => Value::Number(left.number() + right.number()),
                Operator::Subtract => Value::Number(left.number().saturating_sub(right.number())),
                Operator::Cons => Value::Pair(F::new([left, right])),
            }
        }
        Expr::If(condition, then, otherwise) => match value(condition) {
            Value::Number(0) | Value::Nil => value(otherwise),
            _ => value(then),
        },
        Expr::Head(list) => value(list).part(0),
        Expr::Tail(list) => value(list).part(1),
        Expr::Lambda(body) => Value::Closure(F::new(Closure(body.clone(), scope.clone()))),
        Expr::Apply(function, argument) => value(function).call(value(argument), globals),
    }
}

const FIB: usize = 0;
const RANGE: usize = 1;
const MAP: usize = 2;
const SUM: usize = 3;
const MAIN: usize = 4;

/// The global functions of this program:
///
/// ```text
/// fib n    = if n - 1 then fib (n - 1) + fib (n - 2) else n
/// range n  = if n then n : range (n - 1) else []
/// map f xs = if xs then f (head xs) : map f (tail xs) else []
/// sum xs   = if xs then head xs + sum (tail xs) else 0
/// main n   = fib 10 + sum (map (\x -> x + n) (range 50))
/// ```
fn program<F: Family>() -> Vec<Value<F>> {
    let code = F::new::<Expr<F>>;
    let number = |number| code(Expr::Number(number));
    let local = |depth| code(Expr::Local(depth));
    let apply = |function, argument| code(Expr::Apply(function, argument));
    let call = |global, argument| apply(code(Expr::Global(global)), argument);
    let add = |left, right| code(Expr::Binary(Operator::Add, left, right));
    let cons = |left, right| code(Expr::Binary(Operator::Cons, left, right));
    let less = |amount| code(Expr::Binary(Operator::Subtract, local(0), number(amount)));
    let choose = |condition, then, otherwise| code(Expr::If(condition, then, otherwise));
    let lambda = |body| code(Expr::Lambda(body));
    let (head, tail) = (|| code(Expr::Head(local(0))), || code(Expr::Tail(local(0))));

    let fib = choose(less(1), add(call(FIB, less(1)), call(FIB, less(2))), local(0));
    let range = choose(local(0), cons(local(0), call(RANGE, less(1))), code(Expr::Nil));
    let mapped = cons(apply(local(1), head()), apply(call(MAP, local(1)), tail()));
    let map = lambda(choose(local(0), mapped, code(Expr::Nil)));
    let sum = choose(local(0), add(head(), call(SUM, tail())), number(0));
    let shifted = apply(call(MAP, lambda(add(local(0), local(1)))), call(RANGE, number(50)));
    let main = add(call(FIB, number(10)), call(SUM, shifted));
    [fib, range, map, sum, main].map(|body| Value::Closure(F::new(Closure(body, None)))).into()
}

/// Evaluates `count` calls of `main` for each thread of a rayon pool.
pub fn evaluator<F: Family>(load: Load) -> Sample
where
    Value<F>: Sync,
{
    on_pool::<F, false>(load)
}

/// The same, with the jobs in activations.
pub fn evaluator_in_tasks<F: Family>(load: Load) -> Sample
where
    Value<F>: Sync,
{
    on_pool::<F, true>(load)
}

fn on_pool<F: Family, const IN_TASKS: bool>(load: Load) -> Sample
where
    Value<F>: Sync,
{
    let globals = program::<F>();
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(load.threads)
        .start_handler(system::pin_to_core)
        .build()
        .expect("the pool's threads start");
    pool.broadcast(|_| ());
    let job = |n| {
        let result = globals[MAIN].clone().call(Value::Number(n), &globals).number();
        assert_eq!(result, 55 + 1275 + 50 * n);
        result
    };
    let jobs = (0..load.count * load.threads as u64).into_par_iter();
    let start = Instant::now();
    let checksum =
        pool.install(|| if IN_TASKS { F::parallel_sum(jobs, job) } else { jobs.map(job).sum() });
    Sample::per_operation(start.elapsed(), load.count, checksum)
}
