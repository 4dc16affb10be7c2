//! Making an object the caller's alone, at its own length or another: in place, by moving it to a
//! new block, or by copying it.
//!
//! Every byte of a block after the last element is zero, so growth in place writes only the length.

use std::ops::Range;
use std::ptr::NonNull;

use super::birth::ArrayError;
use super::block;
use super::death::{Described, Plain, release_fields};
use super::descriptor::Object;
use super::descriptor::Sort;
use super::walk::{Field, Walk};
use crate::AllocError;
use crate::count;
use crate::header::Verdict;
use crate::local::unwind::Outcome;
use crate::raw::kind::if_traced;
use crate::raw::{self, RawSlot, RawWeakSlot};

/// A shrinking array keeps a block of this size, and a larger one while it fills a quarter of it.
const NOT_WORTH_SHRINKING: usize = 256;

impl Described {
    /// Copy on write, as [`Ref::make_mut`](crate::Ref::make_mut): afterwards `object` is unique, or
    /// is a permanent empty array. It works on objects of fixed size too.
    ///
    /// An object that others hold is copied: the bytes as they are, and the fields with new counts.
    /// One that only weak counts share is moved, and they see it as dead. Fields that pointed at the
    /// old object itself point at the new one. Lock-free, apart from the system allocator.
    ///
    /// # Errors
    ///
    /// If memory runs out, or a copy is needed and the type has a finalizer. Nothing has changed.
    ///
    /// # Safety
    ///
    /// `object` must be a described object on which the caller owns a count, which passes to the
    /// new value. Meanwhile other threads may write its fields as slots, but no other bytes. The
    /// variable is not itself a field of a traced object.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub unsafe fn make_unique(object: &mut NonNull<u8>) -> Result<(), ArrayError> {
        // SAFETY: the caller's promises.
        unsafe {
            if raw::is_unique::<Self>(*object) {
                return Ok(());
            }
            let length = block::length(*object);
            relocate(object, length, length)
        }
    }

    /// As [`make_unique`](Self::make_unique), and gives the array `length` elements. New ones are
    /// zeroed, and the fields of those that go are released.
    ///
    /// A unique array stays in place if its block has room. Otherwise its bytes move, with no
    /// finalizer and no counting, to one with room for twice as many, so that growing by one takes
    /// amortized constant time. It also moves rather than leave a large block mostly empty.
    ///
    /// ```
    /// use tallyrc::raw::{self, Described, Descriptor};
    ///
    /// let bytes = Box::leak(Box::new(Descriptor::builder(0, 8).elements(1).build()?));
    /// let short = bytes.instantiate_array(2)?;
    /// let mut long = short;
    /// // SAFETY: each variable has a count, which is given up once.
    /// unsafe {
    ///     raw::increment::<Described>(long);
    ///     Described::resize(&mut long, 100)?;
    ///     assert_eq!((Described::length(short), Described::length(long)), (2, 100));
    ///     Described::release(short);
    ///     Described::release(long);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `make_unique`, and if the size overflows or the type has no elements.
    ///
    /// # Panics
    ///
    /// If the finalizer of something that is released panics. The array has been resized by then.
    ///
    /// # Safety
    ///
    /// As for `make_unique`.
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub unsafe fn resize(object: &mut NonNull<u8>, length: usize) -> Result<(), ArrayError> {
        // SAFETY: the caller's promises. Nobody else can see the extent of a unique array.
        unsafe {
            let descriptor = block::descriptor(*object);
            if !descriptor.is_array() {
                return Err(ArrayError::FixedSize);
            }
            let needed = descriptor.layout_for(length).ok_or(AllocError::OVERFLOW)?.size();
            if !raw::is_unique::<Self>(*object) {
                return relocate(object, length, length);
            }
            let (block_size, old_length) = (block::layout(*object).size(), block::length(*object));
            if needed > block_size {
                let roomy = old_length.saturating_mul(2);
                if roomy > length && relocate(object, length, roomy).is_ok() {
                    return Ok(());
                }
                return relocate(object, length, length);
            }
            if length >= old_length {
                block::set_length(*object, length);
                return Ok(());
            }
            let is_wasteful = block_size > NOT_WORTH_SHRINKING && needed < block_size / 4;
            let should_move = is_wasteful || descriptor.is_singleton(length);
            // With no memory for a smaller block, the one that it has will do.
            if !should_move || relocate(object, length, length).is_err() {
                truncate(*object, length).resume();
            }
            Ok(())
        }
    }
}

