//! Resident memory, and how costs grow with the number of objects.
//!
//! These read figures for the whole process, so each needs a new process to itself.

use std::hint::black_box;
use std::time::Instant;

use super::contestants::{Small, Tally};
use super::family::Family;
use crate::harness::{Load, Sample};
use crate::system::resident_bytes;

/// The bytes in a mebibyte.
pub const MIB: f64 = (1 << 20) as f64;

/// Room for pointers to small objects. It is resident from the start, so it is not counted.
struct Shelf<F: Family>(Vec<Option<F::Ptr<Small>>>);

impl<F: Family> Shelf<F> {
    fn new(count: u64) -> Self {
        Self((0..count).map(|_| black_box(None)).collect())
    }

    fn fill(&mut self) {
        for (place, index) in self.0.iter_mut().zip(0..) {
            *place = Some(F::new([index; 3]));
        }
    }

    /// Drops every object, and returns a digest of them.
    fn clear(&mut self) -> u64 {
        self.0.iter_mut().filter_map(Option::take).map(|object| object[0]).sum()
    }

    /// Fills the shelf, and returns the resident bytes that each object added.
    fn bytes_per_object(&mut self) -> f64 {
        let before = resident_bytes();
        self.fill();
        resident_bytes().saturating_sub(before) as f64 / self.0.len() as f64
    }
}

/// Resident bytes for each of `count` live small objects.
pub fn resident_per_object<F: Family>(load: Load) -> Sample {
    let mut shelf = Shelf::<F>::new(load.count);
    let value = shelf.bytes_per_object();
    Sample::new(value, shelf.clear())
}

/// Resident bytes per object with ten times `count` objects, divided by those with `count`.
pub fn memory_growth<F: Family>(load: Load) -> Sample {
    let (mut first, mut rest) = (Shelf::<F>::new(load.count), Shelf::<F>::new(9 * load.count));
    let small = first.bytes_per_object();
    let large = (small + 9.0 * rest.bytes_per_object()) / 10.0;
    Sample::new(large / small.max(1.0), first.clear() + rest.clear())
}

/// Time to allocate, read and drop an object among ten times `count`, divided by that among `count`.
///
/// Each size is timed on its second pass, so both see an allocator that has been at that size.
pub fn time_growth<F: Family>(load: Load) -> Sample {
    let [small, large] = [load.count, 10 * load.count].map(|count| {
        let mut shelf = Shelf::<F>::new(count);
        let [_, second] = [(); 2].map(|()| {
            let start = Instant::now();
            shelf.fill();
            let checksum = shelf.clear();
            Sample::per_operation(start.elapsed(), count, checksum)
        });
        second
    });
    Sample::new(large.value / small.value, small.checksum + large.checksum)
}

/// The MiB that stay resident after `count` small objects are freed and `trim` is called.
pub fn after_trim(load: Load) -> Sample {
    let before = resident_bytes();
    let mut shelf = Shelf::<Tally>::new(load.count);
    shelf.fill();
    let checksum = shelf.clear();
    drop(shelf);
    tallyrc::trim();
    Sample::new(resident_bytes().saturating_sub(before) as f64 / MIB, checksum)
}
