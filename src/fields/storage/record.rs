//! Records: two words, so that they pass from box to box in registers.
//!
//! A lone value is stored in place. More go in a block from the recycle bins.

use std::alloc::Layout;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::{fmt, slice};

use super::apart::apart;
use super::field::Field;
use crate::fields::types::Error;
use crate::local::unwind::Outcome;
use crate::raw;

/// One item of a [`Record`].
///
/// ```
/// use tallyrc::fields::Value;
///
/// assert_eq!(Value::from(7).tag(), Ok(7));
/// assert!(Value::from(7).field().is_err());
/// ```
#[derive(Clone, Debug)]
#[repr(u64)]
pub enum Value {
    /// An integer, which travels by value.
    Tag(i64),
    /// A counted reference to data.
    Field(Field),
}

impl Value {
    /// The tag, or [`Error::SignatureMismatch`].
    #[inline]
    pub fn tag(&self) -> Result<i64, Error> {
        if let Self::Tag(tag) = self { Ok(*tag) } else { Err(Error::SignatureMismatch) }
    }

    /// The field, or [`Error::SignatureMismatch`].
    #[inline]
    pub fn field(&self) -> Result<&Field, Error> {
        if let Self::Field(field) = self { Ok(field) } else { Err(Error::SignatureMismatch) }
    }
}

impl From<i64> for Value {
    #[inline]
    fn from(tag: i64) -> Self {
        Self::Tag(tag)
    }
}

impl From<Field> for Value {
    #[inline]
    fn from(field: Field) -> Self {
        Self::Field(field)
    }
}

/// The `head` of a record with no values and no block. Lower ones are the discriminants of `Value`.
const EMPTY: u64 = 2;

/// Tags and fields in the order of a [`Signature`](crate::fields::Signature). It derefs to a slice.
///
/// Cloning shares the fields. A record is two words; two or more values go in the recycle bins.
///
/// ```
/// use tallyrc::fields::{Record, Runtime, TypeId};
///
/// let field = Runtime::new().new_bytes(b"x", TypeId::BYTES_UNALIGNED)?;
/// let record = Record::from([7.into(), field.into()]);
/// let copy = record.clone();
/// assert_eq!(copy[1].field()?.data(), record[1].field()?.data());
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[repr(C)]
pub struct Record {
    /// With `word`: one [`Value`], nothing, or a block. For a block, this has the capacity (never 0)
    /// in its high half and the length in its low half, and `word` starts with the pointer.
    head: u64,
    word: MaybeUninit<u64>,
}

const fn fits_a_value<T>() -> bool {
    size_of::<T>() == size_of::<Value>() && align_of::<T>() == align_of::<Value>()
}

const _: () = assert!(fits_a_value::<Record>());

/// The least capacity of a block. Most have it, and so a size class that is a constant.
const SMALL: usize = 4;

const SMALL_LAYOUT: Layout = Layout::new::<[Value; SMALL]>();

#[inline(never)]
fn allocate(capacity: usize) -> Result<NonNull<u8>, Error> {
    let layout = Layout::array::<Value>(capacity).map_err(|_| Error::TooLarge)?;
    raw::allocate(layout).ok_or(Error::OutOfMemory)
}

/// # Safety
///
/// `block` has this capacity, and is not used again.
#[inline(never)]
unsafe fn deallocate(block: NonNull<Value>, capacity: usize) {
    // SAFETY: the caller's promise.
    unsafe { raw::deallocate(block.cast(), Layout::array::<Value>(capacity).unwrap_unchecked()) };
}

impl Record {
    /// The record with no values.
    #[inline]
    pub const fn new() -> Self {
        Self { head: EMPTY, word: MaybeUninit::uninit() }
    }

    #[inline(always)]
    fn one(value: Value) -> Self {
        // SAFETY: `Value` is `repr(u64)`: a discriminant below `EMPTY`, then one word at most.
        unsafe { mem::transmute::<Value, Self>(value) }
    }