/// Puts an object with `length` elements, and room for `capacity`, in the place of `variable`.
///
/// # Safety
///
/// As for [`Described::make_unique`]; `length` is at most `capacity`, and 0 for a type of fixed size.
#[cfg_attr(feature = "leak-report", track_caller)]
unsafe fn relocate(
    variable: &mut Object,
    length: usize,
    capacity: usize,
) -> Result<(), ArrayError> {
    let old = *variable;
    // SAFETY: the caller's count keeps `old` until it is given up, once. Nobody else has `new` yet.
    unsafe {
        let descriptor = block::descriptor(old);
        let layout = descriptor.layout_for(capacity).ok_or(AllocError::OVERFLOW)?;
        let new = descriptor.make(layout, length).ok_or(AllocError::out_of_memory(layout))?;
        let kept = length.min(block::length(old));
        if_traced!(old, Described, |traced| relocate_traced(variable, traced, new, kept));
        // A finalized object would be finalized again in its new place.
        let may_move = !count::header::<Plain>(old).peek().is_finalized();
        if may_move && count::give_up_if_last::<Plain>(old) != Verdict::Shared {
            move_contents(old, new, kept);
            *variable = new;
            let outcome = release_elements(old, kept);
            count::release_block::<Plain>(old);
            outcome.resume();
        } else if descriptor.parts.finalizer.is_none() {
            copy_contents(old, new, kept);
            *variable = new;
            Described::release(old);
        } else {
            count::decrement::<Plain>(new);
            return Err(ArrayError::NotCopyable);
        }
    }
    Ok(())
}

/// The rest of [`relocate`] for a traced object, whose strong fields a pass may be reading. They leave
/// it as from any slot, and then it dies as usual, but with no finalizer.
#[cfg(feature = "cycles")]
unsafe fn relocate_traced(
    variable: &mut Object,
    traced: crate::cycles::object::words::Object,
    new: Object,
    kept: usize,
) -> Result<(), ArrayError> {
    let old = traced.address();
    // SAFETY: as in `relocate`. Once it is severed, the caller's count is the only way to `old`.
    unsafe {
        if traced.word().sever_if_last() {
            copy_data(old, new, kept);
            for sort in [Sort::Strong, Sort::Weak] {
                for (from, to) in Walk::whole(old).fields(sort).zip(Walk::whole(new).fields(sort)) {
                    to.write(take(from, sort).map(|child| if child == old { new } else { child }));
                }
            }
        } else if block::descriptor(old).parts.finalizer.is_none() {
            copy_contents(old, new, kept);
        } else {
            crate::cycles::object::words::Object::at(new).word().sever_if_last();
            Described::release(new);
            return Err(ArrayError::NotCopyable);
        }
        *variable = new;
        Described::release(old);
    }
    Ok(())
}

/// Empties a field that only a pass may be reading, and passes on any count that it had.
unsafe fn take(field: Field, sort: Sort) -> Option<Object> {
    // SAFETY: the caller's promise. Passes read only strong fields.
    unsafe {
        match sort {
            Sort::Strong => RawSlot::<Described>::from_ptr(field.cast()).exchange(None),
            Sort::Weak => field.replace(None),
        }
    }
}

