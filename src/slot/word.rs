//! Exchange: the protocol of a word that owns a count, for every kind of object.
//!
//! The word holds an object's address, two tag bits and the PEEKED bit. All accesses are SeqCst, so
//! that operations on different slots have one order too. As Release and Acquire, a write pairs
//! with each read of it and publishes the object.
//!
//! The unsafe functions require that the word holds null or a count, of the kind they are for, on an
//! object managed by `M` that may be destroyed at any time on any thread.

use std::ptr::{self, NonNull};

use crate::count::{self, Manage};
use crate::header::Mark;
use crate::local::parked;
use crate::retire::hazard::{self, Hazard};
use crate::retire::{Retired, after_write, epoch, retire};
use crate::sync::Ordering::{Relaxed, SeqCst};
use crate::sync::{AtomicPtr, const_fn};

const TAG: usize = 0b011;
/// A reader may be using the object with no count of its own.
const PEEKED: usize = 0b100;

pub(crate) type Object = Option<NonNull<u8>>;

/// The contents of a word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bits(*mut u8);

impl Bits {
    #[inline(always)]
    pub(crate) fn new(object: Object, tag: usize) -> Self {
        Self(object.map_or(ptr::null_mut(), NonNull::as_ptr)).with(tag)
    }

    #[inline(always)]
    fn with(self, bits: usize) -> Self {
        Self(self.0.map_addr(|word| word | bits))
    }

    #[inline(always)]
    fn without(self, bits: usize) -> Self {
        Self(self.0.map_addr(|word| word & !bits))
    }

    #[inline(always)]
    pub(crate) fn object(self) -> Object {
        NonNull::new(self.without(TAG | PEEKED).0)
    }

    /// The object, if it has the address of one read `earlier`. It may be a new one in the old one's
    /// place, so only the pointer returned may be used.
    #[inline(always)]
    pub(crate) fn still(self, earlier: NonNull<u8>) -> Object {
        self.object().filter(|&object| object == earlier)
    }

    #[inline(always)]
    pub(crate) fn tag(self) -> usize {
        self.0.addr() & TAG
    }

    #[inline(always)]
    fn is_peeked(self) -> bool {
        self.0.addr() & PEEKED != 0
    }

    /// Whether a guard may still be using the object of contents that have left their word.
    #[inline(always)]
    fn is_guarded(self) -> bool {
        self.is_peeked() && epoch::any_guard()
    }

    /// Releases the strong count of contents that have left their word.
    #[inline]
    pub(crate) unsafe fn release<M: Manage>(self) {
        if let Some(object) = self.object() {
            // SAFETY: the word's count is ours. Retired, it outlasts every guard (invariant 8).
            unsafe {
                if self.is_guarded() {
                    retire_count::<M>(object)
                } else {
                    count::decrement_now::<M>(object, Mark::Exposed)
                }
            }
        }
        after_write();
    }

    /// Turns contents that have left their word into a count that the caller may use in any way.
    #[inline]
    pub(crate) unsafe fn into_owned<M: Manage>(self) -> Object {
        if let Some(object) = self.object() {
            // SAFETY: the word's count is ours; if guards need one, a second one outlasts them.
            unsafe {
                if self.is_guarded() {
                    count::increment::<M>(object);
                    retire_count::<M>(object);
                } else if let Some(tracing) = M::TRACING {
                    if !count::header::<M>(object).expose_untraced() {
                        (tracing.left_slot)(object);
                    }
                } else {
                    count::header::<M>(object).expose();
                }
            }
        }
        after_write();
        self.object()
    }

    /// The same for a weak count, from a word that is never peeked. It was no edge, so no pass is told.
    #[inline]
    pub(crate) unsafe fn into_weak<M: Manage>(self) -> Object {
        if let Some(object) = self.object() {
            // SAFETY: the word's count is ours.
            unsafe { count::header::<M>(object) }.expose();
        }
        after_write();
        self.object()
    }
}

/// What came of an attempt to gain a count from none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Gain {
    Won,
    /// The caller has no count.
    Refused,
    /// The caller has a count on an object that is garbage, and must give it up again.
    #[cfg_attr(not(feature = "cycles"), allow(dead_code))]
    Void,
}

