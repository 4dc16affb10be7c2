//! Box signatures and their text form.

use std::fmt;
use std::str::FromStr;

use crate::fields::types::Error;

/// One named position in a [`Signature`].
///
/// ```
/// use tallyrc::fields::Signature;
///
/// let signature: Signature = "{<n>} -> {}".parse()?;
/// let label = &signature.inputs()[0];
/// assert_eq!((label.name(), label.is_tag()), ("n", true));
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    name: Box<str>,
    is_tag: bool,
    is_binding: bool,
}

impl Label {
    /// The name, without angle brackets or `#`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the position holds a tag rather than a field.
    #[inline]
    pub fn is_tag(&self) -> bool {
        self.is_tag
    }

    /// Whether it is a binding tag, `<#name>`. A box gets and sends one as it does any tag; the
    /// difference is for the host, which decides where a record may go.
    pub fn is_binding(&self) -> bool {
        self.is_binding
    }
}

/// What a box takes, and the *variants* of record that it outputs, separated by `|`.
///
/// A list of labels is in braces or, as in S-Net's box declarations, in parentheses. Tags are in
/// angle brackets, and names are made of letters, digits and underscores. Records match by
/// position, not by name.
///
/// ```
/// use tallyrc::fields::Signature;
///
/// let signature: Signature = "(image,<level>)->( thumbnail )|(<#failed>)".parse()?;
/// assert_eq!(signature.to_string(), "{image, <level>} -> {thumbnail} | {<#failed>}");
/// assert_eq!(signature.variants().len(), 2);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signature {
    inputs: Vec<Label>,
    outputs: Vec<Label>,
    /// The variants after the first, so that the default signature allocates nothing.
    others: Vec<Vec<Label>>,
}

impl Signature {
    /// The positions of the input record.
    #[inline]
    pub fn inputs(&self) -> &[Label] {
        &self.inputs
    }

    /// The positions of each output record or, if there are several variants, those of the first.
    #[inline]
    pub fn outputs(&self) -> &[Label] {
        &self.outputs
    }

    /// The positions of each output variant, in order. There is at least one.
    #[inline]
    pub fn variants(&self) -> impl ExactSizeIterator<Item = &[Label]> {
        (0..self.others.len() + 1).map(|variant| self.variant(variant).unwrap_or_default())
    }

    #[inline]
    pub(super) fn variant(&self, variant: usize) -> Option<&[Label]> {
        match variant.checked_sub(1) {
            None => Some(&self.outputs),
            Some(other) => self.others.get(other).map(Vec::as_slice),
        }
    }
}

/// The kinds of a few items in one number: a one, then a bit for each that is a tag.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Shape(u32);

impl Shape {
    /// Equal to no shape of items.
    pub(super) const NONE: Self = Self(0);
    /// Two more such.
    pub(super) const BUSY: Self = Self(u32::MAX - 1);
    pub(super) const NO_SINK: Self = Self(u32::MAX - 2);
    const LONG: Self = Self(u32::MAX);

    #[inline(always)]
    pub(super) fn of<T>(items: &[T], is_tag: impl Fn(&T) -> bool) -> Self {
        if items.len() > 30 {
            return Self::LONG;
        }
        Self(items.iter().fold(1, |bits, item| bits << 1 | u32::from(is_tag(item))))
    }

    /// The shape of items that fit `labels`, if there are few enough to tell by it.
    pub(super) fn expected(labels: &[Label]) -> Self {
        Some(Self::of(labels, Label::is_tag))
            .filter(|&shape| shape != Self::LONG)
            .unwrap_or(Self::NONE)
    }
}

/// Whether `items` are tags and fields just where `labels` are.
#[inline]
pub(super) fn matches<T>(labels: &[Label], items: &[T], is_tag: impl Fn(&T) -> bool) -> bool {
    labels.len() == items.len()
        && labels.iter().zip(items).all(|(label, item)| label.is_tag == is_tag(item))
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
}

impl Parser<'_> {
    fn error(&self) -> Error {
        Error::BadSignature(u32::try_from(self.text.len() - self.rest.len()).unwrap_or(u32::MAX))
    }

    fn accept(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<(), Error> {
        if self.accept(token) { Ok(()) } else { Err(self.error()) }
    }

    fn label(&mut self) -> Result<Label, Error> {
        let is_tag = self.accept("<");
        let is_binding = is_tag && self.accept("#");
        let end = self.rest.find(|c: char| !c.is_alphanumeric() && c != '_');
        let name = &self.rest[..end.unwrap_or(self.rest.len())];
        if name.is_empty() {
            return Err(self.error());
        }
        self.expect(name)?;
        if is_tag {
            self.expect(">")?;
        }
        Ok(Label { name: name.into(), is_tag, is_binding })
    }

    fn labels(&mut self) -> Result<Vec<Label>, Error> {
        let end = if self.accept("(") { ")" } else { self.expect("{").map(|()| "}")? };
        let mut labels = Vec::new();
        while !self.accept(end) {
            if !labels.is_empty() {
                self.expect(",")?;
            }
            labels.push(self.label()?);
        }
        Ok(labels)
    }
}

impl FromStr for Signature {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut parser = Parser { text, rest: text.trim_start() };
        let inputs = parser.labels()?;
        parser.expect("->")?;
        let outputs = parser.labels()?;
        let mut others = Vec::new();
        while !parser.rest.is_empty() {
            parser.expect("|")?;
            others.push(parser.labels()?);
        }
        Ok(Self { inputs, outputs, others })
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mark = if self.is_binding { "#" } else { "" };
        if self.is_tag { write!(f, "<{mark}{}>", self.name) } else { f.write_str(&self.name) }
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list =
            |labels: &[Label]| labels.iter().map(Label::to_string).collect::<Vec<_>>().join(", ");
        write!(f, "{{{}}} -> {{{}}}", list(&self.inputs), list(&self.outputs))?;
        self.others.iter().try_for_each(|labels| write!(f, " | {{{}}}", list(labels)))
    }
}
