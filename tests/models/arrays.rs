//! Described objects of variable size, and copy on write.

use std::sync::Barrier;
use std::thread;

use tallyrc::raw::{self, ArrayError, Described, Descriptor, DescriptorBuilder, RawWeakSlot};

use crate::nodes::{Class, FIELDS, LEFT, Node, RIGHT, WEAK, keep};
use crate::support::{
    LARGE, allocations_in, blow_up, expect_blow_up, large_blocks, on_small_stack, with_memory_for,
};

/// Where a row has a number.
const NUMBER: usize = 24;

fn built(builder: DescriptorBuilder) -> &'static Descriptor {
    keep(builder.build().unwrap())
}

fn bytes() -> &'static Descriptor {
    built(Descriptor::builder(0, 8).elements(1))
}

/// The fixed part is row 0, and the elements are further rows like it.
fn rows() -> DescriptorBuilder {
    let fixed = Descriptor::builder(FIELDS, 8).strong([LEFT, RIGHT]).weak([WEAK]);
    fixed.elements(FIELDS).element_strong([RIGHT, LEFT]).element_weak([WEAK])
}

fn array(descriptor: &'static Descriptor, length: usize) -> Node {
    Node(descriptor.instantiate_array(length).unwrap())
}

impl Node {
    fn length(&self) -> usize {
        // SAFETY: the node is alive.
        unsafe { Described::length(self.0) }
    }

    fn resize(&mut self, length: usize) -> Result<(), ArrayError> {
        // SAFETY: the node owns a count.
        unsafe { Described::resize(&mut self.0, length) }
    }

    fn read(&self, offset: usize, len: usize) -> Vec<u8> {
        // SAFETY: callers stay inside the payload.
        unsafe { std::slice::from_raw_parts(self.0.add(offset).as_ptr(), len) }.to_vec()
    }

    fn fill(&self, offset: usize, len: usize, byte: u8) {
        // SAFETY: callers stay inside the payload and off its fields, and no other thread reads it.
        unsafe { self.0.add(offset).write_bytes(byte, len) };
    }
}

#[test]
fn arrays_are_aligned_and_zeroed_even_in_recycled_blocks() {
    for (fixed, element, align) in [(0, 1, 1), (3, 1, 8), (8, 3, 8), (16, 16, 16), (0, 64, 4096)] {
        let descriptor = built(Descriptor::builder(fixed, align).elements(element));
        for length in (0..40).chain([255, 256, LARGE]).flat_map(|length| [length; 2]) {
            let (node, size) = (array(descriptor, length), fixed + length * element);
            assert_eq!((node.length(), node.0.addr().get() % align.max(8)), (length, 0));
            let with_terminator = size + usize::from(element == 1);
            assert_eq!(node.read(0, with_terminator), vec![0; with_terminator]);
            node.fill(0, size, 0xFF);
        }
    }
}

#[test]
fn empty_arrays_with_nothing_to_tell_them_apart_are_one_permanent_object() {
    let descriptor = bytes();
    let start = Barrier::new(3);
    let first = || (start.wait(), array(descriptor, 0)).1;
    let all = thread::scope(|s| [(); 3].map(|()| s.spawn(first)).map(|it| it.join().unwrap()));
    let mut empty = with_memory_for(0, || Node(descriptor.instantiate().unwrap()));
    assert!(all.iter().all(|it| *it == empty && it.count() == usize::MAX));
    assert_ne!(array(bytes(), 0), empty);

    empty.make_unique().unwrap();
    assert_eq!(empty, all[0]);
    empty.resize(3).unwrap();
    assert_eq!((empty.length(), empty.count(), all[0].length()), (3, 1, 0));
    empty.resize(0).unwrap();
    assert_eq!(empty, all[0]);

    for descriptor in [rows(), Descriptor::builder(0, 8).elements(1).finalizer(|_| ())].map(built) {
        assert_eq!(array(descriptor, 0).count(), 1);
    }
}

#[test]
fn a_size_that_overflows_and_a_failed_allocation_change_nothing() {
    let is_overflow = |error| match error {
        ArrayError::Alloc(error) => error.is_overflow(),
        other => panic!("{other}"),
    };
    let (class, descriptor) = (Class::new(FIELDS, |_| ()), built(rows()));
    let mut node = array(descriptor, 1);
    node.store(FIELDS + LEFT, class.node());
    let address = node.0;
    for is_shared in [true, false] {
        let _sharer = is_shared.then(|| node.clone());
        for length in [usize::MAX, usize::MAX / FIELDS + 1, isize::MAX as usize / FIELDS - 1] {
            assert!(is_overflow(descriptor.instantiate_array(length).unwrap_err()));
            assert!(is_overflow(node.resize(length).unwrap_err()));
        }
        assert!(!is_overflow(with_memory_for(0, || node.resize(LARGE)).unwrap_err()));
    }
    assert!(is_overflow(bytes().instantiate_array(usize::MAX).unwrap_err()));
    assert!(!is_overflow(with_memory_for(0, || descriptor.instantiate_array(LARGE)).unwrap_err()));
    assert_eq!((node.0, node.length(), node.count(), class.finalized()), (address, 1, 1, 0));

    let mut large = array(descriptor, LARGE);
    with_memory_for(0, || large.resize(LARGE / 8)).unwrap();
    assert_eq!(large.length(), LARGE / 8);
}