    /// A record that takes `capacity` values without failing.
    #[inline(always)]
    pub(crate) fn with_capacity(capacity: usize) -> Result<Self, Error> {
        if capacity <= 1 {
            return Ok(Self::new());
        }
        let capacity = u32::try_from(capacity.max(SMALL)).map_err(|_| Error::TooLarge)?;
        Ok(Self::in_block(allocate(capacity as usize)?, capacity, 0))
    }

    /// The record whose `length` values are at the start of `block`.
    #[inline(always)]
    fn in_block(block: NonNull<u8>, capacity: u32, length: u32) -> Self {
        let mut word = MaybeUninit::<u64>::uninit();
        // SAFETY: a pointer fits in the word, as it does in a `Value`.
        unsafe { word.as_mut_ptr().cast::<NonNull<u8>>().write(block) };
        Self { head: u64::from(capacity) << 32 | u64::from(length), word }
    }

    /// The block and its capacity.
    #[inline(always)]
    fn block(&self) -> Option<(NonNull<Value>, usize)> {
        (self.head > EMPTY).then(|| {
            // SAFETY: `in_block` stored the pointer.
            let block = unsafe { self.word.as_ptr().cast::<NonNull<Value>>().read() };
            (block, (self.head >> 32) as usize)
        })
    }

    #[inline(always)]
    fn length(&self) -> usize {
        if self.head > EMPTY { self.head as u32 as usize } else { usize::from(self.head < EMPTY) }
    }

    /// Whether it has neither values nor a block.
    #[inline(always)]
    fn is_new(&self) -> bool {
        self.head == EMPTY
    }

    /// Removes the value that is stored in place, if there is one.
    #[inline(always)]
    pub(crate) fn take_lone(&mut self) -> Option<Value> {
        // SAFETY: the inverse of `one`.
        (self.head < EMPTY).then(|| unsafe { mem::transmute::<Self, Value>(mem::take(self)) })
    }

    /// Appends a value.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], and the value is dropped. The conversions that build a record
    /// panic instead.
    #[inline(always)]
    pub fn push(&mut self, value: impl Into<Value>) -> Result<(), Error> {
        let value = value.into();
        if self.is_new() {
            mem::forget(mem::replace(self, Self::one(value)));
            return Ok(());
        }
        let block = match self.block() {
            Some((block, capacity)) if self.length() < capacity => block,
            _ => self.grow()?,
        };
        // SAFETY: the block has room at `len`.
        unsafe { block.add(self.length()).write(value) };
        self.head += 1;
        Ok(())
    }

    /// Moves the values of a full record to a larger block.
    #[inline(never)]
    fn grow(&mut self) -> Result<NonNull<Value>, Error> {
        let len = self.length();
        let larger = Self::with_capacity(2 * len)?;
        let (block, _) = larger.block().expect("the capacity is above 1");
        let old = ManuallyDrop::new(mem::replace(self, larger));
        // SAFETY: the values move to the new block, which has room, and the old record is not used again.
        unsafe {
            block.as_ptr().copy_from_nonoverlapping(old.as_ptr(), len);
            old.free_block();
        }
        self.head += len as u64;
        Ok(block)
    }

