//! Memory as the kernel sees it.

#![cfg(all(target_os = "linux", not(any(feature = "bypass-bins", feature = "leak-report"))))]

use tallyrc::{Activation, AllocError, Ref, stats, trim};

use crate::support::*;

/// A figure from `/proc/self/status`, in bytes.
fn status(name: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() << 10
}

/// A list, so that holding the objects takes no memory of its own.
struct Node<const WORDS: usize> {
    words: [u64; WORDS],
    rest: Option<Ref<Self>>,
}

fn list<const WORDS: usize>(len: usize) -> Option<Ref<Node<WORDS>>> {
    (0..len).fold(None, |rest, _| Some(Ref::new(Node { words: [1; WORDS], rest })))
}

#[test]
fn a_24_byte_object_takes_at_most_34_resident_bytes() {
    leak_free(|| {
        // Otherwise the last huge page would count whole.
        // SAFETY: it only changes how this process is paged.
        unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize) };
        let (len, before) = (500_000, status("RssAnon"));
        let _list = list::<2>(len);
        let grown = status("RssAnon") - before;
        assert!((31 * len..=34 * len).contains(&grown), "{grown}");
    });
}

#[test]
fn trim_gives_the_pages_back() {
    leak_free(|| {
        let before = status("RssAnon");
        let all = list::<126>(128 << 10);
        assert!(status("RssAnon") > before + (120 << 20));
        drop(all);
        trim();
        assert!(status("RssAnon") < before + (16 << 20));
    });
}

/// Limits the address space, and fills it.
fn exhaust() -> (Option<Ref<Node<126>>>, AllocError) {
    drop(Ref::new(0));
    let limit = (status("VmSize") + (40 << 20)) as libc::rlim_t;
    let limit = libc::rlimit { rlim_cur: limit, rlim_max: limit };
    // SAFETY: it only limits this process.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_AS, &limit) }, 0);
    let mut all = None;
    for _ in 0..100 << 10 {
        match Ref::try_new(Node { words: [1; _], rest: all.clone() }) {
            Ok(node) => all = Some(node),
            Err(error) => return (all, error),
        }
    }
    panic!("memory did not run out");
}

#[test]
fn running_out_of_slabs_is_an_error_and_passes() {
    leak_free(|| {
        let (all, error) = exhaust();
        assert!(!error.is_overflow() && stats().slab_bytes > 16 << 20);
        assert!(Ref::try_new([Canary::new(), Canary::new()]).is_err());
        assert!(Activation::enter().try_track(all.clone().unwrap()).is_err());
        let nodes = std::iter::successors(all.as_ref(), |node| node.rest.as_ref());
        assert_eq!(nodes.filter(|node| node.words == [1; _]).count(), live());
        drop(all);
        assert!(list::<30>(10_000).is_some());
    });
}

#[test]
fn running_out_of_slabs_aborts_an_infallible_constructor() {
    if child_argument().is_none() {
        return assert_aborted(&run_child(0), "memory allocation of 1024 bytes failed");
    }
    let _all = exhaust();
    list::<126>(1);
}
