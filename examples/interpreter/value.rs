//! What a program computes with. Whatever can lead back to itself is in a `Gc`, and derives `Trace`.

use tallyrc::cycles::{Gc, GcCell, Trace};

use crate::reader::Name;

/// A value, or the message of an error.
pub type Outcome<T = Value> = Result<T, String>;

#[derive(Clone, Trace)]
pub enum Value {
    Nil,
    Number(i64),
    Record(Gc<Table>),
    Function(Gc<dyn Callable>),
}

/// A closure or a built-in function. The trait need not mention `Trace`: `gc_dyn!` asks it of each
/// type that goes into a `Gc`.
pub trait Callable {
    fn call(&self, arguments: Vec<Value>) -> Outcome;
}

impl Value {
    pub fn is_true(&self) -> bool {
        !matches!(self, Self::Nil | Self::Number(0))
    }

    pub fn number(&self) -> Outcome<i64> {
        match self {
            Self::Number(number) => Ok(*number),
            _ => Err(self.is_not("a number")),
        }
    }

    pub fn record(&self) -> Outcome<&Table> {
        match self {
            Self::Record(table) => Ok(table),
            _ => Err(self.is_not("a record")),
        }
    }

    pub fn call(&self, arguments: Vec<Self>) -> Outcome {
        match self {
            Self::Function(function) => function.call(arguments),
            _ => Err(self.is_not("a function")),
        }
    }

    /// Numbers are compared by value, and objects by identity.
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Nil, Self::Nil) => true,
            (Self::Number(a), Self::Number(b)) => a == b,
            (Self::Record(a), Self::Record(b)) => Gc::ptr_eq(a, b),
            (Self::Function(a), Self::Function(b)) => Gc::ptr_eq(a, b),
            _ => false,
        }
    }

    fn is_not(&self, wanted: &str) -> String {
        let found = match self {
            Self::Nil => "nil",
            Self::Number(_) => "a number",
            Self::Record(_) => "a record",
            Self::Function(_) => "a function",
        };
        format!("expected {wanted}, found {found}")
    }
}

/// Named values that any thread may change: a record's fields, or a scope's variables.
///
/// A `GcCell` is a lock. No guard leaves these methods, so no program can deadlock on one.
#[derive(Default, Trace)]
pub struct Table(GcCell<Vec<(Name, Value)>>);

impl Table {
    pub fn get(&self, name: &str) -> Option<Value> {
        self.0.read().iter().find(|(key, _)| **key == *name).map(|(_, value)| value.clone())
    }

    /// Returns the old value, which is thus dropped after the lock has been released.
    pub fn put(&self, name: &Name, value: Value) -> Option<Value> {
        let mut entries = self.0.write();
        match entries.iter_mut().find(|(key, _)| key == name) {
            Some((_, place)) => Some(std::mem::replace(place, value)),
            None => {
                entries.push((name.clone(), value));
                None
            }
        }
    }
}

/// The variables of one call, or the globals.
#[derive(Trace)]
pub struct Scope {
    pub variables: Table,
    parent: Option<Gc<Scope>>,
}

impl Scope {
    pub fn new(parent: Option<Gc<Self>>, variables: Vec<(Name, Value)>) -> Gc<Self> {
        Gc::new(Self { variables: Table(GcCell::new(variables)), parent })
    }

    /// The nearest variable of this name: the table that has it, and its value.
    pub fn find(&self, name: &str) -> Outcome<(&Table, Value)> {
        std::iter::successors(Some(self), |scope| scope.parent.as_deref())
            .find_map(|scope| Some((&scope.variables, scope.variables.get(name)?)))
            .ok_or_else(|| format!("`{name}` is not defined"))
    }
}
