//! Objects whose type is described at run time.

use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use tallyrc::drain;
use tallyrc::raw::{Described, Descriptor, DescriptorError};

use crate::nodes::{Class, LEFT, Node, REFERENT, RIGHT, WEAK, keep};
use crate::support::{
    LARGE, blow_up, expect_blow_up, large_blocks, on_small_stack, with_memory_for,
};

#[test]
fn bad_descriptors_are_refused() {
    use DescriptorError::*;
    let new = Descriptor::builder;
    let cases = [
        (new(8, 0), BadAlignment(0)),
        (new(8, 24), BadAlignment(24)),
        (new(usize::MAX, 8), TooLarge),
        (new(isize::MAX as usize - 8, 8), TooLarge),
        (new(8, 1 << (usize::BITS - 1)), TooLarge),
        (new(0, 8).strong([0]), FieldOutOfRange(0)),
        (new(11, 8).weak([8]), FieldOutOfRange(8)),
        (new(8, 8).referent(usize::MAX), FieldOutOfRange(usize::MAX)),
        (new(16, 8).strong([0, 3]), FieldMisaligned(3)),
        (new(24, 8).strong([8, 0, 8]), FieldsOverlap(8)),
        (new(24, 8).strong([16]).weak([16]), FieldsOverlap(16)),
        (new(24, 8).weak([0]).referent(0), FieldsOverlap(0)),
        (new(isize::MAX as usize - 24, 8).elements(1), TooLarge),
        (new(8, 8).element_strong([0]), BadElementField(0)),
        (new(64, 8).elements(8).element_weak([8]), BadElementField(8)),
        (new(0, 8).elements(16).element_strong([3]), BadElementField(3)),
        (new(0, 8).elements(16).element_strong([8]).element_weak([8]), BadElementField(8)),
        (new(0, 8).elements(8).strong([0]), FieldOutOfRange(0)),
        (new(3, 8).elements(8).element_strong([0]), ElementsMisaligned),
        (new(0, 8).elements(11).element_weak([0]), ElementsMisaligned),
    ];
    for (builder, expected) in cases {
        assert_eq!(builder.build().unwrap_err(), expected);
    }
}

#[test]
fn payloads_are_aligned_and_zeroed_even_in_recycled_blocks() {
    for size in (0..130).chain([2032, 2056, 4096, LARGE]) {
        for align in [1, 8, 16, 64, 4096] {
            let descriptor = keep(Descriptor::builder(size, align).build().unwrap());
            for _ in 0..2 {
                let node = Node(descriptor.instantiate().unwrap());
                assert_eq!(node.0.addr().get() % align.max(8), 0);
                // SAFETY: the object is alive and unshared, with `size` bytes of payload.
                unsafe {
                    assert!(std::ptr::eq(Described::descriptor(node.0), descriptor));
                    let payload = std::slice::from_raw_parts_mut(node.0.as_ptr(), size);
                    assert_eq!(payload, vec![0; size]);
                    payload.fill(0xFF);
                }
            }
        }
    }
}

#[test]
fn without_a_finalizer_fields_are_still_released() {
    let class = Class::new(LARGE, |_| ());
    let bare = Descriptor::builder(LARGE, 8).strong([LEFT, RIGHT]).weak([WEAK]);
    let (bare, before) = (keep(bare.build().unwrap()), large_blocks());
    for offset in [None, Some(RIGHT), Some(WEAK)] {
        let holder = Node(bare.instantiate().unwrap());
        if let Some(offset) = offset {
            holder.write(offset, Some(&class.node()));
        }
        drop(holder);
        assert_eq!(large_blocks(), before);
    }
    assert_eq!(class.finalized(), 2);
}

#[test]
fn a_failed_allocation_is_an_error() {
    let class = Class::new(LARGE, |_| ());
    assert!(with_memory_for(0, || class.descriptor.instantiate()).is_err());
}

