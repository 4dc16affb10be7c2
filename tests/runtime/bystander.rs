//! What belongs to the caller stays as it was: `errno`, and the text of `dlerror`.

use std::ffi::{CStr, CString};
use std::path::{Path, PathBuf};

use errno::{Errno, errno, set_errno};
use tallyrc::{Ref, drain, new_dyn, stats, trim};

use crate::allocator;
use crate::support::*;
use crate::threads::use_everything;

const MINE: Errno = Errno(33);

/// Runs `work` on what `prepare` made, on a new thread whose allocator changes `errno` at each call.
#[track_caller]
fn keeps_errno<I, R>(prepare: impl FnOnce() -> I + Send, work: impl FnOnce(I) -> R + Send) {
    let after = on_stack(256 << 10, || {
        let input = prepare();
        let mut after = Errno(0);
        // All inside, since with MinGW the use of a thread-local clears the error.
        allocator::spoiling_errno(|| {
            set_errno(MINE);
            drop(work(input));
            after = errno();
        });
        after
    });
    assert_eq!(after, MINE);
}

#[test]
fn handles_keep_errno_whatever_the_allocator_does() {
    struct Node(#[expect(dead_code)] Option<Ref<Node>>);
    leak_free(|| {
        keeps_errno(|| (), |()| Ref::new(1));
        keeps_errno(|| vec![1_u8; 100], Ref::<[u8]>::from);
        keeps_errno(|| [(1_u8, 2_u8); 100], |items| Ref::<[_]>::from(&items[..]));
        keeps_errno(|| String::from("text"), Ref::<str>::from);
        keeps_errno(|| CString::from(c"text"), Ref::<CStr>::from);
        keeps_errno(|| PathBuf::from("text"), Ref::<Path>::from);
        keeps_errno(|| Box::new(1), Ref::<u8>::from);
        keeps_errno(|| (), |()| (0..100).filter(|n| n % 2 == 0).collect::<Ref<[u8]>>());
        keeps_errno(|| (0..20_000).fold(None, |rest, _| Some(Ref::new(Node(rest)))), drop);
    });
}

#[test]
fn so_do_large_blocks_slots_and_activations() {
    leak_free(|| {
        keeps_errno(|| (), |()| new_dyn!([0_u8; 20_000] => [u8]));
        keeps_errno(|| (), |()| (0..1000).for_each(|_| use_everything()));
        keeps_errno(|| (), |()| (drain(), trim(), stats()));
    });
}

#[test]
fn what_a_destructor_does_to_errno_shows() {
    set_errno(Errno(0));
    drop(Ref::new(OnDrop::new(|| set_errno(MINE))));
    assert_eq!(errno(), MINE);
}

#[cfg(unix)]
#[test]
fn a_pending_loader_error_outlasts_the_first_use() {
    isolated(|| {
        // SAFETY: the name is terminated, and so is an error's text.
        unsafe {
            assert!(libc::dlopen(c"/no/such/library.so".as_ptr(), libc::RTLD_NOW).is_null());
            use_everything();
            drain();
            trim();
            let text = libc::dlerror();
            assert!(!text.is_null() && CStr::from_ptr(text).to_bytes().starts_with(b"/no/such"));
        }
    });
}
