//! The books: payloads that can tell if they were damaged, their births and deaths, and the first fault.
//!
//! Births add a payload's random 64-bit name to a sum and deaths subtract it. That takes constant
//! memory, and a leak cancels a second death only if the two names are equal.

use std::cell::Cell;
use std::hint::black_box;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crossbeam_utils::CachePadded;
use fastrand::Rng;

struct Account {
    births: AtomicU64,
    deaths: AtomicU64,
    names: AtomicU64,
}

static ACCOUNTS: [CachePadded<Account>; 64] = [const {
    let [births, deaths, names] = [const { AtomicU64::new(0) }; 3];
    CachePadded::new(Account { births, deaths, names })
}; _];
static FAILED: AtomicBool = AtomicBool::new(false);
static FAULT: Mutex<Option<String>> = Mutex::new(None);

thread_local! {
    static ACCOUNT: &'static Account = {
        static THREADS: AtomicU64 = AtomicU64::new(0);
        &ACCOUNTS[THREADS.fetch_add(1, Relaxed) as usize % ACCOUNTS.len()]
    };
    /// The payload whose death [`assert_dies`] waits for.
    static AWAITED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Scrambles a number, one to one.
pub fn mix(number: u64) -> u64 {
    (number ^ number >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(1)
}

/// A payload that is on the books. Its fields are plain memory, which sanitizers watch.
pub struct Witness {
    name: u64,
    content: u64,
    /// Made from the other two while it lives.
    seal: u64,
}

impl Witness {
    const DEAD: u64 = 0xDEAD_DEAD_DEAD_DEAD;

    pub fn new(rng: &mut Rng) -> Self {
        Self::named(rng.u64(..))
    }

    fn named(name: u64) -> Self {
        ACCOUNT.with(|account| {
            account.births.fetch_add(1, Relaxed);
            account.names.fetch_add(name, Relaxed);
        });
        Self { name, content: 0, seal: mix(name) }
    }

    /// Checks the payload and returns its name. It does not panic, since destructors call it.
    pub fn check(&self) -> u64 {
        let Self { name, content, seal } = *black_box(self);
        if seal == Self::DEAD {
            fail(format!("payload {name:#x} was used or destroyed after its death"));
        } else if seal != mix(name ^ content) {
            fail(format!("payload {name:#x} is corrupt"));
        }
        name
    }

    /// Changes the payload in two steps, so that anyone else who still reads it finds it corrupt.
    pub fn rewrite(&mut self) {
        self.check();
        self.tear();
        for _ in 0..8 {
            black_box(&mut *self);
        }
        self.seal = mix(self.name ^ self.content);
    }

    /// Leaves the payload corrupt.
    pub fn tear(&mut self) {
        self.content += 1;
    }

    /// A copy that was never born: what a second call of the destructor would find.
    pub fn ghost(&self) -> Self {
        Self { ..*self }
    }

    /// Takes a payload that must never die off the books. If it dies anyway, they will not balance.
    pub fn excuse(&self) {
        let name = self.check();
        ACCOUNT.with(|account| {
            account.deaths.fetch_add(1, Relaxed);
            account.names.fetch_sub(name, Relaxed);
        });
    }
}

impl Clone for Witness {
    fn clone(&self) -> Self {
        Self::named(mix(self.check()))
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        self.excuse();
        AWAITED.set(AWAITED.get().filter(|&name| name != self.name));
        self.seal = Self::DEAD;
        black_box(self);
    }
}

/// Checks that `release` destroys the payload of that name, on this thread, before it returns.
#[track_caller]
pub fn assert_dies(name: u64, release: impl FnOnce()) {
    AWAITED.set(Some(name));
    release();
    assert!(AWAITED.take().is_none(), "payload {name:#x} outlived its last reference");
}

/// Records a fault, unless there is one already.
#[cold]
pub fn fail(cause: String) {
    FAULT.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(cause);
    FAILED.store(true, Relaxed);
}

pub fn has_failed() -> bool {
    FAILED.load(Relaxed)
}

/// Runs `work`, and records its panic as a fault.
pub fn catching<R>(work: impl FnOnce() -> R) -> Option<R> {
    let record = |panic: Box<dyn std::any::Any + Send>| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        fail(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic").into());
    };
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(record).ok()
}

/// Closes the books, once no thread is working, and opens new ones. Returns how many payloads lived.
pub fn close() -> Result<u64, String> {
    let total = |column: fn(&Account) -> &AtomicU64| {
        ACCOUNTS.iter().map(|account| column(account).swap(0, Relaxed)).fold(0, u64::wrapping_add)
    };
    let (births, deaths) = (total(|account| &account.births), total(|account| &account.deaths));
    let names = total(|account| &account.names);
    FAILED.store(false, Relaxed);
    match FAULT.lock().unwrap_or_else(PoisonError::into_inner).take() {
        Some(cause) => Err(cause),
        None if births > deaths => Err(format!("{} of {births} payloads leaked", births - deaths)),
        None if births < deaths => Err(format!("{births} payloads died {deaths} times")),
        None if names != 0 => Err("some payloads died twice, and as many leaked".into()),
        None => Ok(births),
    }
}