#[test]
fn children_are_alive_in_the_finalizer_and_released_after_it() {
    let leaves = Class::new(32, |_| ());
    let parents = Class::new(32, |parent| assert_eq!(parent.load(LEFT).unwrap().count(), 2));
    let (parent, kept) = (parents.node(), leaves.node());
    parent.store(LEFT, leaves.node());
    parent.write(RIGHT, Some(&kept));
    assert_eq!(kept.count(), 2);
    drop(parent);
    assert_eq!((parents.finalized(), leaves.finalized()), (1, 1));
    assert_eq!(kept.count(), 1);
}

#[test]
fn weak_fields_and_the_referent_keep_only_the_block() {
    let class = Class::new(LARGE, |_| ());
    for offset in [WEAK, REFERENT] {
        let (before, finalized) = (large_blocks(), class.finalized());
        let (holder, target) = (class.node(), class.node());
        holder.write(offset, Some(&target));
        assert_eq!(holder.upgrade(offset).as_ref(), Some(&target));
        drop(target);
        assert_eq!(class.finalized(), finalized + 1);
        assert_eq!((holder.upgrade(offset), large_blocks()), (None, before + 2));
        drop(holder);
        assert_eq!(large_blocks(), before);
    }
}

#[test]
fn a_field_that_points_at_its_holder_is_not_counted() {
    let class = Class::new(32, |dying| {
        assert_eq!((dying.load(LEFT), dying.upgrade(WEAK)), (None, None));
    });
    let (node, other) = (class.node(), class.node());
    node.write(WEAK, Some(&node));
    node.write(WEAK, Some(&node));
    node.write(LEFT, Some(&node));
    node.store(RIGHT, node.load(LEFT).unwrap());
    assert_eq!(node.count(), 1);

    let old = node.exchange(RIGHT, node.upgrade(WEAK)).unwrap();
    assert_eq!((&old, node.count()), (&node, 2));
    drop(old);
    node.write(RIGHT, Some(&other));
    assert_eq!((node.count(), other.count()), (1, 2));
    node.write(RIGHT, Some(&node));
    assert_eq!((node.count(), other.count(), class.finalized()), (1, 1, 0));
    drop(node);
    assert_eq!(class.finalized(), 1);
}

#[test]
fn panicking_finalizers_still_release_children_and_free_blocks() {
    let (class, before) = (Class::new(LARGE, |_| blow_up()), large_blocks());
    let root = class.node();
    root.store(LEFT, class.node());
    root.store(RIGHT, class.node());
    root.write(WEAK, root.load(LEFT).as_ref());
    expect_blow_up(|| drop(root));
    assert_eq!((class.finalized(), large_blocks()), (3, before));
}

#[test]
fn a_finalizer_may_allocate_write_fields_and_drain() {
    let leaves = Class::new(32, |_| ());
    let finalized = leaves.finalized;
    let parents = Class::new(32, move |parent| {
        parent.store(LEFT, leaves.node());
        parent.store(LEFT, leaves.node());
        drain();
    });
    drop(parents.node());
    assert_eq!(finalized.load(SeqCst), 2);
}

#[test]
fn a_long_chain_dies_on_a_small_stack() {
    on_small_stack(|| {
        let class = Class::new(32, |_| ());
        let chain = (1..200_000).fold(class.node(), |tail, _| {
            let head = class.node();
            head.store(LEFT, tail);
            head
        });
        drop(chain);
        assert_eq!(class.finalized(), 200_000);
    });
}

#[test]
fn racing_writes_and_loads_finalize_each_object_once() {
    const ROUNDS: usize = 10_000;
    let class = Class::new(32, |_| ());
    let holder = class.node();
    thread::scope(|threads| {
        for seed in 0..3 {
            let (class, holder) = (&class, &holder);
            threads.spawn(move || {
                let mut rng = fastrand::Rng::with_seed(seed);
                for _ in 0..ROUNDS {
                    let fresh = class.node();
                    let value = [None, Some(holder), Some(&fresh)][rng.usize(0..3)];
                    holder.write([LEFT, WEAK][rng.usize(0..2)], value);
                    for seen in [holder.load(LEFT), holder.upgrade(WEAK)] {
                        assert_ne!(seen.map(|node| node.count()), Some(0));
                    }
                }
            });
        }
    });
    assert_eq!(holder.count(), 1);
    drop(holder);
    assert_eq!(class.finalized(), 3 * ROUNDS + 1);
}
