//! The node that carries an event, and a pairing heap of them.
//!
//! The links live in the nodes, so the only allocation that an event ever needs is the one made
//! by the thread that schedules it, where a failure can be reported.

use super::tag::Tag;
use crate::sync::AtomicPtr;
use crate::{AllocError, Ref};

pub(super) type Link<E> = Option<Ref<Node<E>>>;

/// Never shared: each node has one `Ref`, which moves from scheduler to queue to step.
pub(super) struct Node<E> {
    /// `None` only while the node is being made or taken apart.
    pub(super) event: Option<E>,
    /// A delay that the queue has yet to turn into `tag`.
    pub(super) delay: Option<u64>,
    pub(super) tag: Tag,
    /// Breaks ties between equal tags in order of arrival.
    arrival: u64,
    /// The node pushed before this one, while in the inbox.
    pub(super) earlier: AtomicPtr<Node<E>>,
    child: Link<E>,
    /// The next sibling in the heap, or the next node of a list.
    pub(super) next: Link<E>,
}

impl<E: 'static> Node<E> {
    pub(super) fn vacant(tag: Tag, delay: Option<u64>) -> Result<Ref<Self>, AllocError> {
        Ref::try_new(Self {
            event: None,
            delay,
            tag,
            arrival: 0,
            earlier: AtomicPtr::new(std::ptr::null_mut()),
            child: None,
            next: None,
        })
    }
}

pub(super) fn edit<E>(node: &mut Ref<Node<E>>) -> &mut Node<E> {
    Ref::get_mut(node).expect("an event's node has one owner")
}

pub(super) fn push_front<E>(list: &mut Link<E>, mut node: Ref<Node<E>>) {
    edit(&mut node).next = list.take();
    *list = Some(node);
}

fn pop_front<E>(list: &mut Link<E>) -> Link<E> {
    let mut node = list.take()?;
    *list = edit(&mut node).next.take();
    Some(node)
}

fn meld<E>(a: Ref<Node<E>>, b: Link<E>) -> Ref<Node<E>> {
    let Some(b) = b else { return a };
    let a_is_first = (a.tag, a.arrival) < (b.tag, b.arrival);
    let (mut parent, child) = if a_is_first { (a, b) } else { (b, a) };
    push_front(&mut edit(&mut parent).child, child);
    parent
}

/// Pending events, least tag first.
pub(super) struct Heap<E> {
    root: Link<E>,
    arrivals: u64,
}

impl<E> Heap<E> {
    pub(super) fn new() -> Self {
        Self { root: None, arrivals: 0 }
    }

    pub(super) fn least_tag(&self) -> Option<Tag> {
        self.root.as_ref().map(|node| node.tag)
    }

    /// Adds a list of nodes, oldest first, settling the tag of each against `now`.
    pub(super) fn extend(&mut self, mut list: Link<E>, now: Tag) {
        while let Some(mut node) = pop_front(&mut list) {
            let fields = edit(&mut node);
            let wanted = match fields.delay.take() {
                None | Some(0) => fields.tag,
                Some(delay) => Tag::new(now.time.saturating_add(delay), 0),
            };
            fields.tag = wanted.max(now.successor());
            fields.arrival = self.arrivals;
            self.arrivals += 1;
            self.root = Some(meld(node, self.root.take()));
        }
    }

    /// Removes the nodes at `tag`, which is the least, as a list in order of arrival.
    pub(super) fn take_all_at(&mut self, tag: Tag) -> Link<E> {
        let mut list = None;
        let mut end = &mut list;
        while let Some(mut node) = self.root.take_if(|node| node.tag == tag) {
            self.root = Self::merge_pairs(edit(&mut node).child.take());
            end = &mut edit(end.insert(node)).next;
        }
        list
    }

    fn merge_pairs(mut siblings: Link<E>) -> Link<E> {
        let mut pairs = None;
        while let Some(first) = pop_front(&mut siblings) {
            push_front(&mut pairs, meld(first, pop_front(&mut siblings)));
        }
        let mut root = None;
        while let Some(pair) = pop_front(&mut pairs) {
            root = Some(meld(pair, root));
        }
        root
    }
}