/// # Safety
///
/// The array is unique, and has at least `length` elements.
unsafe fn truncate(array: Object, length: usize) -> Outcome {
    // SAFETY: the caller's promise. A field had a count unless it pointed at the array.
    unsafe {
        let (descriptor, old_length) = (block::descriptor(array), block::length(array));
        let mut outcome = Outcome::FINE;
        if descriptor.is_traced() {
            for sort in [Sort::Strong, Sort::Weak] {
                let fields = Walk::elements_from(array, length).fields(sort);
                for child in fields.filter_map(|it| take(it, sort)).filter(|&it| it != array) {
                    outcome = outcome.and(Outcome::of(|| match sort {
                        Sort::Strong => Described::release(child),
                        Sort::Weak => raw::decrement_weak::<Described>(child),
                    }));
                }
            }
            for part in (length..old_length).map(|index| descriptor.element_offset(index)) {
                for run in &descriptor.parts.element.data {
                    array.add(part + run.start).write_bytes(0, run.len());
                }
            }
        } else {
            outcome = release_elements(array, length);
            let [start, end] = [length, old_length].map(|it| descriptor.element_offset(it));
            array.add(start).write_bytes(0, end - start);
        }
        block::set_length(array, length);
        outcome
    }
}

/// # Safety
///
/// Nobody uses the elements from `first` on again, and `first` is no more than the length.
unsafe fn release_elements(array: Object, first: usize) -> Outcome {
    // SAFETY: the caller's promise.
    unsafe { release_fields(Walk::elements_from(array, first), Outcome::FINE) }
}

// These require that `old` and `new` have one type and at least `kept` elements, that one of them
// has just that many, and that `new` is zeroed and the caller's alone.

/// Moves the counts as well. `old` must be dead.
unsafe fn move_contents(old: Object, new: Object, kept: usize) {
    // SAFETY: the caller's promises.
    unsafe {
        new.copy_from_nonoverlapping(old, block::descriptor(old).element_offset(kept));
        for sort in [Sort::Strong, Sort::Weak] {
            for (from, to) in Walk::whole(old).fields(sort).zip(Walk::whole(new).fields(sort)) {
                if from.read() == Some(old) {
                    to.write(Some(new));
                }
            }
        }
    }
}

/// Copies the bytes that are in no field.
unsafe fn copy_data(old: Object, new: Object, kept: usize) {
    // SAFETY: the caller's promises.
    unsafe {
        let descriptor = block::descriptor(old);
        let copy = |part: usize, run: &Range<usize>| {
            new.add(part + run.start)
                .copy_from_nonoverlapping(old.add(part + run.start), run.len());
        };
        descriptor.parts.fixed.data.iter().for_each(|run| copy(0, run));
        let element = &descriptor.parts.element;
        if element.has_fields() {
            for part in (0..kept).map(|index| descriptor.element_offset(index)) {
                element.data.iter().for_each(|run| copy(part, run));
            }
        } else {
            copy(descriptor.size(), &(0..kept * element.size));
        }
    }
}

/// Other holders may be writing the fields of `old`, so those are read only as slots.
unsafe fn copy_contents(old: Object, new: Object, kept: usize) {
    // SAFETY: the caller's promises. Each count that is loaded goes to the same field of `new`.
    unsafe {
        copy_data(old, new, kept);
        for sort in [Sort::Strong, Sort::Weak] {
            for (from, to) in Walk::whole(old).fields(sort).zip(Walk::whole(new).fields(sort)) {
                to.write(load_for_copy(old, new, from, sort));
            }
        }
    }
}

/// What a field of `old` becomes in its copy `new`, with a count if it needs one.
unsafe fn load_for_copy(old: Object, new: Object, field: Field, sort: Sort) -> Option<Object> {
    // SAFETY: the caller's count keeps `old`, so the one that is given back here is not its last.
    unsafe {
        let child = match sort {
            Sort::Strong => RawSlot::<Described>::from_ptr(field.cast()).load(),
            Sort::Weak => RawWeakSlot::<Described>::from_ptr(field.cast()).load(),
        };
        if child != Some(old) {
            return child;
        }
        match sort {
            Sort::Strong => Described::release(old),
            Sort::Weak => raw::decrement_weak::<Described>(old),
        }
        Some(new)
    }
}