#[test]
fn a_type_of_fixed_size_has_no_length_but_can_be_copied() {
    let descriptor = built(Descriptor::builder(FIELDS, 8).strong([LEFT]));
    assert_eq!(descriptor.instantiate_array(0), Err(ArrayError::FixedSize));
    let [original, child] = [(); 2].map(|()| Node(descriptor.instantiate().unwrap()));
    original.write(LEFT, Some(&child));
    original.fill(NUMBER, 8, 7);
    let mut copy = original.clone();
    assert_eq!((copy.length(), copy.resize(0)), (0, Err(ArrayError::FixedSize)));
    copy.make_unique().unwrap();
    assert_eq!((copy.count(), original.count(), child.count()), (1, 1, 3));
    assert_eq!(copy.read(0, FIELDS), original.read(0, FIELDS));
}

#[test]
fn growing_by_one_moves_rarely_and_shrinking_gives_memory_back() {
    let (mut text, mut moves) = (array(bytes(), 0), 0);
    for length in 1..=LARGE {
        let before = text.0;
        text.resize(length).unwrap();
        assert_eq!(text.read(length - 1, 2), [0, 0]);
        text.fill(length - 1, 1, length as u8);
        moves += usize::from(text.0 != before);
    }
    assert!(moves <= LARGE.ilog2() as usize, "{moves} moves");
    assert_eq!(text.read(0, LARGE), Vec::from_iter((1..=LARGE).map(|it| it as u8)));
    let to_and_fro = || [LARGE / 2, LARGE].into_iter().for_each(|it| text.resize(it).unwrap());
    assert_eq!(allocations_in(to_and_fro), 0);
    assert_eq!(text.read(LARGE / 2, LARGE / 2), vec![0; LARGE / 2]);

    let (before, mut large) = (large_blocks(), array(bytes(), LARGE));
    large.resize(10).unwrap();
    assert_eq!(large_blocks(), before);
}

#[test]
fn weak_counts_lose_an_array_that_moves_and_keep_one_that_is_copied() {
    let (descriptor, slot) = (bytes(), RawWeakSlot::<Described>::empty());
    for is_shared in [false, true] {
        let mut text = array(descriptor, LARGE);
        text.fill(0, LARGE, 1);
        let sharer = is_shared.then(|| text.clone());
        // SAFETY: the slot takes the new weak count, and gives it up.
        unsafe {
            raw::increment_weak::<Described>(text.0);
            slot.store(Some(text.0));
            text.make_unique().unwrap();
            assert_eq!(slot.upgrade().map(Node), sharer);
            slot.store(None);
        }
        assert_eq!((text.weak_count(), text.read(0, LARGE)), (0, vec![1; LARGE]));
    }
}

#[test]
fn an_array_with_a_finalizer_moves_but_is_never_copied() {
    let class = Class::new(FIELDS, |_| ());
    let witness = class.descriptor;
    let descriptor = built(rows().finalizer(move |_| drop(Node(witness.instantiate().unwrap()))));
    let mut node = array(descriptor, LARGE / FIELDS);
    let (sharer, before) = (node.clone(), large_blocks());
    assert_eq!(node.make_unique(), Err(ArrayError::NotCopyable));
    assert_eq!(node.resize(1), Err(ArrayError::NotCopyable));
    assert_eq!((&node, node.count(), large_blocks()), (&sharer, 2, before));
    drop(sharer);
    [LARGE, 0, 5].into_iter().for_each(|length| node.resize(length).unwrap());
    assert_eq!(class.finalized(), 0);
    drop(node);
    assert_eq!(class.finalized(), 1);
}

#[test]
fn a_panic_in_what_is_cut_off_leaves_the_array_resized() {
    let class = Class::new(FIELDS, |_| blow_up());
    for (round, length) in [90, 1].into_iter().enumerate() {
        let mut node = array(built(rows()), 100);
        [95, 100].into_iter().for_each(|row| node.store(row * FIELDS + LEFT, class.node()));
        expect_blow_up(|| node.resize(length));
        assert_eq!((node.length(), class.finalized()), (length, 2 * round + 2));
        node.resize(100).unwrap();
        assert_eq!(node.load(100 * FIELDS + LEFT), None);
    }
}

