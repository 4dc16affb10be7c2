//! A splay tree, and lists of its nodes.
//!
//! The links live in the nodes, so the only allocations that an event ever needs are those made
//! by the thread that schedules it, where a failure can be reported. No operation recurses.

use std::cmp::Ordering;

use crate::{AllocError, Ref};

const LESS: usize = 0;
const MORE: usize = 1;

pub(super) type Link<K, V> = Option<Ref<Node<K, V>>>;

/// Never shared: each node has one `Ref`, which moves between lists and trees.
pub(super) struct Node<K, V> {
    pub(super) key: K,
    pub(super) value: V,
    /// A list goes on at `MORE`.
    children: [Link<K, V>; 2],
}

impl<K: 'static, V: 'static> Node<K, V> {
    pub(super) fn try_new(key: K, value: V) -> Result<Ref<Self>, AllocError> {
        Ref::try_new(Self { key, value, children: [None, None] })
    }
}

impl<K, V> Node<K, V> {
    /// The next node of a list.
    pub(super) fn next(&self) -> Option<&Self> {
        self.children[MORE].as_deref()
    }
}

#[inline(always)]
pub(super) fn edit<K, V>(node: &mut Ref<Node<K, V>>) -> &mut Node<K, V> {
    Ref::get_mut(node).expect("a node has one owner")
}

#[inline]
pub(super) fn push_front<K, V>(list: &mut Link<K, V>, mut node: Ref<Node<K, V>>) {
    edit(&mut node).children[MORE] = list.take();
    *list = Some(node);
}

#[inline]
pub(super) fn pop_front<K, V>(list: &mut Link<K, V>) -> Link<K, V> {
    let mut node = list.take()?;
    *list = edit(&mut node).children[MORE].take();
    Some(node)
}

/// Makes a list of the nodes that `next` gives, in that order.
#[inline]
pub(super) fn list_of<K, V>(mut next: impl FnMut() -> Link<K, V>) -> Link<K, V> {
    let mut list = None;
    let mut end = &mut list;
    while let Some(node) = next() {
        end = &mut edit(end.insert(node)).children[MORE];
    }
    list
}

/// Brings to the root the node with `key`, or else one of the two between which it would go.
#[inline(always)]
fn splay<K: Ord, V>(root: &mut Link<K, V>, key: &K) {
    let leads_on = |top: &Node<K, V>| match key.cmp(&top.key) {
        Ordering::Less => top.children[LESS].is_some(),
        Ordering::Equal => false,
        Ordering::Greater => top.children[MORE].is_some(),
    };
    if root.as_deref().is_some_and(leads_on) {
        descend(root, key);
    }
}

#[inline(never)]
fn descend<K: Ord, V>(root: &mut Link<K, V>, key: &K) {
    let Some(mut top) = root.take() else { return };
    // What has been passed on the way down, and where each of those two trees grows.
    let (mut less, mut more) = (None, None);
    let (mut less_end, mut more_end) = (&mut less, &mut more);
    while *key != top.key {
        let way = key.cmp(&top.key);
        let (ahead, behind) = if way.is_lt() { (LESS, MORE) } else { (MORE, LESS) };
        let Some(mut next) = edit(&mut top).children[ahead].take() else { break };
        if key.cmp(&next.key) == way {
            // Two steps the same way: a rotation halves the path.
            edit(&mut top).children[ahead] = edit(&mut next).children[behind].take();
            edit(&mut next).children[behind] = Some(top);
            top = next;
            let Some(further) = edit(&mut top).children[ahead].take() else { break };
            next = further;
        }
        if ahead == LESS {
            more_end = &mut edit(more_end.insert(top)).children[LESS];
        } else {
            less_end = &mut edit(less_end.insert(top)).children[MORE];
        }
        top = next;
    }
    let children = &mut edit(&mut top).children;
    (*less_end, *more_end) = (children[LESS].take(), children[MORE].take());
    *children = [less, more];
    *root = Some(top);
}

/// Nodes with distinct keys. Each operation takes amortized logarithmic time.
pub(super) struct Tree<K, V>(Link<K, V>);

impl<K: Ord + Copy, V> Tree<K, V> {
    pub(super) fn new() -> Self {
        Self(None)
    }

    /// Adds a node that is in no list, under a key that is not in use.
    pub(super) fn insert(&mut self, key: K, mut node: Ref<Node<K, V>>) {
        splay(&mut self.0, &key);
        let new = edit(&mut node);
        new.key = key;
        if let Some(mut old) = self.0.take() {
            let (near, far) = if old.key < key { (LESS, MORE) } else { (MORE, LESS) };
            new.children[far] = edit(&mut old).children[far].take();
            new.children[near] = Some(old);
        }
        self.0 = Some(node);
    }

    pub(super) fn remove(&mut self, key: K) -> Link<K, V> {
        splay(&mut self.0, &key);
        let mut node = self.0.take_if(|root| root.key == key)?;
        let [mut less, mut more] = std::mem::take(&mut edit(&mut node).children);
        splay(&mut less, &key);
        if let Some(greatest) = &mut less {
            edit(greatest).children[MORE] = more.take();
        }
        self.0 = less.or(more);
        Some(node)
    }

    pub(super) fn get_mut(&mut self, key: K) -> Option<&mut V> {
        splay(&mut self.0, &key);
        self.0.as_mut().filter(|root| root.key == key).map(|root| &mut edit(root).value)
    }

    /// The least key, given one that is no greater than any.
    pub(super) fn first(&mut self, bottom: K) -> Option<K> {
        splay(&mut self.0, &bottom);
        self.0.as_ref().map(|root| root.key)
    }

    /// Removes the least node if its key is `wanted`. `bottom` is as for [`first`](Self::first).
    pub(super) fn pop_first_if(&mut self, bottom: K, wanted: impl FnOnce(K) -> bool) -> Link<K, V> {
        splay(&mut self.0, &bottom);
        let mut node = self.0.take_if(|root| wanted(root.key))?;
        self.0 = edit(&mut node).children[MORE].take();
        Some(node)
    }

    /// The greatest key that is at most `limit`.
    pub(super) fn last_up_to(&mut self, limit: K) -> Option<K> {
        splay(&mut self.0, &limit);
        let root = edit(self.0.as_mut()?);
        if root.key <= limit {
            return Some(root.key);
        }
        splay(&mut root.children[LESS], &limit);
        root.children[LESS].as_ref().map(|node| node.key)
    }
}