unsafe fn retire_count<M: Manage>(object: NonNull<u8>) {
    unsafe fn release<M: Manage>(object: NonNull<u8>, has_late_reader: bool) {
        let mark = if has_late_reader { Mark::Exposed } else { Mark::None };
        // SAFETY: this is the retired count.
        unsafe { count::decrement_now::<M>(object, mark) };
    }
    // SAFETY: the caller gives up a count, which any thread may release.
    unsafe { retire(Retired::value(object, release::<M>), M::size(object)) };
}

#[repr(transparent)]
pub(crate) struct Word(AtomicPtr<u8>);

impl Word {
    const_fn! {
        pub(crate) fn null() -> Self {
            Self(AtomicPtr::new(ptr::null_mut()))
        }
    }

    #[inline]
    pub(crate) fn new(object: Object) -> Self {
        Self(AtomicPtr::new(Bits::new(object, 0).0))
    }

    #[inline(always)]
    pub(crate) fn read(&self) -> Bits {
        // SeqCst: pairs with `swap` and `replace_if`.
        Bits(self.0.load(SeqCst))
    }

    /// With the word to ourselves there is no reader, so the old count is simply the caller's.
    #[inline]
    pub(crate) fn replace_alone(&mut self, new: Bits) -> Object {
        let old = Bits(self.0.load(Relaxed));
        *self = Self(AtomicPtr::new(new.0));
        old.object()
    }

    #[inline]
    pub(crate) fn swap(&self, new: Bits) -> Bits {
        // SeqCst: pairs with `read`, and with other writers, whose counts change hands here.
        Bits(self.0.swap(new.0, SeqCst))
    }

    /// Replaces `expected`, peeked or not. Returns the old contents.
    #[inline]
    fn replace_if(&self, expected: Bits, new: impl Fn(Bits) -> Bits) -> Option<Bits> {
        let mut seen = self.read();
        while seen.without(PEEKED) == expected {
            // SeqCst: as in `swap`, or on failure as in `read`.
            match self.0.compare_exchange_weak(seen.0, new(seen).0, SeqCst, SeqCst) {
                Ok(old) => return Some(Bits(old)),
                Err(now) => seen = Bits(now),
            }
        }
        None
    }

    #[inline]
    pub(crate) fn compare_exchange(&self, expected: Bits, new: Bits) -> Option<Bits> {
        self.replace_if(expected, |_| new)
    }

    #[inline]
    pub(crate) fn compare_and_tag(&self, expected: Bits, tag: usize) -> bool {
        self.replace_if(expected, |seen| seen.without(TAG).with(tag)).is_some()
    }

    /// The contents, whose object keeps a strong count for as long as the guard and the word last.
    #[inline(always)]
    pub(crate) fn peek(&self, _: &epoch::Guard) -> (Object, usize) {
        let seen = self.read();
        let untagged = seen.0.wrapping_sub(PEEKED);
        if untagged.addr() & (TAG | PEEKED) == 0 {
            // SAFETY: only a word with an object gets the bit.
            return (Some(unsafe { NonNull::new_unchecked(untagged) }), 0);
        }
        let seen = if seen.0.is_null() { seen } else { self.peek_first(seen) };
        (seen.object(), seen.tag())
    }

    #[inline(never)]
    fn peek_first(&self, mut seen: Bits) -> Bits {
        while !seen.is_peeked() && seen.object().is_some() {
            // SeqCst: as in `read`; the writer that takes this object out gets the bit with it.
            match self.0.compare_exchange_weak(seen.0, seen.with(PEEKED).0, SeqCst, SeqCst) {
                Ok(old) => return Bits(old),
                Err(now) => seen = Bits(now),
            }
        }
        seen
    }

    /// The contents with a new strong count, from a word with either kind of count. The object is
    /// null if it has died.
    #[inline(always)]
    pub(crate) unsafe fn load_strong<M: Manage>(&self) -> Bits {
        let seen = self.read();
        match seen.object() {
            // A parked count has kept this address's object alive since before the read.
            Some(object) if !parked::take_quickly(count::header_at::<M>(object)) => {
                // SAFETY: the caller's promise.
                unsafe { self.load_strong_unparked::<M>(object) }
            }
            _ => seen,
        }
    }