/// What a field points at.
#[derive(Clone, Copy, PartialEq, Default)]
enum Target {
    #[default]
    Null,
    Holder,
    Leaf(usize),
}

#[derive(Clone, Copy, Default)]
struct Row {
    fields: [Target; 3],
    number: u8,
}

#[test]
fn random_changes_to_shared_arrays_match_vectors() {
    const OFFSETS: [usize; 3] = [LEFT, RIGHT, WEAK];
    let (class, descriptor) = (Class::new(FIELDS, |_| ()), built(rows()));
    let leaves = [class.node(), class.node(), class.node()];
    let mut rng = fastrand::Rng::with_seed(14);
    let mut variables = vec![(array(descriptor, 0), vec![Row::default()]); 3];
    for _ in 0..if cfg!(miri) { 100 } else { 5_000 } {
        let other = variables[rng.usize(0..3)].clone();
        let variable = &mut variables[rng.usize(0..3)];
        let action = rng.usize(0..8);
        if action == 0 {
            *variable = other;
        } else {
            drop(other);
        }
        let (node, model) = variable;
        if action == 1 {
            let length = [rng.usize(0..4), rng.usize(0..50), model.len()][rng.usize(0..3)];
            node.resize(length).unwrap();
            model.resize(length + 1, Row::default());
        } else if action > 1 {
            node.make_unique().unwrap();
            let (row, field) = (rng.usize(0..model.len()), rng.usize(0..3));
            let leaf = rng.usize(0..3);
            let (target, value) = [
                (Target::Null, None),
                (Target::Holder, Some(&*node)),
                (Target::Leaf(leaf), Some(&leaves[leaf])),
            ][rng.usize(0..3)];
            node.write(row * FIELDS + OFFSETS[field], value);
            model[row].fields[field] = target;
            model[row].number = rng.u8(..);
            node.fill(row * FIELDS + NUMBER, 8, model[row].number);
        }

        let mut counts = [(1, 0); 3];
        for (index, (node, model)) in variables.iter().enumerate() {
            let sharers = variables.iter().filter(|it| it.0 == *node).count();
            assert_eq!(
                (node.length() + 1, node.count(), node.weak_count()),
                (model.len(), sharers, 0)
            );
            if variables[..index].iter().any(|it| it.0 == *node) {
                continue;
            }
            for (start, row) in (0..).step_by(FIELDS).zip(model) {
                assert_eq!(node.read(start + NUMBER, 8), [row.number; 8]);
                for (offset, target) in OFFSETS.into_iter().zip(row.fields) {
                    let expected = match target {
                        Target::Null => None,
                        Target::Holder => Some(node.0),
                        Target::Leaf(leaf) => {
                            counts[leaf].0 += usize::from(offset != WEAK);
                            counts[leaf].1 += usize::from(offset == WEAK);
                            Some(leaves[leaf].0)
                        }
                    };
                    assert_eq!(node.strong(start + offset).address(), expected);
                }
            }
        }
        assert_eq!(leaves.each_ref().map(|leaf| (leaf.count(), leaf.weak_count())), counts);
    }
    drop(variables);
    assert!(leaves.iter().all(|leaf| (leaf.count(), leaf.weak_count()) == (1, 0)));
}

#[test]
fn a_copy_may_race_with_writes_to_the_elements() {
    const ROUNDS: usize = if cfg!(miri) { 20 } else { 5_000 };
    let class = Class::new(FIELDS, |_| ());
    let shared = array(built(rows()), 2);
    shared.store(FIELDS + LEFT, class.node());
    thread::scope(|threads| {
        threads.spawn(|| {
            for _ in 0..ROUNDS {
                let fresh = class.node();
                shared.write(2 * FIELDS + WEAK, Some(&fresh));
                shared.store(FIELDS + LEFT, fresh);
            }
        });
        for _ in 0..ROUNDS {
            let mut copy = shared.clone();
            copy.make_unique().unwrap();
            assert!(copy.load(FIELDS + LEFT).unwrap().count() >= 2);
        }
    });
    drop(shared);
    assert_eq!(class.finalized(), ROUNDS + 1);
}

#[test]
fn any_length_and_depth_dies_on_a_small_stack() {
    on_small_stack(|| {
        let (class, descriptor) = (Class::new(FIELDS, |_| ()), built(rows()));
        for (depth, length) in [(1, 100_000), (50_000, 2), (300, 300)] {
            let before = class.finalized();
            let mut nest = array(descriptor, 0);
            for level in 0..depth {
                let outer = array(descriptor, length);
                (1..=length).for_each(|row| outer.store(row * FIELDS + LEFT, class.node()));
                outer.store((1 + level % length) * FIELDS + RIGHT, nest);
                nest = outer;
            }
            nest.resize(length / 2).unwrap();
            drop(nest);
            assert_eq!(class.finalized() - before, depth * length);
        }
    });
}
