//! Monitoring: the live fields of one box, by type.
//!
//! Each thread writes only its own row of counters, with plain loads and stores. A field freed
//! away from its birthplace makes that thread's row negative; only the sum means anything.
//!
//! A byte field holds no count on its ledger, as that would be a shared write. Instead the ledger
//! is freed only once no field can be added to it and its rows sum to zero.

use std::alloc::{self, Layout};
use std::ptr::{self, NonNull};

use super::seat;
use crate::sync::{AtomicPtr, AtomicUsize, Lock, Ordering, global, keeping_errno, watch};

/// Threads beyond this many share one row, and pay for read-modify-writes on it.
const ROWS: usize = if cfg!(loom) { 2 } else { 256 };

/// A number of live fields and the bytes of data that they hold.
///
/// ```
/// use tallyrc::fields::{Runtime, TypeId};
///
/// let runtime = Runtime::new();
/// let field = runtime.new_bytes(&[0; 64], TypeId::BYTES_UNALIGNED)?;
/// let live = runtime.usage().total;
/// assert_eq!((live.fields, live.bytes), (1, 64));
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Live {
    /// Fields, however many references each has.
    pub fields: usize,
    /// Their real sizes in bytes.
    pub bytes: usize,
}

impl Live {
    pub(crate) fn add(&mut self, other: Self) {
        self.fields += other.fields;
        self.bytes = self.bytes.saturating_add(other.bytes);
    }
}

#[derive(Default)]
struct Counter {
    fields: AtomicUsize,
    bytes: AtomicUsize,
}

/// A counter in this thread's row, for one use.
pub(crate) struct OwnCounter(NonNull<Counter>);

impl OwnCounter {
    #[inline(always)]
    pub(crate) fn credit(self, bytes: usize) {
        self.post(1, bytes);
    }

    #[inline(always)]
    pub(crate) fn debit(self, bytes: usize) {
        self.post(1_usize.wrapping_neg(), bytes.wrapping_neg());
    }

    #[inline(always)]
    fn post(self, fields: usize, bytes: usize) {
        // SAFETY: the ledger lives until the store to `fields` below.
        let counter = unsafe { self.0.as_ref() };
        let sum = |total: &AtomicUsize, more| total.load(Ordering::Relaxed).wrapping_add(more);
        counter.bytes.store(sum(&counter.bytes, bytes), Ordering::Relaxed);
        // Release: pairs with the load in `live`, which may go on to free the ledger.
        counter.fields.store(sum(&counter.fields, fields), Ordering::Release);
    }
}

pub(crate) struct Ledger {
    pub(crate) name: String,
    /// By thread; each is null or as long as `shared_row`.
    rows: [AtomicPtr<Counter>; ROWS],
    /// By type.
    shared_row: Box<[Counter]>,
}

impl Ledger {
    /// Counts a new field of the type at `index`.
    ///
    /// # Safety
    ///
    /// The ledger's database is alive and has a type at `index`.
    #[inline]
    pub(crate) unsafe fn credit(this: NonNull<Self>, index: usize, bytes: usize) {
        // SAFETY: a database keeps its ledgers.
        unsafe { Self::post(this, index, 1, bytes) }
    }

    /// Undoes one [`credit`](Self::credit), after which the ledger may be gone.
    ///
    /// # Safety
    ///
    /// That call had the same arguments and has not been undone yet.
    #[inline]
    pub(crate) unsafe fn debit(this: NonNull<Self>, index: usize, bytes: usize) {
        // SAFETY: a ledger that counts a field is not freed.
        unsafe { Self::post(this, index, 1_usize.wrapping_neg(), bytes.wrapping_neg()) }
    }

