//! The storage of a record: two words, so that it passes from box to box in registers.
//!
//! A lone value is stored in place. More go in a block from the recycle bins.

use std::alloc::Layout;
use std::mem::{self, ManuallyDrop, MaybeUninit};
use std::ops::{Deref, DerefMut};
use std::ptr::{self, NonNull};
use std::slice;

use super::{Error, Value};
use crate::local::unwind::Outcome;
use crate::raw;

/// The `head` of a list with no values and no block. Lower ones are the discriminants of `Value`.
const EMPTY: u64 = 2;

/// One [`Value`], nothing, or a block. With a block, `head` has the capacity (never 0) in its high
/// half and the length in its low half, and `word` starts with the pointer.
#[repr(C)]
pub(super) struct List {
    head: u64,
    word: MaybeUninit<u64>,
}

const _: () =
    assert!(size_of::<List>() == size_of::<Value>() && align_of::<List>() == align_of::<Value>());

#[inline]
fn layout(capacity: usize) -> Option<Layout> {
    Layout::array::<Value>(capacity).ok()
}

impl List {
    #[inline(always)]
    pub(super) const fn new() -> Self {
        Self { head: EMPTY, word: MaybeUninit::uninit() }
    }

    #[inline(always)]
    pub(super) fn one(value: Value) -> Self {
        // SAFETY: `Value` is `repr(u64)`: a discriminant below `EMPTY`, then one word at most.
        unsafe { mem::transmute::<Value, Self>(value) }
    }

    /// A list that takes `capacity` values without failing.
    #[inline(always)]
    pub(super) fn with_capacity(capacity: usize) -> Result<Self, Error> {
        if capacity <= 1 {
            return Ok(Self::new());
        }
        let head = u64::from(u32::try_from(capacity).map_err(|_| Error::TooLarge)?) << 32;
        let block =
            raw::allocate(layout(capacity).ok_or(Error::TooLarge)?).ok_or(Error::OutOfMemory)?;
        let mut word = MaybeUninit::<u64>::uninit();
        // SAFETY: a pointer fits in the word, as it does in a `Value`.
        unsafe { word.as_mut_ptr().cast::<NonNull<u8>>().write(block) };
        Ok(Self { head, word })
    }

    /// The block and its capacity.
    #[inline(always)]
    fn block(&self) -> Option<(NonNull<Value>, usize)> {
        (self.head > EMPTY).then(|| {
            // SAFETY: `with_capacity` stored the pointer.
            let block = unsafe { self.word.as_ptr().cast::<NonNull<Value>>().read() };
            (block, (self.head >> 32) as usize)
        })
    }

    #[inline(always)]
    fn len(&self) -> usize {
        if self.head > EMPTY { self.head as u32 as usize } else { usize::from(self.head < EMPTY) }
    }

    /// Whether it has neither values nor a block.
    #[inline(always)]
    pub(super) fn is_new(&self) -> bool {
        self.head == EMPTY
    }

    /// Removes the value that is stored in place, if there is one.
    #[inline(always)]
    pub(super) fn take_lone(&mut self) -> Option<Value> {
        // SAFETY: the inverse of `one`.
        (self.head < EMPTY)
            .then(|| unsafe { mem::transmute::<Self, Value>(mem::replace(self, Self::new())) })
    }

    /// Appends `value`, or drops it if memory is short.
    #[inline(always)]
    pub(super) fn push(&mut self, value: Value) -> Result<(), Error> {
        if self.is_new() {
            mem::forget(mem::replace(self, Self::one(value)));
            return Ok(());
        }
        let block = match self.block() {
            Some((block, capacity)) if self.len() < capacity => block,
            _ => self.grow()?,
        };
        // SAFETY: the block has room at `len`.
        unsafe { block.add(self.len()).write(value) };
        self.head += 1;
        Ok(())
    }

    /// Moves the values of a full list to a larger block.
    #[inline(never)]
    fn grow(&mut self) -> Result<NonNull<Value>, Error> {
        let len = self.len();
        let larger = Self::with_capacity((2 * len).max(4))?;
        let (block, _) = larger.block().expect("the capacity is above 1");
        let old = ManuallyDrop::new(mem::replace(self, larger));
        // SAFETY: the values move to the new block, which has room, and the old list is not used again.
        unsafe {
            block.as_ptr().copy_from_nonoverlapping(old.as_ptr(), len);
            old.free_block();
        }
        self.head += len as u64;
        Ok(block)
    }

    /// Removes and returns the last value.
    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Value> {
        let Some((block, _)) = self.block() else { return self.take_lone() };
        let last = self.len().checked_sub(1)?;
        self.head -= 1;
        // SAFETY: the value was initialised and is no longer counted.
        Some(unsafe { block.add(last).read() })
    }

    /// The values, if there are exactly `N`.
    #[inline(always)]
    pub(super) fn into_array<const N: usize>(self) -> Result<[Value; N], Self> {
        if self.len() != N {
            return Err(self);
        }
        let this = ManuallyDrop::new(self);
        // SAFETY: the values move out, and the list is not used again.
        unsafe {
            let values = this.as_ptr().cast::<[Value; N]>().read();
            this.free_block();
            Ok(values)
        }
    }

    /// # Safety
    ///
    /// The list is not used again, or dropped.
    #[inline(always)]
    unsafe fn free_block(&self) {
        if let Some((block, capacity)) = self.block() {
            // SAFETY: `with_capacity` allocated it with this layout.
            unsafe { raw::deallocate(block.cast(), layout(capacity).unwrap_unchecked()) };
        }
    }
}

impl Deref for List {
    type Target = [Value];

    #[inline(always)]
    fn deref(&self) -> &[Value] {
        let values = self
            .block()
            .map_or(ptr::from_ref(self).cast(), |(block, _)| block.as_ptr().cast_const());
        // SAFETY: the first `len` values are initialised, in the block or in place.
        unsafe { slice::from_raw_parts(values, self.len()) }
    }
}

impl DerefMut for List {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Value] {
        let (block, len) = (self.block(), self.len());
        let values = block.map_or(ptr::from_mut(self).cast(), |(block, _)| block.as_ptr());
        // SAFETY: as in `deref`. Any value written in place has a discriminant below `EMPTY`.
        unsafe { slice::from_raw_parts_mut(values, len) }
    }
}

impl Drop for List {
    #[inline(always)]
    fn drop(&mut self) {
        #[inline(never)]
        fn drop_block(mut list: ManuallyDrop<List>) {
            let mut outcome = Outcome::FINE;
            while let Some(value) = list.pop() {
                outcome = outcome.and(Outcome::of(|| drop(value)));
            }
            // SAFETY: the list ends here.
            unsafe { list.free_block() };
            outcome.resume();
        }
        if self.take_lone().is_none() && !self.is_new() {
            drop_block(ManuallyDrop::new(mem::replace(self, Self::new())));
        }
    }
}
