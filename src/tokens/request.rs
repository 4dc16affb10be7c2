//! What a scheduler asks of the queue. The same node then carries the event to its step.

use super::spacing::Spacing;
use super::tag::Tag;
use super::tree::{Link, Node};
use crate::sync::AtomicPtr;
use crate::{AllocError, Ref};

/// An event's place in the queue: its tag, and a number that follows the order of arrival.
pub(super) type Place = (Tag, u64);

/// A trigger's id, and the place of one of its events.
pub(super) type Listing = (usize, Place);

pub(super) type RequestNode<E> = Node<Place, Request<E>>;
pub(super) type Requests<E> = Link<Place, Request<E>>;

#[derive(Clone, Copy)]
pub(super) enum Action {
    After(u64),
    At(Tag),
    /// Drop the trigger's pending events.
    Cancel,
}

pub(super) struct Request<E> {
    /// `None` in a cancellation, and while the node is being made or taken apart.
    pub(super) event: Option<E>,
    pub(super) action: Action,
    pub(super) trigger: Option<Ref<Spacing>>,
    /// The node that will list the event under its trigger.
    pub(super) listing: Link<Listing, ()>,
    /// The node pushed before this one, while in the inbox.
    pub(super) earlier: AtomicPtr<RequestNode<E>>,
}

impl<E: 'static> Request<E> {
    /// Allocates all that the request will need.
    #[inline]
    pub(super) fn vacant(
        action: Action,
        trigger: Option<&Ref<Spacing>>,
    ) -> Result<Ref<RequestNode<E>>, AllocError> {
        let is_listed = trigger.is_some() && !matches!(action, Action::Cancel);
        let listing = is_listed.then(|| Node::try_new(Listing::default(), ())).transpose()?;
        let earlier = AtomicPtr::new(std::ptr::null_mut());
        let request = Self { event: None, action, trigger: trigger.cloned(), listing, earlier };
        Node::try_new(Place::default(), request)
    }
}
