//! The pending events, and how requests change them. No event is dropped here.

use std::mem;

use super::request::{Action, Listing, Place, Request, RequestNode, Requests};
use super::spacing::{Spacing, SpacingPolicy};
use super::tag::Tag;
use super::tree::{Tree, edit, list_of, pop_front, push_front};
use crate::Ref;

pub(super) struct Agenda<E> {
    events: Tree<Place, Request<E>>,
    /// Those of the events that have a trigger. Each keeps its trigger, so no id is reused.
    by_trigger: Tree<Listing, ()>,
    arrivals: u64,
}

impl<E> Agenda<E> {
    pub(super) fn new() -> Self {
        Self { events: Tree::new(), by_trigger: Tree::new(), arrivals: 0 }
    }

    pub(super) fn least_tag(&mut self) -> Option<Tag> {
        self.events.first(Place::default()).map(|(tag, _)| tag)
    }

    /// Carries out a list of requests, oldest first, with the queue at `now`. Returns the nodes
    /// that are no longer wanted, in the order in which they went.
    pub(super) fn apply(&mut self, mut requests: Requests<E>, now: Tag) -> Requests<E> {
        let mut unwanted = None;
        while let Some(node) = pop_front(&mut requests) {
            let asked = match node.value.action {
                Action::After(0) => Some(now),
                Action::After(delay) => Some(Tag::new(now.time.saturating_add(delay), 0)),
                Action::At(tag) => Some(tag),
                Action::Cancel => None,
            };
            match (asked.map(|tag| tag.max(now.successor())), node.value.trigger.clone()) {
                (Some(tag), None) => self.insert(tag, node),
                (Some(tag), Some(trigger)) => {
                    if let Some(displaced) = self.space(&trigger, tag, node) {
                        push_front(&mut unwanted, displaced);
                    }
                }
                (None, trigger) => {
                    let trigger = trigger.expect("only a trigger cancels");
                    while let Some(place) = self.last_of(&trigger, u64::MAX) {
                        push_front(&mut unwanted, self.remove(place));
                    }
                    trigger.note_cancelled();
                }
            }
        }
        let mut in_order = None;
        while let Some(node) = pop_front(&mut unwanted) {
            push_front(&mut in_order, node);
        }
        in_order
    }

    /// Removes the events at `tag`, which is the least, as a list in order of arrival.
    pub(super) fn take_all_at(&mut self, tag: Tag) -> Requests<E> {
        list_of(|| {
            let node = self.events.pop_first_if(Place::default(), |place| place.0 == tag)?;
            if let Some(trigger) = &node.value.trigger {
                self.by_trigger.remove((trigger.id(), node.key));
                trigger.note_delivered(tag.time);
            }
            Some(node)
        })
    }

    /// Adds an event under its trigger's rule. Returns the node of the event that lost, if one did.
    fn space(
        &mut self,
        trigger: &Spacing,
        mut tag: Tag,
        mut node: Ref<RequestNode<E>>,
    ) -> Requests<E> {
        let mut displaced = None;
        if let Some(early) = trigger.objection_to(tag.time) {
            match (early.policy, self.last_at(trigger, early.previous)) {
                (SpacingPolicy::Drop, _) => return Some(node),
                (SpacingPolicy::Replace, Some(previous)) => {
                    let pending = self.events.get_mut(previous).expect("it is listed");
                    mem::swap(&mut pending.event, &mut edit(&mut node).value.event);
                    return Some(node);
                }
                (SpacingPolicy::Update, previous) => {
                    displaced = previous.map(|place| self.remove(place));
                }
                (SpacingPolicy::Defer | SpacingPolicy::Replace, _) => {
                    tag = Tag::new(early.earliest, 0);
                }
            }
        }
        // This goes round again only if a time has run out of microsteps.
        while let Some((taken, _)) = self.last_at(trigger, tag.time).filter(|last| last.0 >= tag) {
            tag = taken.successor();
            if tag == taken {
                break;
            }
        }
        trigger.note_queued(tag.time);
        self.insert(tag, node);
        displaced
    }

    /// The place of the trigger's last pending event at `time` or before.
    fn last_of(&mut self, trigger: &Spacing, time: u64) -> Option<Place> {
        let limit = (trigger.id(), (Tag::new(time, u64::MAX), u64::MAX));
        let (id, place) = self.by_trigger.last_up_to(limit)?;
        (id == trigger.id()).then_some(place)
    }

    /// The place of the trigger's last pending event at `time`.
    fn last_at(&mut self, trigger: &Spacing, time: u64) -> Option<Place> {
        self.last_of(trigger, time).filter(|(tag, _)| tag.time == time)
    }

    fn insert(&mut self, tag: Tag, mut node: Ref<RequestNode<E>>) {
        let place = (tag, self.arrivals);
        self.arrivals += 1;
        if let Some(id) = node.value.trigger.as_deref().map(Spacing::id) {
            let listing = edit(&mut node).value.listing.take().expect("the request brought one");
            self.by_trigger.insert((id, place), listing);
        }
        self.events.insert(place, node);
    }

    fn remove(&mut self, place: Place) -> Ref<RequestNode<E>> {
        let node = self.events.remove(place).expect("the place was just looked up");
        if let Some(trigger) = &node.value.trigger {
            self.by_trigger.remove((trigger.id(), place));
        }
        node
    }
}
