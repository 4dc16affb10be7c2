//! Traits that handles forward to their values.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::error::Error;
use std::fmt;
use std::fs::File;
use std::hash::{Hash, Hasher};
use std::io::{self, IoSlice, IoSliceMut, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Borrowed, Ref};

/// Whether `T` is `Eq`, so that a value is sure to equal itself.
///
/// Stable Rust cannot ask, but `Arc` can: it skips the comparison of one object with itself if its
/// type is `Eq`. Should it stop skipping, so do we.
#[inline]
pub(crate) fn is_eq<T: ?Sized>() -> bool {
    struct Unequal<T: ?Sized>(PhantomData<T>);
    impl<T: ?Sized> PartialEq for Unequal<T> {
        fn eq(&self, _: &Self) -> bool {
            false
        }
    }
    impl<T: ?Sized + Eq> Eq for Unequal<T> {}

    // SAFETY: that object keeps a count for ever, and its value too has no bytes and alignment 1.
    let probe = ManuallyDrop::new(unsafe { Arc::from_raw(empty_arc().cast::<Unequal<T>>()) });
    Arc::eq(&probe, &probe)
}

/// The raw pointer of an empty `Arc<[()]>` that is never dropped. std has a static one for it.
#[inline]
fn empty_arc() -> *const () {
    /// Not in the shim: loom has no part in this.
    static EMPTY: AtomicPtr<()> = AtomicPtr::new(std::ptr::null_mut());
    #[cold]
    fn make() -> *mut () {
        let empty = Arc::into_raw(Arc::<[()]>::default()).cast::<()>().cast_mut();
        // Release: pairs with the load below, publishing the object.
        EMPTY.store(empty, Release);
        empty
    }
    // Acquire: pairs with the store in `make`.
    let empty = EMPTY.load(Acquire);
    if empty.is_null() { make() } else { empty }
}

macro_rules! forward_operators {
    ($($operator:ident)*) => {$(
        #[inline]
        fn $operator(&self, other: &Self) -> bool {
            T::$operator(self, other)
        }
    )*};
}

macro_rules! forward {
    ($handle:ty) => {
        impl<T: ?Sized + PartialEq> PartialEq for $handle {
            #[inline]
            fn eq(&self, other: &Self) -> bool {
                (std::ptr::addr_eq::<T, T>(&**self, &**other) && is_eq::<T>()) || **self == **other
            }

            #[inline]
            #[allow(clippy::partialeq_ne_impl)]
            fn ne(&self, other: &Self) -> bool {
                !(std::ptr::addr_eq::<T, T>(&**self, &**other) && is_eq::<T>()) && **self != **other
            }
        }

        impl<T: ?Sized + Eq> Eq for $handle {}

        impl<T: ?Sized + PartialOrd> PartialOrd for $handle {
            #[inline]
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                (**self).partial_cmp(&**other)
            }

            forward_operators!(lt le gt ge);
        }

        impl<T: ?Sized + Ord> Ord for $handle {
            #[inline]
            fn cmp(&self, other: &Self) -> Ordering {
                (**self).cmp(&**other)
            }
        }

        impl<T: ?Sized + Hash> Hash for $handle {
            fn hash<H: Hasher>(&self, state: &mut H) {
                (**self).hash(state);
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $handle {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&**self, f)
            }
        }

        impl<T: ?Sized + fmt::Display> fmt::Display for $handle {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&**self, f)
            }
        }

        impl<T: ?Sized> fmt::Pointer for $handle {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Pointer::fmt(&std::ptr::from_ref::<T>(self), f)
            }
        }

        impl<T: ?Sized> AsRef<T> for $handle {
            fn as_ref(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized> Borrow<T> for $handle {
            fn borrow(&self) -> &T {
                self
            }
        }

        impl<T: ?Sized> Unpin for $handle {}
    };
}

forward!(Ref<T>);
forward!(Borrowed<'_, T>);

impl<T: ?Sized + Error> Error for Ref<T> {
    #[allow(deprecated)]
    fn cause(&self) -> Option<&dyn Error> {
        (**self).cause()
    }

    fn source(&self) -> Option<&(dyn Error + 'static)> {
        (**self).source()
    }
}

impl Read for Ref<File> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        (&**self).read(buf)
    }

    fn read_vectored(&mut self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        (&**self).read_vectored(bufs)
    }

    fn read_to_end(&mut self, buf: &mut Vec<u8>) -> io::Result<usize> {
        (&**self).read_to_end(buf)
    }

    fn read_to_string(&mut self, buf: &mut String) -> io::Result<usize> {
        (&**self).read_to_string(buf)
    }
}

impl Write for Ref<File> {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        (&**self).write(buf)
    }

    fn write_vectored(&mut self, bufs: &[IoSlice<'_>]) -> io::Result<usize> {
        (&**self).write_vectored(bufs)
    }

    fn flush(&mut self) -> io::Result<()> {
        (&**self).flush()
    }
}

impl Seek for Ref<File> {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        (&**self).seek(position)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        (&**self).stream_position()
    }
}

#[cfg(any(unix, windows))]
macro_rules! forward_os_handle {
    ($($name:path, $method:ident, $result:ty;)*) => {$(
        impl<T: ?Sized + $name> $name for Ref<T> {
            fn $method(&self) -> $result {
                (**self).$method()
            }
        }
    )*};
}

#[cfg(unix)]
forward_os_handle! {
    std::os::fd::AsFd, as_fd, std::os::fd::BorrowedFd<'_>;
    std::os::fd::AsRawFd, as_raw_fd, std::os::fd::RawFd;
}

#[cfg(windows)]
forward_os_handle! {
    std::os::windows::io::AsHandle, as_handle, std::os::windows::io::BorrowedHandle<'_>;
    std::os::windows::io::AsSocket, as_socket, std::os::windows::io::BorrowedSocket<'_>;
}
