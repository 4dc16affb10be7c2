//! Stack for the values of a record, which a box holds while the boxes after it run.

use std::mem::MaybeUninit;

/// The most inputs, and the most outputs of one variant, in a signature.
pub const SVP_MAX_VALUES: usize = 127;

/// Lends `body` the `items`, of which there are at most `SVP_MAX_VALUES`, as an array. Only a wide
/// record pays for the widest.
#[inline(always)]
pub(crate) fn with_array<T: Copy, R>(
    items: impl ExactSizeIterator<Item = T>,
    body: impl FnOnce(&[T]) -> R,
) -> R {
    #[inline(never)]
    fn with_room<const ROOM: usize, T: Copy, R>(
        items: impl Iterator<Item = T>,
        body: impl FnOnce(&[T]) -> R,
    ) -> R {
        let (mut room, mut count) = ([const { MaybeUninit::uninit() }; ROOM], 0);
        for item in items {
            room[count].write(item);
            count += 1;
        }
        // SAFETY: the loop wrote that many.
        body(unsafe { room[..count].assume_init_ref() })
    }
    match items.len() {
        ..=4 => with_room::<4, T, R>(items, body),
        5..=16 => with_room::<16, T, R>(items, body),
        _ => with_room::<SVP_MAX_VALUES, T, R>(items, body),
    }
}
