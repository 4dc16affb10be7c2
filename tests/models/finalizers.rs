//! Finalizers that count their own object, and counts that escape from them.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::thread;

use tallyrc::raw::{self, ArrayError, Described, Descriptor, RawSlot};
use tallyrc::{activation, settle};

use crate::nodes::{Class, FIELDS, LEFT, Node, RIGHT, WEAK, keep};
use crate::support::{LARGE, blow_up, expect_blow_up, large_blocks, on_small_stack};

fn plain() -> Node {
    Node(
        keep(Descriptor::builder(FIELDS, 8).strong([LEFT, RIGHT]).weak([WEAK]).build().unwrap())
            .instantiate()
            .unwrap(),
    )
}

fn mark_hot(node: &Node) {
    // SAFETY: the node has a count.
    unsafe { raw::mark_hot::<Described>(node.0) };
}

/// A class whose finalizer does `also`, and leaves a count in the list.
fn escaping(size: usize, also: fn(&Node)) -> (Class, &'static Mutex<Vec<Node>>) {
    let escaped = keep(Mutex::new(Vec::new()));
    let class = Class::new(size, move |this| {
        escaped.lock().unwrap().push(this.clone());
        also(this);
    });
    (class, escaped)
}

#[test]
fn every_passing_use_of_this_leaves_one_prompt_death() {
    let uses: [fn(&Node); 7] = [
        |this| drop([this.clone(), this.clone()]),
        |this| plain().write(LEFT, Some(this)),
        |this| plain().write(WEAK, Some(this)),
        |this| {
            this.write(RIGHT, Some(this));
            this.write(WEAK, Some(this));
            assert_eq!((this.load(RIGHT).as_ref(), this.upgrade(WEAK)), (Some(this), None));
        },
        |this| {
            let holder = plain();
            holder.write(LEFT, Some(this));
            assert_eq!(holder.load(LEFT), holder.exchange(LEFT, None));
        },
        |this| {
            mark_hot(this);
            activation(|_| drop([this.clone(), this.clone()]));
        },
        |this| thread::scope(|threads| _ = threads.spawn(|| drop(this.clone()))),
    ];
    for (index, use_this) in uses.into_iter().enumerate() {
        for (is_watched, is_hot, was_in_a_slot) in
            (0..8).map(|it| (it & 1 != 0, it & 2 != 0, it & 4 != 0))
        {
            let (class, holder, child) = (Class::new(FIELDS, use_this), plain(), plain());
            let node = class.node();
            node.write(LEFT, Some(&child));
            holder.write(WEAK, is_watched.then_some(&node));
            holder.write(LEFT, was_in_a_slot.then_some(&node));
            holder.write(LEFT, None);
            if is_hot {
                mark_hot(&node);
            }
            activation(|_| {
                drop(node);
                assert_eq!((class.finalized(), child.count()), (1, 1), "use {index}");
            });
            assert_eq!(holder.upgrade(WEAK), None);
        }
    }
}

#[test]
fn an_escaped_count_keeps_the_fields_and_the_block_but_not_the_life() {
    let ((class, escaped), child) = (escaping(LARGE, |_| ()), plain());
    let before = large_blocks();
    let node = class.node();
    node.write(LEFT, Some(&child));
    drop(node);
    let mut node = escaped.lock().unwrap().pop().unwrap();
    assert_eq!((class.finalized(), child.count(), large_blocks()), (1, 2, before + 1));
    assert_eq!((node.count(), node.weak_count()), (0, 0));
    // SAFETY: the node has a count.
    assert!(unsafe {
        !raw::is_unique::<Described>(node.0) && !raw::try_increment::<Described>(node.0)
    });
    assert_eq!(node.make_unique(), Err(ArrayError::NotCopyable));
    assert_eq!(node.load(LEFT).as_ref(), Some(&child));
    drop([node.clone(), node]);
    assert_eq!((class.finalized(), child.count(), large_blocks()), (1, 1, before));
}

#[test]
fn weak_counts_from_before_during_and_after_never_upgrade() {
    for escapes in [false, true] {
        let [before, during, after] = [(); 3].map(|()| keep(plain()));
        let blocks = large_blocks();
        let class = Class::new(LARGE, move |this| {
            during.write(WEAK, Some(this));
            during.write(LEFT, escapes.then_some(this));
            assert_eq!((before.upgrade(WEAK), during.upgrade(WEAK)), (None, None));
            assert_eq!((this.count(), this.weak_count()), (0, 2));
        });
        before.write(WEAK, Some(&class.node()));
        let node = during.load(LEFT);
        assert_eq!(node.is_some(), escapes);
        after.write(WEAK, node.as_ref());
        for is_held in [true, false] {
            during.write(LEFT, node.as_ref().filter(|_| is_held));
            assert!([before, during, after].iter().all(|it| it.upgrade(WEAK).is_none()));
        }
        drop(node);
        assert_eq!((class.finalized(), large_blocks()), (1, blocks + 1));
    }
}

