//! Ports, their template tokens, and mutable inputs.

use std::fmt;
use std::mem::{self, ManuallyDrop, needs_drop};
use std::ops::{Deref, DerefMut};

use bytemuck::Zeroable;

use super::array::Array;
use crate::local::destroy;
use crate::{Activation, AllocError, Entry, Ref};

/// A counted payload on its way between ports. Cloning one copies nothing.
///
/// ```
/// use tallyrc::tokens::{Port, Token};
///
/// let token = Token::new(7);
/// let mut port = Port::new(1);
/// port.forward(token.clone());
/// assert!(Token::ptr_eq(port.token().unwrap(), &token));
/// ```
pub type Token<T> = Ref<T>;

/// An output and its template token.
///
/// The writer has `&mut Port`. Its destinations read through `&Port`, on any number of threads,
/// and touch no count unless they keep the token. Every operation is lock-free.
///
/// ```
/// use tallyrc::tokens::{Port, Token};
///
/// let mut port = Port::new(2);
/// port.set(1);
/// let address = Token::as_ptr(port.token().unwrap());
/// port.set(2); // Nobody else counts the token, so it is reused.
/// assert_eq!(Token::as_ptr(port.token().unwrap()), address);
///
/// let kept = port.token().unwrap().clone();
/// port.set(3); // Now it is detached instead.
/// assert_eq!((*kept, port.get()), (2, Some(&3)));
/// ```
#[derive(Debug)]
pub struct Port<T> {
    template: Option<Token<T>>,
    destinations: usize,
    present: bool,
}

impl<T> Port<T> {
    /// Makes an absent port that feeds `destinations` inputs. Allocates nothing.
    pub const fn new(destinations: usize) -> Self {
        Self { template: None, destinations, present: false }
    }

    /// The number of inputs that read this port.
    pub fn destinations(&self) -> usize {
        self.destinations
    }

    /// The token sent at this tag, if any. Clone it to schedule or forward it.
    pub fn token(&self) -> Option<&Token<T>> {
        self.template.as_ref().filter(|_| self.present)
    }

    /// The value sent at this tag, if any.
    pub fn get(&self) -> Option<&T> {
        self.token().map(|token| &**token)
    }

    /// The value sent at this tag, for its writer to edit; `None` if it is absent or shared.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        let token = self.template.as_mut().filter(|_| self.present)?;
        Token::get_mut(token)
    }

    /// Sends an existing token, which becomes the template. Copies nothing.
    pub fn forward(&mut self, token: Token<T>) {
        self.present = true;
        self.template = Some(token);
    }

    /// Makes the port absent. The template and its payload stay until the next send.
    pub fn end_tag(&mut self) {
        self.present = false;
    }

    /// The token that the port last sent, at this tag or an earlier one.
    pub fn template(&self) -> Option<&Token<T>> {
        self.template.as_ref()
    }

    /// Sends the [`template`](Self::template) again, unchanged, if there is one.
    pub fn resend(&mut self) {
        self.present = true;
    }
}

/// As `*payload = value`, with the old value's destructor under the depth guard (invariant 11).
fn overwrite<T: 'static>(payload: &mut T, value: T) {
    if !needs_drop::<T>() {
        return *payload = value;
    }
    // The closure only borrows it, so a large value is not copied from frame to frame.
    let mut old = ManuallyDrop::new(value);
    mem::swap(payload, &mut old);
    destroy::guarded(|must_wait| {
        // SAFETY: the closure runs once, and nothing uses `old` afterwards.
        unsafe { if must_wait { drop_later(&mut old) } else { ManuallyDrop::drop(&mut old) } }
    });
}

/// Drops `value` in a token of its own or, with no memory for that, at once.
///
/// # Safety
/// `value` is not used again.
#[cold]
#[inline(never)]
unsafe fn drop_later<T: 'static>(value: &mut ManuallyDrop<T>) {
    // SAFETY: the caller's promise.
    drop(Token::try_new(unsafe { ManuallyDrop::take(value) }));
}

