//! Writing the items of a new slice.

use std::any::TypeId;
use std::mem::{self, MaybeUninit, needs_drop};
use std::ptr::{self, NonNull};

use crate::sync::keeping_errno;

/// The initialised start of a slice, which is dropped unless it is forgotten.
pub(super) struct Filled<T> {
    start: NonNull<T>,
    pub(super) len: usize,
}

impl<T> Filled<T> {
    /// Writes up to `room` items.
    ///
    /// # Safety
    /// `start` has room for that many, and outlives the result.
    #[inline]
    pub(super) unsafe fn from(
        start: NonNull<T>,
        room: usize,
        items: &mut impl Iterator<Item = T>,
    ) -> Self {
        /// As an argument, `places` is known to alias nothing, so that the loop can be vectorised.
        #[inline]
        fn fill<T>(
            places: &mut [MaybeUninit<T>],
            len: &mut usize,
            items: &mut impl Iterator<Item = T>,
        ) {
            let (start, room) = (places.as_mut_ptr().cast::<T>(), places.len());
            // A plain loop: an iterator's own `fold` could go on past `room`.
            while *len < room {
                let Some(item) = items.next() else { break };
                // SAFETY: the index is below `room`.
                unsafe { ptr::write(start.add(*len), item) };
                *len += 1;
            }
        }
        let mut filled = Self { start, len: 0 };
        // SAFETY: the caller's promise.
        let places = unsafe { NonNull::slice_from_raw_parts(start.cast(), room).as_mut() };
        fill(places, &mut filled.len, items);
        filled
    }

    pub(super) fn into_vec(mut self) -> Vec<T> {
        let mut moved = keeping_errno(|| Vec::with_capacity(self.len));
        // SAFETY: the items move to the vector, and this guard then has none to drop.
        unsafe {
            self.start.as_ptr().copy_to_nonoverlapping(moved.as_mut_ptr(), self.len);
            moved.set_len(mem::take(&mut self.len));
        }
        moved
    }
}

impl<T> Drop for Filled<T> {
    fn drop(&mut self) {
        // SAFETY: that many items are initialised and ours.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place() };
    }
}

/// `all.extend(items)`, with `errno` changed only by the iterator.
pub(super) fn extended<T>(mut all: Vec<T>, mut items: impl Iterator<Item = T>) -> Vec<T> {
    while let Some(item) = items.next() {
        if all.len() == all.capacity() {
            let more = items.size_hint().0.saturating_add(1);
            keeping_errno(|| all.reserve(more));
        }
        all.push(item);
    }
    // A panic here drops the items. One after the return value is set would leak them.
    drop(items);
    all
}

/// Writes the items, or panics and leaves none unless there are exactly `len`.
///
/// # Safety
/// `start` has room for that many.
#[inline]
pub(super) unsafe fn move_to<T>(mut items: impl Iterator<Item = T>, len: usize, start: NonNull<T>) {
    // SAFETY: the caller's promise.
    let filled = unsafe { Filled::from(start, len, &mut items) };
    assert!(filled.len == len && items.next().is_none(), "the iterator's length was wrong");
    // The iterator's destructor may panic as well.
    drop(items);
    mem::forget(filled);
}

/// Writes a clone of each item. If one panics, those before it are dropped.
///
/// Stable Rust cannot ask whether `T` is `Copy`, but the clones of arrays and vectors can. Numbers
/// need neither, and for most larger items the optimiser finds it out from the loop.
///
/// # Safety
/// `start` has room for the items.
#[inline]
pub(super) unsafe fn clone_to<T: Clone>(items: &[T], start: NonNull<T>) {
    // SAFETY: the caller's promise, and a number's clone is a copy of its bytes.
    unsafe {
        if is_number::<T>() {
            ptr::copy_nonoverlapping(items.as_ptr(), start.as_ptr(), items.len());
            return;
        }
        let done = if needs_drop::<T>() {
            0
        } else if cfg!(debug_assertions) {
            clone_through_vec(items, start)
        } else {
            let done = clone_as_arrays::<T, 256>(items, start, 0);
            let done = clone_as_arrays::<T, 64>(items, start, done);
            clone_as_arrays::<T, 16>(items, start, done)
        };
        let rest = &items[done..];
        mem::forget(Filled::from(start.add(done), rest.len(), &mut rest.iter().cloned()));
    }
}

#[inline(always)]
fn is_number<T>() -> bool {
    macro_rules! one_of {
        ($($number:ty)*) => {
            $((const { size_of::<T>() == size_of::<$number>() }
                && typeid::of::<T>() == TypeId::of::<$number>()))||*
        };
    }
    one_of!(u8 i8 bool u16 i16 u32 i32 f32 char u64 i64 f64 usize isize u128 i128)
}

/// Goes on with [`clone_to`] after `done` items that have no destructor. Returns how far it got.
///
/// An array takes 1 KiB at most, since the stack holds two unless the items are `Copy`.
#[inline]
unsafe fn clone_as_arrays<T: Clone, const LEN: usize>(
    items: &[T],
    start: NonNull<T>,
    mut done: usize,
) -> usize {
    #[inline]
    fn write<T: Clone, const LEN: usize>(place: &mut MaybeUninit<[T; LEN]>, items: &[T; LEN]) {
        place.write(items.clone());
    }
    if const { size_of::<T>() > 16 || size_of::<T>() * LEN > 1024 } {
        return done;
    }
    while let Some(array) = items[done..].first_chunk::<LEN>() {
        // SAFETY: the caller's promise.
        write(unsafe { start.add(done).cast().as_mut() }, array);
        done += LEN;
    }
    done
}

/// [`clone_to`] for items with no destructor. Returns how many it did: all, or none if that would
/// not pay or there is no memory.
unsafe fn clone_through_vec<T: Clone>(items: &[T], start: NonNull<T>) -> usize {
    /// Few enough bytes to stay in the first-level cache.
    const PIECE: usize = 16 << 10;
    let room = PIECE.checked_div(size_of::<T>()).unwrap_or(usize::MAX).min(items.len());
    let mut buffer = Vec::new();
    if room < 16 || keeping_errno(|| buffer.try_reserve_exact(room)).is_err() {
        return 0;
    }
    let mut done = 0;
    while done < items.len() {
        let len = room.min(items.len() - done);
        buffer.extend_from_slice(&items[done..done + len]);
        // SAFETY: the clones move to their places. The vector keeps none of them.
        unsafe {
            ptr::copy_nonoverlapping(buffer.as_ptr(), start.as_ptr().add(done), len);
            buffer.set_len(0);
        }
        done += len;
    }
    keeping_errno(|| drop(buffer));
    done
}