    #[inline(always)]
    unsafe fn post(this: NonNull<Self>, index: usize, fields: usize, bytes: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            match Self::own_counter(this, index) {
                Some(counter) => counter.post(fields, bytes),
                None => Self::post_slow(this, index, fields, bytes),
            }
        }
    }

    /// This thread's counter for the type at `index`, if it has a row yet.
    ///
    /// # Safety
    ///
    /// As for `credit` or `debit`, whichever the result is used for, at once.
    #[inline(always)]
    pub(crate) unsafe fn own_counter(this: NonNull<Self>, index: usize) -> Option<OwnCounter> {
        // SAFETY: the ledger lives until the counter has been used.
        let row = unsafe { this.as_ref() }.rows.get(seat::row());
        watch::used(this.addr().get());
        // Relaxed: only this thread stores here, or an earlier holder of its row number.
        let row = NonNull::new(row?.load(Ordering::Relaxed))?;
        // SAFETY: a row has a counter for each type.
        Some(OwnCounter(unsafe { row.add(index) }))
    }

    #[cold]
    unsafe fn post_slow(this: NonNull<Self>, index: usize, fields: usize, bytes: usize) {
        // SAFETY: the ledger lives until the addition to `fields` below.
        let ledger = unsafe { this.as_ref() };
        seat::take();
        let counter = match ledger.own_row() {
            // SAFETY: a row has a counter for each type.
            Some(row) => unsafe { row.add(index).as_ref() },
            None => &ledger.shared_row[index],
        };
        counter.bytes.fetch_add(bytes, Ordering::Relaxed);
        // Release: pairs with the load in `live`, which may go on to free the ledger.
        counter.fields.fetch_add(fields, Ordering::Release);
    }

    /// This thread's row, unless it has no row number or memory is short.
    fn own_row(&self) -> Option<NonNull<Counter>> {
        let place = self.rows.get(seat::row())?;
        NonNull::new(place.load(Ordering::Relaxed)).or_else(|| {
            // SAFETY: the byte types make the layout's size non-zero.
            let row = keeping_errno(|| unsafe { alloc::alloc(self.row_layout()) });
            let row = NonNull::new(row)?.cast::<Counter>();
            for index in 0..self.shared_row.len() {
                // SAFETY: within the new allocation.
                unsafe { row.add(index).write(Counter::default()) };
            }
            // Release: pairs with the load in `live`, and publishes the zeroes.
            place.store(row.as_ptr(), Ordering::Release);
            Some(row)
        })
    }

    /// Rows fill whole cache lines, so that threads share none.
    fn row_layout(&self) -> Layout {
        let layout = Layout::for_value(&*self.shared_row).align_to(128);
        layout.expect("a row is small").pad_to_align()
    }

    /// The live fields of the type at `index`: exact while none is being made or freed.
    pub(crate) fn live(&self, index: usize) -> Live {
        // Acquire: pairs with the store in `own_row`.
        let rows = self.rows.iter().filter_map(|row| NonNull::new(row.load(Ordering::Acquire)));
        // SAFETY: a row has a counter for each type, and indexing `shared_row` checks the bound first.
        let counters = rows.map(|row| unsafe { row.add(index).as_ref() });
        let (mut fields, mut bytes) = (0_usize, 0_usize);
        for counter in [&self.shared_row[index]].into_iter().chain(counters) {
            // Acquire: pairs with `OwnCounter::post` and `post_slow`, a field's last use of the ledger.
            fields = fields.wrapping_add(counter.fields.load(Ordering::Acquire));
            bytes = bytes.wrapping_add(counter.bytes.load(Ordering::Relaxed));
        }
        // A scan can see a field's death on one row and miss its birth on another.
        let clamp = |sum: usize| (sum as isize).max(0) as usize;
        Live { fields: clamp(fields), bytes: clamp(bytes) }
    }
}

impl Drop for Ledger {
    fn drop(&mut self) {
        for row in &self.rows {
            if let Some(row) = NonNull::new(row.load(Ordering::Relaxed)) {
                // SAFETY: `own_row` allocated it so, and counters need no destructor.
                unsafe { alloc::dealloc(row.as_ptr().cast(), self.row_layout()) };
            }
        }
    }
}

/// A boxed ledger that fields may still point to.
struct Owned(NonNull<Ledger>);

// SAFETY: a ledger is atomics and immutable data.
unsafe impl Send for Owned {}

impl Owned {
    fn get(&self) -> &Ledger {
        // SAFETY: only `Ledgers::drop` frees it, and that forgets the pointer.
        unsafe { self.0.as_ref() }
    }
}

global! {
    static ORPHANS: Lock<Vec<Owned>> = Lock::new(Vec::new());
}

/// The ledgers of one database. Those whose byte fields outlive it wait among the orphans, which
/// are swept whenever a database ends.
#[derive(Default)]
pub(crate) struct Ledgers(Lock<Vec<Owned>>);

impl Ledgers {
    /// Adds a ledger for `types` types that lives at least as long as `self`.
    pub(crate) fn open(&self, name: &str, types: usize) -> NonNull<Ledger> {
        let ledger = NonNull::from(Box::leak(Box::new(Ledger {
            name: name.to_owned(),
            rows: std::array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
            shared_row: (0..types).map(|_| Counter::default()).collect(),
        })));
        watch::allocated(ledger.cast(), size_of::<Ledger>());
        self.0.lock().push(Owned(ledger));
        ledger
    }

    pub(crate) fn for_each(&self, visit: impl FnMut(&Ledger)) {
        self.0.lock().iter().map(Owned::get).for_each(visit);
    }
}

impl Drop for Ledgers {
    fn drop(&mut self) {
        let (mut orphans, mut own) = (ORPHANS.lock(), self.0.lock());
        let keep_or_free = |owned: &Owned| {
            let ledger = owned.get();
            let in_use = (0..ledger.shared_row.len()).any(|index| ledger.live(index).fields != 0);
            if !in_use {
                #[cfg(loom)]
                watch::freed(owned.0.cast(), size_of::<Ledger>());
                // SAFETY: every credit happened before its database was dropped, so the sums can
                // only be too high. At zero, no field points here any more.
                drop(unsafe { Box::from_raw(owned.0.as_ptr()) });
            }
            in_use
        };
        orphans.retain(keep_or_free);
        own.retain(keep_or_free);
        // With no memory to list them, ledgers that fields still point to are never freed.
        if orphans.try_reserve(own.len()).is_ok() {
            orphans.append(&mut own);
        }
    }
}
