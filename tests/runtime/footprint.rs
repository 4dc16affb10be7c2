//! Memory as the kernel sees it.

#![cfg(all(target_os = "linux", not(any(feature = "bypass-bins", feature = "leak-report"))))]

use std::sync::{Barrier, Mutex};

use tallyrc::{Activation, AllocError, Ref, stats, trim};

use crate::global_alloc::Block;
use crate::support::*;

const MIB: usize = 1 << 20;

/// A figure from `/proc/self/status`, in bytes.
fn status(name: &str) -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap() << 10
}

/// Otherwise the last huge page would count whole.
fn without_huge_pages() {
    // SAFETY: it only changes how this process is paged.
    unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize) };
}

fn page_size() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    let size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize };
    if let Ok(emulated) = std::env::var("TALLY_TEST_PAGE_SIZE") {
        assert_eq!(size.to_string(), emulated, "the emulator kept its own page size");
    }
    size
}

fn buffer(len: usize) -> Ref<[u8]> {
    Ref::from(&[7; 8000][..len])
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
        without_huge_pages();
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

#[test]
fn a_header_before_a_round_size_costs_under_a_tenth_more_than_with_glibc() {
    leak_free(|| {
        without_huge_pages();
        let mut all = Vec::from_iter((0..128 << 10).map(|_| std::hint::black_box(None)));
        for len in [128, 256, 384, 512, 1024, 1536, 2048, 3072, 4096] {
            trim();
            let (count, before) = (16 * MIB / len, status("RssAnon"));
            all[..count].fill_with(|| Some(buffer(len)));
            // `Arc` adds 16 bytes, and glibc 16 more.
            let grown = status("RssAnon") - before;
            assert!(grown < count * (len + 32) * 11 / 10, "{grown} for {len}");
            all.fill(None);
        }
    });
}

#[test]
fn trim_returns_the_free_pages_between_survivors() {
    leak_free(|| {
        let mut random = fastrand::Rng::with_seed(1);
        let mut all = vec![buffer(0); 48 * MIB / 32];
        all.clear();
        for len in [16, 100, 240, 1000, 5000] {
            let before = status("RssAnon");
            all.extend((0..48 * MIB / (len + 16)).map(|_| buffer(len)));
            all.retain(|_| random.usize(..200_000) < len);
            trim();
            // The pages under each survivor, and one for its slab's bitmap.
            let most = all.len() * (len + 2 * page_size()) + MIB;
            let kept = status("RssAnon").saturating_sub(before);
            assert!(kept < most, "{kept} for {} of {len} bytes", all.len());

            let slabs = stats().slab_bytes;
            all.extend((0..slabs / 2 / (len + 16)).map(|_| buffer(len)));
            assert!(stats().slab_bytes < slabs + MIB, "the holes are not reused");
            assert!(all.iter().all(|kept| **kept == [7; 8000][..len]));
            all.clear();
            trim();
        }
    });
}

/// Runs `work` on each of many threads in turn, and `meanwhile` when they all sleep.
fn among_idle_threads(threads: usize, work: impl Fn() + Sync, meanwhile: impl FnOnce() + Send) {
    let (turn, idle, meanwhile) =
        (Mutex::new(()), Barrier::new(threads), Mutex::new(Some(meanwhile)));
    on_threads(threads, |_| {
        turn.lock().map(|_turn| work()).unwrap_or_default();
        let _wake = OnDrop::new(|| _ = idle.wait());
        if idle.wait().is_leader() {
            meanwhile.lock().unwrap().take().unwrap()();
        }
    });
}

#[test]
fn idle_threads_that_did_little_keep_little() {
    leak_free(|| {
        let before = status("RssAnon");
        let serve = || drop(Vec::from_iter((0..500).map(|n| buffer(n * 7919 % 8000))));
        among_idle_threads(200, serve, || {
            // Each has touched some 80 slabs, which would make 1,000 MiB.
            assert!(stats().slab_bytes < 200 * MIB, "{:?}", stats());
            trim();
            assert!(status("RssAnon") < before + 200 * 60 * page_size());
        });
    });
}

#[test]
fn idle_threads_that_did_much_share_one_budget_and_return_it_when_they_exit() {
    /// Ends with bins as full as they can be.
    fn toil() {
        for size in (4096..8192).step_by(512) {
            let layout = std::alloc::Layout::from_size_align(size, 8).unwrap();
            let allocate = |_| tallyrc::raw::allocate(layout).unwrap();
            // SAFETY: the same layout.
            let free = |block| unsafe { tallyrc::raw::deallocate(block, layout) };
            (0..10).for_each(|_| Vec::from_iter((0..100).map(allocate)).into_iter().for_each(free));
        }
        drop(Vec::from_iter((0..20).map(|_| Block::new(256 << 10, 8, 0))));
    }
    leak_free(|| {
        let kept = || {
            let before = stats().bin_bytes;
            on_thread(|| (toil(), stats().bin_bytes).1.saturating_sub(before))
        };
        let (threads, alone) = (200, kept());
        assert!(threads * alone > 120 * MIB, "{alone} bytes each do not reach the budget");
        among_idle_threads(threads, toil, || {
            assert!(stats().bin_bytes < 64 * MIB + threads * (128 << 10), "{:?}", stats());
            assert!(kept() < 160 << 10);
        });
        assert!(kept() > alone / 2);
    });
}

fn mappings() -> usize {
    std::fs::read_to_string("/proc/self/maps").unwrap().lines().count()
}

#[test]
fn chunks_share_mappings_and_their_addresses_go_back() {
    leak_free(|| {
        let before = (status("VmSize"), mappings());
        for _ in 0..2 {
            let all: Vec<_> = (0..80 << 10).map(|_| Ref::<[u8; 8184]>::new_uninit()).collect();
            assert!(status("VmSize") > before.0 + 620 * MIB);
            assert!(mappings() < before.1 + 30, "{} for 160 chunks", mappings() - before.1);
            drop(all);
            assert!(status("VmSize") < before.0 + 64 * MIB);
            trim();
            assert!(status("VmSize") < before.0 + 12 * MIB);
        }
    });
}

/// The system refuses to purge locked pages, which sets `errno`.
#[test]
fn locked_slabs_still_count_and_leave_errno_alone() {
    leak_free(|| {
        let mut all: Vec<_> = (0..16 << 10).map(|_| buffer(4080)).collect();
        // One in each chunk stays, so that none can be unmapped.
        let kept: Vec<_> = all.iter().step_by(256).cloned().collect();
        let locked = Vec::from_iter(all.iter().skip(128).step_by(256).map(Ref::as_ptr));
        // SAFETY: locking changes no contents, and closing no file only sets `errno`.
        unsafe {
            assert!(locked.iter().all(|buffer| libc::mlock(buffer.cast(), 1) == 0));
            libc::close(-1);
        }
        all.clear();
        trim();
        assert_eq!(std::io::Error::last_os_error().raw_os_error(), Some(libc::EBADF));
        let with_locks = stats().slab_bytes;
        // SAFETY: as above.
        unsafe { libc::munlockall() };
        trim();
        assert!(with_locks >= stats().slab_bytes + locked.len() * (64 << 10));
        drop(kept);
    });
}

fn limit_address_space(more: usize) {
    let limit = (status("VmSize") + more) as libc::rlim_t;
    let mut limit = libc::rlimit { rlim_cur: limit, rlim_max: limit };
    // SAFETY: it only limits this process.
    unsafe {
        assert_eq!(libc::setrlimit(libc::RLIMIT_AS, &limit), 0);
        assert_eq!(libc::getrlimit(libc::RLIMIT_AS, &mut limit), 0);
    }
    // qemu reports success and sets nothing, since the limit would starve qemu itself.
    if limit.rlim_cur == libc::RLIM_INFINITY {
        take_all_addresses_but(more);
    }
}

fn take_all_addresses_but(spare: usize) {
    let take = |size| {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping disturbs nothing.
        let start =
            unsafe { libc::mmap(std::ptr::null_mut(), size, libc::PROT_NONE, flags, -1, 0) };
        (start != libc::MAP_FAILED).then_some(start)
    };
    assert!(take(usize::MAX >> 30).is_none(), "too many addresses: set QEMU_RESERVED_VA");
    let left = take(spare);
    for size in (page_size().ilog2()..30).rev().map(|bits| 1 << bits) {
        while take(size).is_some() {}
    }
    // SAFETY: nothing uses that mapping.
    assert!(left.is_none_or(|start| unsafe { libc::munmap(start, spare) } == 0));
}

#[test]
fn the_allocator_survives_running_out_and_finds_room_for_a_large_block_afterwards() {
    leak_free(|| {
        let mut blocks = Vec::with_capacity(100 << 10);
        let mut first = Block::new(1000, 8, 1).unwrap();
        limit_address_space(100 * MIB);
        blocks.extend((0..100 << 10).map_while(|_| Block::new(4000, 8, 2)));
        assert!((20_000..30_000).contains(&blocks.len()));
        assert!(!first.resize(4000) && Block::new(4000, 8, 0).is_none());
        blocks.clear();
        // The empty slabs that are cached have to go first.
        assert!(first.resize(80 * MIB));
    });
}

#[cfg(not(tallyrc_allocator))]
#[test]
fn a_thread_with_no_memory_for_bins_can_still_allocate_and_free() {
    leak_free(|| {
        let objects = (Ref::new(Canary::new()), Ref::new([0_u8; 9000]));
        on_thread(|| {
            let mut hoard = Vec::with_capacity(1 << 20);
            limit_address_space(0);
            // SAFETY: each block is freed once, below.
            let grab = |_| std::ptr::NonNull::new(unsafe { libc::malloc(2000) });
            hoard.extend((0..1 << 20).map_while(grab));
            let other = Ref::new(Canary::new());
            drop((objects.0, other));
            let bin_bytes = (stats().bin_bytes, trim(), stats().bin_bytes);
            drop(objects.1);
            // SAFETY: as above.
            hoard.into_iter().for_each(|block| unsafe { libc::free(block.as_ptr()) });
            assert_eq!(bin_bytes.0, bin_bytes.2, "the thread had bins");
        });
        assert_trim_leaves_nothing();
    });
}

/// Limits the address space, and fills it.
fn exhaust() -> (Option<Ref<Node<126>>>, AllocError) {
    // The first use, in a size class that no caller goes on to try.
    drop(Ref::new([0_u8; 100]));
    limit_address_space(40 * MIB);
    let mut all = None;
    for _ in 0..100 << 10 {
        match Ref::try_new(Node { words: [1; 126], rest: all.clone() }) {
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
        // As the global allocator, the bins have slabs of these sizes already.
        if !cfg!(tallyrc_allocator) {
            assert!(Ref::try_new([Canary::new(), Canary::new()]).is_err());
            assert!(Activation::enter().try_track(all.clone().unwrap()).is_err());
        }
        let nodes = std::iter::successors(all.as_ref(), |node| node.rest.as_ref());
        assert_eq!(nodes.filter(|node| node.words == [1; 126]).count(), live());
        drop(all);
        assert!(list::<30>(10_000).is_some());
    });
}

#[test]
fn running_out_of_slabs_aborts_an_infallible_constructor() {
    if child_argument().is_none() {
        let size = 8 + size_of::<Node<126>>();
        return assert_aborted(&run_child(0), &format!("memory allocation of {size} bytes failed"));
    }
    let _all = exhaust();
    list::<126>(1);
}