impl<T: 'static> Port<T> {
    /// Sends `value`: in the template token if the port has its only count, else in a new one.
    ///
    /// Aborts if memory runs out. If the old value's destructor panics, `value` has still been sent.
    pub fn set(&mut self, value: T) {
        self.try_set(value).unwrap_or_else(|error| error.raise());
    }

    /// Like [`set`](Self::set), but a failed allocation is an error. It drops `value` and leaves
    /// the port as it was.
    pub fn try_set(&mut self, value: T) -> Result<(), AllocError> {
        match self.template.as_mut().and_then(Token::get_mut) {
            Some(payload) => {
                self.present = true;
                overwrite(payload, value);
            }
            None => self.forward(Token::try_new(value)?),
        }
        Ok(())
    }

    /// Gives a mutable input its payload, or `None` if the port is absent.
    ///
    /// That is the payload itself when the port has one destination and the token one count.
    /// Otherwise it is a [`writable_copy`](Self::writable_copy).
    pub fn writable<'a>(&'a mut self, tag: &'a Activation<'_>) -> Option<Writable<'a, T>>
    where
        T: Clone,
    {
        if self.is_exclusive() {
            let token = self.template.as_mut()?;
            return Some(Writable(Target::Template(token)));
        }
        self.writable_copy(tag)
    }

    /// Whether [`writable`](Self::writable) would give the payload itself.
    pub fn is_exclusive(&self) -> bool {
        self.destinations == 1 && self.token().is_some_and(Token::is_unique)
    }

    /// Copies the payload for one of several readers, or gives `None` if the port is absent.
    /// The copy is released when the activation `tag` ends.
    pub fn writable_copy<'a>(&self, tag: &'a Activation<'_>) -> Option<Writable<'a, T>>
    where
        T: Clone,
    {
        let copy = Token::new(self.get()?.clone());
        Some(Writable(Target::Copy(tag.track(copy))))
    }
}

impl<T: 'static> Port<Array<T>> {
    /// Sends `len` zeroed elements and returns them to be filled in. An unshared template of the
    /// same length is reused, elements and all.
    ///
    /// # Errors
    ///
    /// If the size overflows or memory runs out. The port is then as it was.
    pub fn new_array(&mut self, len: usize) -> Result<&mut [T], AllocError>
    where
        T: Zeroable,
    {
        let mut reused = false;
        let template = self.template.as_mut().and_then(Token::get_mut);
        if let Some(array) = template.filter(|array| array.len() == len) {
            destroy::guarded(|must_wait| {
                // Elements whose destructors must wait keep their array.
                if !(must_wait && needs_drop::<T>()) {
                    (self.present, reused) = (true, true);
                    array.fill_with(T::zeroed);
                }
            });
        }
        if !reused {
            self.try_set(Array::zeroed(len)?)?;
        }
        Ok(self.get_mut().expect("the token just sent is new or was found unique"))
    }

    /// Sends the caller's elements without copying them. Otherwise as [`set`](Self::set).
    pub fn adopt_array(&mut self, elements: impl Into<Array<T>>) {
        self.set(elements.into());
    }
}

/// The payload of a mutable input, which no other reader can see.
///
/// ```
/// use tallyrc::activation;
/// use tallyrc::tokens::{Port, Writable};
///
/// let (mut input, mut output) = (Port::new(2), Port::new(1));
/// input.set(String::from("quiet"));
/// activation(|tag| {
///     let mut text = input.writable(tag).unwrap();
///     text.make_ascii_uppercase();
///     output.forward(Writable::into_token(text));
/// });
/// assert_eq!(input.get().unwrap(), "quiet"); // The other destination is unaffected.
/// assert_eq!(output.get().unwrap(), "QUIET");
/// ```
pub struct Writable<'a, T>(Target<'a, T>);

enum Target<'a, T> {
    Template(&'a mut Token<T>),
    Copy(Entry<'a, T>),
}

impl<T> Writable<'_, T> {
    /// Whether the payload had to be copied.
    pub fn is_copy(this: &Self) -> bool {
        matches!(this.0, Target::Copy(_))
    }

    /// Ends the writing and gives a token to forward or schedule. Copies nothing.
    pub fn into_token(this: Self) -> Token<T> {
        match this.0 {
            Target::Template(token) => token.clone(),
            Target::Copy(entry) => Entry::into_ref(entry),
        }
    }
}

impl<T> Deref for Writable<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        match &self.0 {
            Target::Template(token) => token,
            Target::Copy(entry) => entry,
        }
    }
}

impl<T> DerefMut for Writable<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        let token = match &mut self.0 {
            Target::Template(token) => token,
            Target::Copy(entry) => Entry::as_mut(entry),
        };
        Token::get_mut(token).expect("the token is new or was found unique")
    }
}

impl<T: fmt::Debug> fmt::Debug for Writable<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
