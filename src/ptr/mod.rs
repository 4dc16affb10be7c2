//! The handles: `Ref`, `Weak` and `Borrowed`.

mod block;
mod borrowed;
mod construct;
mod convert;
mod items;
mod slice;
mod strong;
mod traits;
mod unique;
mod unsize;
mod wake;
mod weak;

pub use block::AllocError;
pub(crate) use block::{Block, or_raise};
pub use borrowed::Borrowed;
pub use slice::HeaderSlice;
pub use strong::Ref;
pub use unique::CloneToRef;
pub use wake::Wake;
pub use weak::Weak;
#[cfg(feature = "cycles")]
pub(crate) use {traits::is_eq, unsize::OnlyCoerced};

const _: () = {
    const WORD: usize = size_of::<usize>();
    assert!(size_of::<Option<Ref<u8>>>() == WORD && size_of::<Option<Ref<str>>>() == WORD);
    assert!(size_of::<Option<Weak<dyn Send>>>() == WORD);
    assert!(size_of::<Option<Borrowed<'_, [u8]>>>() == WORD);
};