#[test]
fn an_escaped_object_never_parks_so_it_ends_promptly() {
    let ((class, escaped), child, holder) = (escaping(FIELDS, mark_hot), plain(), plain());
    let node = class.node();
    node.write(LEFT, Some(&child));
    holder.write(WEAK, Some(&node));
    mark_hot(&node);
    activation(|_| {
        let other = node.clone();
        drop(node);
        thread::spawn(move || drop(other)).join().unwrap();
        assert_eq!(class.finalized(), 0, "one count is parked here");
        settle();
        holder.store(LEFT, escaped.lock().unwrap().pop().unwrap());
        (0..5).for_each(|_| drop(holder.load(LEFT).unwrap()));
        assert_eq!(holder.upgrade(WEAK), None);
        thread::scope(|threads| _ = threads.spawn(|| holder.write(LEFT, None)));
        assert_eq!((class.finalized(), child.count()), (1, 1));
    });
}

#[test]
fn an_object_that_was_spread_escapes_to_threads_that_count_it() {
    let ((class, escaped), child) = (escaping(FIELDS, |_| ()), plain());
    let node = class.node();
    node.write(LEFT, Some(&child));
    // SAFETY: the node has a count, and its header comes just before it.
    let is_spread = |node: &Node| unsafe {
        format!("{:?}", node.0.cast::<raw::Header>().sub(1).as_ref()).contains("spread: true")
    };
    let take_turns = |node: &Node| {
        let count = || (0..2_000).for_each(|_| drop(node.clone()));
        for _ in 0..50 {
            count();
            thread::scope(|threads| _ = threads.spawn(count));
        }
    };
    take_turns(&node);
    assert!(is_spread(&node) || !cfg!(target_os = "linux"));
    drop(node);
    let node = escaped.lock().unwrap().pop().unwrap();
    take_turns(&node);
    assert_eq!((is_spread(&node), child.count()), (false, 2));
    drop(node);
    assert_eq!((class.finalized(), child.count()), (1, 1));
}

#[test]
fn a_finalizer_may_make_its_object_permanent() {
    let holder = keep(plain());
    let class = Class::new(FIELDS, |this| {
        // SAFETY: the finalizer borrows a count.
        unsafe { raw::make_permanent::<Described>(this.0) };
        holder.write(LEFT, Some(this));
    });
    let (node, child) = (class.node(), plain());
    node.write(LEFT, Some(&child));
    drop(node);
    drop([holder.load(LEFT).unwrap(), holder.exchange(LEFT, None).unwrap()]);
    assert_eq!((class.finalized(), child.count()), (1, 2));
}

#[test]
fn a_count_escapes_from_a_finalizer_that_panics() {
    let ((class, escaped), before) = (escaping(LARGE, |_| blow_up()), large_blocks());
    expect_blow_up(|| drop(class.node()));
    assert_eq!(large_blocks(), before + 1);
    escaped.lock().unwrap().clear();
    assert_eq!((class.finalized(), large_blocks()), (1, before));
}

#[test]
fn a_chain_whose_every_link_escapes_dies_on_a_small_stack() {
    const LINKS: usize = 50_000;
    on_small_stack(|| {
        // Deep down the holder is queued, and so outlasts the finalizer.
        let holders = Class::new(FIELDS, |_| ());
        let class = Class::new(FIELDS, move |this| holders.node().write(LEFT, Some(this)));
        let (end, mut chain) = (plain(), class.node());
        chain.write(LEFT, Some(&end));
        for _ in 1..LINKS {
            let head = class.node();
            head.store(LEFT, chain);
            chain = head;
        }
        drop(chain);
        assert_eq!((class.finalized(), end.count()), (LINKS, 1));
    });
}

#[test]
fn racing_readers_never_gain_an_object_whose_finalizer_has_begun() {
    const ROUNDS: usize = 20_000;
    /// Bytes after the fields, which say that the finalizer has begun.
    fn mark(node: &Node) -> &AtomicUsize {
        // SAFETY: the class below has room for it.
        unsafe { node.0.add(FIELDS).cast().as_ref() }
    }
    let (sender, receiver) = mpsc::channel();
    let class = Class::new(FIELDS + 8, move |this| {
        assert_eq!(mark(this).fetch_add(1, SeqCst), 0);
        sender.send(this.clone()).unwrap();
    });
    let (holder, child) = (plain(), plain());
    thread::scope(|threads| {
        let writer = threads.spawn(|| {
            for _ in 0..ROUNDS {
                let node = class.node();
                node.write(LEFT, Some(&child));
                holder.write(WEAK, Some(&node));
                holder.store(LEFT, node);
                holder.write(LEFT, None);
            }
        });
        threads.spawn(move || receiver.iter().take(ROUNDS).for_each(drop));
        while !writer.is_finished() {
            for node in [holder.load(LEFT), holder.upgrade(WEAK)].iter().flatten() {
                assert_eq!(mark(node).load(SeqCst), 0);
            }
        }
    });
    assert_eq!((class.finalized(), child.count()), (ROUNDS, 1));
}

#[test]
fn a_slot_that_finalizers_refill_is_never_seen_empty() {
    const ROUNDS: usize = 20_000;
    static SLOT: RawSlot<Described> = RawSlot::empty();
    // SAFETY: the node's count moves in.
    let put = |node: Node| unsafe { SLOT.store(Some(node.into_raw())) };
    let (class, filler) = (Class::new(FIELDS, move |this| put(this.clone())), plain());
    put(filler.clone());
    thread::scope(|threads| {
        let writer = threads.spawn(|| {
            for _ in 0..ROUNDS {
                put(class.node());
                put(filler.clone());
            }
        });
        while !writer.is_finished() {
            drop(Node(SLOT.load().unwrap()));
        }
    });
    assert_eq!(class.finalized(), ROUNDS);
}