    /// Removes and returns the last value.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<Value> {
        let Some((block, _)) = self.block() else { return self.take_lone() };
        // SAFETY: the values are initialised, and those that are read are no longer counted. One
        // that is left alone moves out of a small block, which is then not used again.
        unsafe {
            if self.head == (SMALL as u64) << 32 | 2 {
                let [first, second] = block.cast::<[Value; 2]>().read();
                ptr::write(self, Self::one(first));
                apart(block.cast(), (), |block, ()| raw::deallocate(block, SMALL_LAYOUT));
                return Some(second);
            }
            let last = self.length().checked_sub(1)?;
            self.head -= 1;
            Some(block.add(last).read())
        }
    }

    /// A record of `length` values from `make`. If that panics, those before it leak.
    #[inline(always)]
    pub(crate) fn from_fn(
        length: u32,
        mut make: impl FnMut(usize) -> Value,
    ) -> Result<Self, Error> {
        let block = match length as usize {
            0 => return Ok(Self::new()),
            1 => return Ok(Self::one(make(0))),
            2..=SMALL => {
                apart((), (), |(), ()| raw::allocate(SMALL_LAYOUT)).ok_or(Error::OutOfMemory)?
            }
            length => allocate(length)?,
        };
        for position in 0..length as usize {
            // SAFETY: the block has room.
            unsafe { block.cast::<Value>().add(position).write(make(position)) };
        }
        Ok(Self::in_block(block, length.max(SMALL as u32), length))
    }

    /// Tells a lone tag, a lone field and a new record from each other and from all others.
    #[inline(always)]
    pub(crate) fn form(&self) -> u64 {
        self.head
    }

    /// The [`form`](Self::form) of a record in place with these kinds of value, or that of no record.
    pub(crate) fn form_of(are_tags: &[bool]) -> u64 {
        match are_tags {
            [true] => 0,
            [false] => 1,
            [] => EMPTY,
            _ => EMPTY + 1,
        }
    }

    /// Empties the record, and lends what `convert` makes of its values. That takes their place in
    /// the block, or in `lone` if there is none. If `convert` panics, the rest leak.
    #[inline(always)]
    pub(crate) fn convert<'a, T: Copy>(
        &'a mut self,
        lone: &'a mut MaybeUninit<T>,
        mut convert: impl FnMut(Value) -> T,
    ) -> &'a [T] {
        const { assert!(fits_a_value::<T>()) };
        if let Some(value) = self.take_lone() {
            return slice::from_ref(lone.write(convert(value)));
        }
        let (Some((block, _)), length) = (self.block(), self.length()) else { return &[] };
        self.head -= length as u64;
        // SAFETY: the values are no longer counted, so each is read once, and a `T` fits its place.
        unsafe {
            for place in (0..length).map(|position| block.add(position)) {
                place.cast().write(convert(place.read()));
            }
            slice::from_raw_parts(block.cast().as_ptr(), length)
        }
    }

    /// # Safety
    ///
    /// The record is not used again, or dropped.
    #[inline(always)]
    unsafe fn free_block(&self) {
        if let Some((block, capacity)) = self.block() {
            // SAFETY: the caller's promise.
            unsafe { deallocate(block, capacity) };
        }
    }
}

impl Deref for Record {
    type Target = [Value];

    #[inline(always)]
    fn deref(&self) -> &[Value] {
        if self.head < EMPTY {
            // SAFETY: the record is a value.
            return slice::from_ref(unsafe { &*ptr::from_ref(self).cast() });
        }
        // SAFETY: the first `length` values in a block are initialised.
        self.block().map_or(&[], |(block, _)| unsafe {
            slice::from_raw_parts(block.as_ptr(), self.length())
        })
    }
}

impl DerefMut for Record {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Value] {
        if self.head < EMPTY {
            // SAFETY: the record is a value, and any that is written has a discriminant below `EMPTY`.
            return slice::from_mut(unsafe { &mut *ptr::from_mut(self).cast() });
        }
        // SAFETY: as in `deref`.
        self.block().map_or(&mut [], |(block, _)| unsafe {
            slice::from_raw_parts_mut(block.as_ptr(), self.length())
        })
    }
}

impl Drop for Record {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn drop_values(mut record: ManuallyDrop<Record>) {
            let mut outcome = Outcome::FINE;
            for value in record.iter_mut().rev() {
                // SAFETY: the record ends here.
                outcome = outcome.and(Outcome::of(|| unsafe { ptr::drop_in_place(value) }));
            }
            // SAFETY: the record ends here.
            unsafe { record.free_block() };
            outcome.resume();
        }
        if self.take_lone().is_none() && !self.is_new() {
            drop_values(ManuallyDrop::new(mem::take(self)));
        }
    }
}

impl Default for Record {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl Clone for Record {
    #[inline]
    fn clone(&self) -> Self {
        self.iter().cloned().collect()
    }
}

impl FromIterator<Value> for Record {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        let mut values = values.into_iter();
        let mut record = Self::with_capacity(values.size_hint().0).expect("no memory for a record");
        values.try_for_each(|value| record.push(value)).expect("no memory for a record");
        record
    }
}

impl<const N: usize> From<[Value; N]> for Record {
    #[inline]
    fn from(values: [Value; N]) -> Self {
        values.into_iter().collect()
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
