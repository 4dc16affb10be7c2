//! Trees of small nodes: built and dropped whole, or updated by path copying.

use std::cmp::Ordering;

use super::family::Family;
use crate::harness::{Load, Sample, race, repeat};

struct Pair<F: Family>(Option<[F::Ptr<Pair<F>>; 2]>);

fn grow<F: Family>(depth: usize) -> F::Ptr<Pair<F>> {
    F::new(Pair((depth > 0).then(|| [grow::<F>(depth - 1), grow::<F>(depth - 1)])))
}

fn nodes<F: Family>(tree: &Pair<F>) -> u64 {
    tree.0.as_ref().map_or(1, |[left, right]| 1 + nodes::<F>(left) + nodes::<F>(right))
}

/// The binary-trees benchmark to depth `size`, timed per node.
///
/// One tree of that depth stays alive while trees of depths 4, 6 and so on up to it are built,
/// walked and dropped: `count` of the deepest, and four times as many at each step down.
pub fn binary_trees<F: Family>(load: Load) -> Sample {
    let depths = || (4..=load.size).step_by(2);
    let trees = |depth: usize| load.count << (load.size - depth);
    let size = |depth: usize| (2u64 << depth) - 1;
    let total = size(load.size) + depths().map(|depth| trees(depth) * size(depth)).sum::<u64>();
    race(load.threads, total, &|lane| {
        let counted = lane.time(|| {
            let long_lived = grow::<F>(load.size);
            let churn = |depth| repeat(trees(depth), |_| nodes::<F>(&grow::<F>(depth)));
            depths().map(churn).sum::<u64>() + nodes::<F>(&long_lived)
        });
        assert_eq!(counted, total);
        counted
    })
}

type Link<F> = Option<<F as Family>::Ptr<Node<F>>>;

struct Node<F: Family> {
    key: u32,
    value: u32,
    left: Link<F>,
    right: Link<F>,
}

fn insert<F: Family>(tree: &Link<F>, key: u32, value: u32) -> Link<F> {
    let Some(node) = tree else {
        return Some(F::new(Node { key, value, left: None, right: None }));
    };
    let (value, left, right) = match key.cmp(&node.key) {
        Ordering::Less => (node.value, insert::<F>(&node.left, key, value), node.right.clone()),
        Ordering::Greater => (node.value, node.left.clone(), insert::<F>(&node.right, key, value)),
        Ordering::Equal => (value, node.left.clone(), node.right.clone()),
    };
    Some(F::new(Node { key: node.key, value, left, right }))
}

fn digest<F: Family>(tree: &Link<F>) -> u64 {
    tree.as_ref().map_or(0, |node| {
        u64::from(node.key ^ node.value) + digest::<F>(&node.left) + digest::<F>(&node.right)
    })
}

/// Inserts into a persistent search tree of `size` keys, dropping each old version.
pub fn path_copy<F: Family>(load: Load) -> Sample {
    race(load.threads, load.count, &|lane| {
        let mut random = fastrand::Rng::with_seed(1);
        let mut keys: Vec<u32> = (0..load.size as u32).collect();
        random.shuffle(&mut keys);
        let mut tree = keys.iter().fold(None, |tree, &key| insert::<F>(&tree, key, 0));
        lane.time(|| {
            repeat(load.count, |step| {
                tree = insert::<F>(&tree, random.u32(..load.size as u32), step as u32);
                0
            })
        });
        digest::<F>(&tree)
    })
}
