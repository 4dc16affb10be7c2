//! `Allocator` as the global allocator, at the awkward moments of a thread's and a process's life.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

#[global_allocator]
static ALLOCATOR: tallyrc::Allocator = tallyrc::Allocator;

/// Allocates, grows and frees blocks of all kinds. Returns [`WORK`].
fn work() -> usize {
    let mut texts = BTreeMap::<usize, String>::new();
    for number in 0..2000 {
        texts.entry(number % 100).or_default().push_str("word ");
    }
    let all = texts.into_values().collect::<String>().repeat(120);
    all.len() + vec![0_u8; 50_000].iter().rposition(|&byte| byte != 0).unwrap_or(0)
}

const WORK: usize = 2000 * 5 * 120;

#[cfg(target_os = "linux")]
#[test]
fn before_main() {
    static DONE: AtomicUsize = AtomicUsize::new(0);
    extern "C" fn early() {
        DONE.store(work(), Relaxed);
    }
    /// Its priority puts it before the constructors of tallyrc and of the standard library.
    #[used]
    #[unsafe(link_section = ".init_array.00001")]
    static EARLY: extern "C" fn() = early;
    assert_eq!(DONE.load(Relaxed), WORK);
}

#[test]
fn in_thread_local_destructors() {
    static DONE: AtomicUsize = AtomicUsize::new(0);
    struct Late;
    impl Drop for Late {
        fn drop(&mut self) {
            DONE.fetch_add(work(), Relaxed);
        }
    }
    thread_local!(static LOCAL: Late = const { Late });
    (0..10).for_each(|_| thread::spawn(|| LOCAL.with(|_| ())).join().unwrap());
    assert_eq!(DONE.load(Relaxed), 10 * WORK);
}

#[cfg(unix)]
#[test]
fn in_thread_local_destructors_and_every_round_of_key_destructors() {
    static DONE: AtomicUsize = AtomicUsize::new(0);
    struct Late(libc::pthread_key_t, Vec<String>);
    impl Drop for Late {
        fn drop(&mut self) {
            DONE.fetch_add(work(), Relaxed);
        }
    }
    fn arm(late: Late) {
        // SAFETY: the key is live, and its destructor takes the box back.
        unsafe { libc::pthread_setspecific(late.0, Box::into_raw(Box::new(late)).cast()) };
    }
    unsafe extern "C" fn destructor(late: *mut libc::c_void) {
        // SAFETY: `arm` boxed it.
        let mut late = unsafe { Box::from_raw(late.cast::<Late>()) };
        if late.1.pop().is_some() {
            arm(Late(late.0, late.1.clone()));
        }
    }
    thread_local!(static LOCAL: Late = const { Late(0, Vec::new()) });

    let mut key = 0;
    // SAFETY: `key` is writable.
    assert_eq!(unsafe { libc::pthread_key_create(&mut key, Some(destructor)) }, 0);
    for _ in 0..10 {
        let exit = move || LOCAL.with(|_| arm(Late(key, vec!["round".into(); 3])));
        thread::spawn(exit).join().unwrap();
    }
    assert_eq!((DONE.load(Relaxed), tallyrc::stats().live_objects), (10 * 5 * WORK, 0));
}

#[cfg(unix)]
#[test]
fn in_a_child_forked_while_other_threads_allocate_and_trim() {
    let done = std::sync::atomic::AtomicBool::new(false);
    let child_works = |inherited: Vec<String>| {
        // SAFETY: the child only allocates and frees, and never returns.
        unsafe {
            let (child, mut status) = (libc::fork(), -1);
            if child == 0 {
                libc::alarm(120);
                drop(inherited);
                tallyrc::trim();
                libc::_exit((work() != WORK).into());
            }
            libc::waitpid(child, &mut status, 0) == child && status == 0
        }
    };
    thread::scope(|scope| {
        for chore in [|| _ = work(), tallyrc::trim] {
            let done = &done;
            scope.spawn(move || {
                while !done.load(Relaxed) {
                    chore();
                }
            });
        }
        let foreign = || scope.spawn(|| vec![String::from("inherited"); 1000]).join().unwrap();
        let worked = (0..20).all(|_| child_works(foreign()));
        done.store(true, Relaxed);
        assert!(worked);
    });
}
