//! From text to syntax trees.
//!
//! Code holds no values, so it can be in no cycle. It is shared with plain `Ref`s, which the collector
//! never looks into.

use std::iter::Peekable;

use tallyrc::Ref;

pub type Name = Ref<str>;

pub enum Expr {
    Number(i64),
    Variable(Name),
    /// `(if test then otherwise)`
    If(Box<[Expr; 3]>),
    /// `(fn (parameter...) body...)`
    Function(Ref<Code>),
    /// `(def name value)` adds a variable to the innermost scope.
    Define(Name, Box<Expr>),
    /// `(set name value)` changes the nearest variable of that name.
    Assign(Name, Box<Expr>),
    /// `(get record field)`
    Get(Box<Expr>, Name),
    /// `(put record field value)`
    Put(Box<Expr>, Name, Box<Expr>),
    /// `(function argument...)`
    Call(Box<Expr>, Vec<Expr>),
}

pub struct Code {
    pub parameters: Vec<Name>,
    pub body: Vec<Expr>,
}

/// Reads a sequence of expressions. A semicolon starts a comment.
pub fn read(source: &str) -> Result<Vec<Expr>, String> {
    let spaced = source.replace('(', " ( ").replace(')', " ) ");
    let lines = spaced.lines().map(|line| line.split_once(';').map_or(line, |(code, _)| code));
    let mut reader = Reader(lines.flat_map(str::split_whitespace).peekable());
    let mut program = Vec::new();
    while reader.0.peek().is_some() {
        program.push(reader.expression()?);
    }
    Ok(program)
}

struct Reader<Tokens: Iterator>(Peekable<Tokens>);

impl<'a, Tokens: Iterator<Item = &'a str>> Reader<Tokens> {
    fn token(&mut self) -> Result<&'a str, String> {
        self.0.next().ok_or_else(|| "a `)` is missing".into())
    }

    fn expect(&mut self, wanted: &str) -> Result<(), String> {
        match self.token()? {
            token if token == wanted => Ok(()),
            token => Err(format!("expected `{wanted}`, found `{token}`")),
        }
    }

    fn name(&mut self) -> Result<Name, String> {
        match self.token()? {
            token @ ("(" | ")") => Err(format!("expected a name, found `{token}`")),
            name => Ok(name.into()),
        }
    }

    /// Reads items up to a `)`, and leaves that.
    fn items<T>(&mut self, item: fn(&mut Self) -> Result<T, String>) -> Result<Vec<T>, String> {
        let mut items = Vec::new();
        while self.0.peek() != Some(&")") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn expression(&mut self) -> Result<Expr, String> {
        match self.token()? {
            "(" => {
                let form = self.form()?;
                self.expect(")").map(|()| form)
            }
            ")" => Err("expected an expression, found `)`".into()),
            word => Ok(word.parse().map_or_else(|_| Expr::Variable(word.into()), Expr::Number)),
        }
    }

    fn boxed(&mut self) -> Result<Box<Expr>, String> {
        self.expression().map(Box::new)
    }

    /// What is between a pair of parentheses.
    fn form(&mut self) -> Result<Expr, String> {
        let keyword =
            self.0.next_if(|word| ["if", "fn", "def", "set", "get", "put"].contains(word));
        Ok(match keyword {
            Some("if") => {
                Expr::If(Box::new([self.expression()?, self.expression()?, self.expression()?]))
            }
            Some("fn") => {
                self.expect("(")?;
                let parameters = self.items(Self::name)?;
                self.expect(")")?;
                Expr::Function(Ref::new(Code { parameters, body: self.items(Self::expression)? }))
            }
            Some("def") => Expr::Define(self.name()?, self.boxed()?),
            Some("set") => Expr::Assign(self.name()?, self.boxed()?),
            Some("get") => Expr::Get(self.boxed()?, self.name()?),
            Some("put") => Expr::Put(self.boxed()?, self.name()?, self.boxed()?),
            _ => Expr::Call(self.boxed()?, self.items(Self::expression)?),
        })
    }
}