    /// Outside activations one attempt nearly always does it, and that takes far less code.
    #[inline(never)]
    unsafe fn load_strong_unparked<M: Manage>(&self, object: NonNull<u8>) -> Bits {
        if let Some(hazard) = hazard::own().filter(|_| !parked::in_activation()) {
            let seen = self.name(hazard, object);
            // SAFETY: the hazard keeps the block of an object that is still in the word.
            let gain = |object| count::gain(unsafe { count::header::<M>(object) });
            let gained = seen.still(object).is_some_and(gain);
            hazard.clear();
            if gained {
                return seen;
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.load_strong_in_full::<M>() }
    }

    #[inline(never)]
    unsafe fn load_strong_in_full<M: Manage>(&self) -> Bits {
        let in_activation = parked::in_activation();
        if in_activation {
            let seen = self.read();
            if seen.object().is_none_or(|object| parked::take(count::header_at::<M>(object))) {
                return seen;
            }
        }
        self.load_counted(|object| {
            // SAFETY: `load_counted` keeps the block.
            let header = unsafe { count::header::<M>(object) };
            if !in_activation {
                return count::gain(header);
            }
            // The address alone may be an earlier object's, and the mark alone may be very old.
            let seen = header.peek();
            let again = parked::loaded_again(header.into()) && seen.was_loaded();
            let mark = if again && !seen.is_scoped() { Mark::Hot } else { Mark::Loaded };
            count::gain_in_header(header, mark, false)
        })
    }

    /// The contents with a new weak count, from a word with a weak count.
    pub(crate) unsafe fn load_weak<M: Manage>(&self) -> Object {
        // SAFETY: `load_counted` keeps the block.
        self.load_counted(|object| unsafe { count::header::<M>(object) }.try_increment_weak())
            .object()
    }

    /// The object with a new count, for objects that the other loads may refuse although they can be
    /// had. `attempt` runs while the block is kept, and is told if it has been refused before and the
    /// object found here since. `give_back` takes a void count after that. Each retry follows
    /// another thread's write.
    #[inline]
    pub(crate) fn load_with(
        &self,
        attempt: impl Fn(NonNull<u8>, bool) -> Gain,
        give_back: impl Fn(NonNull<u8>),
        is_weak: bool,
    ) -> Object {
        loop {
            let named = self.read().object()?;
            let result = hazard::with(|hazard| {
                let object = self.name(hazard, named).still(named)?;
                let is_here = || self.read().still(object).is_some();
                // A finalizer may have put the object back after its last count had gone. That happens
                // once, so a second refusal is final.
                let gain = match attempt(object, false) {
                    Gain::Refused => is_here().then(|| attempt(object, true))?,
                    gain => gain,
                };
                Some((object, gain, gain != Gain::Won && is_here()))
            });
            match result {
                Some((object, Gain::Won, _)) => return Some(object),
                // The object is dead, or the word is an uncounted field that points at its dying holder.
                Some((_, Gain::Refused, true)) => return None,
                Some((object, Gain::Void, is_here)) => {
                    give_back(object);
                    if is_here && is_weak {
                        return None;
                    }
                }
                Some((_, Gain::Refused, false)) | None => (),
            }
        }
    }

    /// Names an object, and reads the word again. If that still holds the object, then its block
    /// stays, and nobody finds it unique, until the hazard changes (invariant 7).
    #[inline(always)]
    pub(crate) fn name(&self, hazard: &Hazard, object: NonNull<u8>) -> Bits {
        hazard.name(object);
        self.read()
    }

    /// Reads the word and gains a count on its object, which may leave the word in between. Each
    /// retry follows another thread's write.
    #[inline(always)]
    fn load_counted(&self, gain: impl Fn(NonNull<u8>) -> bool) -> Bits {
        hazard::with(|hazard| {
            let mut seen = self.read();
            while let Some(object) = seen.object() {
                seen = self.name(hazard, object);
                if let Some(object) = seen.still(object) {
                    if gain(object) {
                        break;
                    }
                    seen = self.read();
                    if seen.object() == Some(object) {
                        return Bits::new(None, seen.tag());
                    }
                }
            }
            seen
        })
    }
}
