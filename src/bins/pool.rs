//! The shared pool, which turns slabs into lists of blocks and back.
//!
//! No thread owns a slab, so none can strand one. A bin does lease the slab that it refills from:
//! that only keeps the slab out of its class's set, so that two threads seldom share one. A lease
//! ends when enough newer ones have begun, which bounds what sleeping threads keep to themselves.

use std::ptr::{self, NonNull};

use super::chunk::{EVERY_SLAB, Slab, ones};
use super::class::{Class, SLAB};
use super::empty::Empties;
use super::link::{Free, List};
use super::os;
use super::set::Set;
use super::slab::{self, Emptied, Reservation};
use crate::sync::Ordering::{AcqRel, Relaxed};
use crate::sync::{AtomicPtr, AtomicUsize, array_of, const_fn};

const LEASES: usize = if cfg!(loom) { 1 } else { (32 << 20) / SLAB };
/// How many words of bitmaps are gathered at a time while a list goes back.
const GATHERED: usize = 16;

#[repr(C)]
pub(super) struct Pool {
    pub(super) empties: Empties,
    /// The slabs leased last, in a ring.
    leases: [AtomicPtr<u8>; LEASES],
    next_lease: AtomicUsize,
}

/// What a bin asks for.
#[derive(Clone, Copy)]
pub(super) struct Order {
    pub(super) class: Class,
    /// The most blocks: at least one.
    pub(super) blocks: usize,
    /// The cache that asks.
    pub(super) owner: isize,
    /// Whether it is likely to use a whole slab.
    pub(super) eager: bool,
}

impl Pool {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                empties: Empties::new(),
                leases: array_of!(AtomicPtr::new(ptr::null_mut()); LEASES),
                next_lease: AtomicUsize::new(0),
            }
        }
    }

    /// Takes blocks from the slab in `lease`, or else from another, which it leaves there. The list
    /// is empty only if the system has no memory.
    pub(super) fn take(&self, order: Order, lease: &mut Option<Slab>) -> List {
        let Order { class, blocks, owner, eager } = order;
        if let Some(reservation) = lease.and_then(|slab| Reservation::new(slab, class, blocks)) {
            // SAFETY: the reservation is a part of the slab.
            let ours = unsafe { Slab::owner(reservation.start()) }.get() == owner;
            let list = self.link(reservation, class);
            if !ours || list.len < blocks {
                *lease = None;
            }
            if list.len != 0 {
                return list;
            }
        }
        loop {
            let partial = std::iter::from_fn(|| Set::partial(class).take(&self.empties.chunks))
                .find_map(|slab| Some((slab, Reservation::new(slab, class, blocks)?)));
            let Some((slab, reservation)) = partial.or_else(|| {
                let slab = self.empties.take(eager)?;
                // SAFETY: we hold the slab.
                Some((slab, unsafe { Reservation::in_empty(slab, class, blocks) }))
            }) else {
                return List::EMPTY;
            };
            // SAFETY: the reservation is a part of the slab.
            let hint = unsafe { Slab::owner(reservation.start()) };
            // Every free reads this cache line: leave it shared if possible.
            if hint.get() != owner {
                hint.set(owner);
            }
            let list = self.link(reservation, class);
            *lease = (list.len == blocks).then(|| self.lease(slab));
            if lease.is_none() {
                slab::offer(slab);
            }
            if list.len != 0 {
                return list;
            }
        }
    }

    /// Starts a lease, and ends the oldest.
    fn lease(&self, slab: Slab) -> Slab {
        let place = &self.leases[self.next_lease.fetch_add(1, Relaxed) % LEASES];
        // AcqRel: pairs with the swaps before and after, for the slab's records.
        let oldest = place.swap(slab.into_raw(), AcqRel);
        // SAFETY: only slabs are stored there.
        if let Some(oldest) = unsafe { Slab::from_raw(oldest) }.filter(|&oldest| oldest != slab) {
            slab::offer(oldest);
        }
        slab
    }

    /// Makes a list of the reserved blocks, in the order of their addresses.
    fn link(&self, mut reservation: Reservation, class: Class) -> List {
        let (start, size) = (reservation.start(), class.size());
        // Blocks come lowest first, so each is linked from the one before.
        let (mut list, mut last) = (List::EMPTY, None::<Free>);
        reservation.claim(|word, mut bits| {
            while bits != 0 {
                let lowest = bits.trailing_zeros() as usize;
                let len = (bits >> lowest).trailing_ones() as usize;
                bits &= bits.wrapping_add(1 << lowest);
                // SAFETY: the claim made these neighbours ours.
                let block = |n| unsafe { Free::new(start.add((word * 64 + lowest + n) * size)) };
                match last.replace(block(len - 1)) {
                    Some(last) => last.set_next(Some(block(0))),
                    None => list.first = Some(block(0)),
                }
                (1..len).for_each(|n| block(n - 1).set_next(Some(block(n))));
                list.len += len;
            }
        });
        if let Some(last) = last {
            last.set_next(None);
        }
        self.pass_on(reservation.end());
        list
    }

    /// Gives a list's blocks to their slabs, neighbours in one step.
    ///
    /// # Safety
    /// The caller gives up the list, whose blocks are of this class.
    pub(super) unsafe fn give(&self, class: Class, mut list: Option<Free>) {
        if list.is_none() {
            return;
        }
        // The first place that a word of a bitmap stands for, and the bits to set in it.
        let mut gathered = [(NonNull::<u8>::dangling(), 0_u64); GATHERED];
        let free = |(first, bits)| {
            if bits != 0 {
                // SAFETY: the bits stand for blocks of the list, whose links have been read.
                self.pass_on(unsafe { Reservation::free(first, class, bits) });
            }
        };
        while let Some(block) = list {
            let address = block.block().addr().get();
            let word = class.place(address % SLAB) / 64;
            let offset = word * 64 * class.size();
            // SAFETY: the word's first place is in the block's slab.
            let first = unsafe { block.block().sub(address % SLAB - offset) };
            let (span, mut bits) = ((64 * class.size()).min(SLAB - offset), 0);
            while let Some(block) = list {
                let distance = block.block().addr().get().wrapping_sub(first.addr().get());
                if distance >= span {
                    break;
                }
                bits |= 1 << class.place(distance);
                // SAFETY: the block is on the list.
                list = unsafe { block.next() };
            }
            let entry = &mut gathered[(word + address / SLAB * 5) % GATHERED];
            if entry.0 != first {
                free(std::mem::replace(entry, (first, 0)));
            }
            entry.1 |= bits;
        }
        gathered.iter().copied().for_each(free);
    }

    fn pass_on(&self, emptied: Option<Emptied>) {
        if let Some(Emptied(slab)) = emptied {
            // SAFETY: that is what `Emptied` stands for.
            unsafe { self.empties.put(slab) };
        }
    }

    /// Gives the system every page that holds no block, and the addresses of empty chunks.
    pub(super) fn trim(&self) {
        let page = os::page_size();
        for chunk in self.empties.chunks.newest_first() {
            ones(EVERY_SLAB).for_each(|index| self.pass_on(slab::sweep(chunk.slab(index), page)));
        }
        self.empties.trim();
    }
}
