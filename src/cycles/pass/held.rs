//! The objects that a pass holds, and the recording of edges between them.

use std::ptr::NonNull;

use super::graph::Graph;
use crate::cycles::object::shape::Shape;
use crate::cycles::object::state::{Claim, Duty};
use crate::cycles::object::words::{MOST_HELD, Object};
use crate::header::State;
use crate::retire::hazard;
use crate::slot::word::Word;

/// A held object. HELD keeps its block until the pass releases it.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) object: Object,
    pub(super) shape: &'static Shape,
    /// The length of the pass's list of SEEN cells after its scan.
    pub(super) cells_end: usize,
    /// The steps that its scan took.
    pub(super) cost: u32,
    /// Another pass or an upgrade got in the way, so it must be suspected again (C8).
    pub(super) is_contested: bool,
}

pub(super) type Held = Graph<Node>;

impl Held {
    #[inline(always)]
    fn claim(&mut self, object: Object, is_suspect: bool) -> Claim {
        if self.vertices.len() == MOST_HELD {
            return Claim::Taken;
        }
        let claim = object.word().claim(is_suspect);
        if claim == Claim::Won {
            // SAFETY: it has just been claimed.
            let shape = unsafe { Shape::of(object) };
            object.link().set_index(self.vertices.len());
            self.add_vertex(Node { object, shape, cells_end: 0, cost: 0, is_contested: false });
        }
        claim
    }

    /// Claims an object from a list of suspects. Returns it, still a suspect, if another pass has it.
    #[inline(always)]
    pub(super) fn claim_suspect(&mut self, suspect: Object) -> Option<Object> {
        match self.claim(suspect, true) {
            Claim::Taken => return Some(suspect),
            // SAFETY: that is the duty.
            Claim::Needless(Duty::Free) => unsafe { Shape::free(suspect) },
            Claim::Won | Claim::Needless(_) => (),
        }
        None
    }

    /// The index of an edge's target, which is then watched. `None` if it is no concern of this pass.
    #[inline(always)]
    fn watch(&mut self, source: usize, target: Object) -> Option<usize> {
        match self.claim(target, false) {
            Claim::Won => Some(self.vertices.len() - 1),
            Claim::Needless(_) => None,
            Claim::Taken => {
                let index = target.link().index();
                if self.vertices.get(index).is_some_and(|it| it.node.object == target) {
                    return Some(index);
                }
                self.vertices[source].node.is_contested = true;
                None
            }
        }
    }

    /// Records an edge that stays where it is meanwhile.
    #[inline]
    pub(super) fn record_edge(&mut self, source: usize, target: Object) {
        if let Some(target) = self.watch(source, target) {
            self.add_edge(target);
        }
    }

    /// Records the edge in a slot, if it is still there once its target is watched (C2).
    ///
    /// # Safety
    /// As for [`Walk::slot`](crate::cycles::object::trace::Walk::slot).
    #[inline]
    pub(super) unsafe fn record_slot(
        &mut self,
        source: usize,
        word: &Word,
        holder: Option<Object>,
    ) {
        let is_edge = |&target: &NonNull<u8>| holder.map(Object::address) != Some(target);
        let Some(earlier) = word.read().object().filter(is_edge) else { return };
        let watched = hazard::with(|hazard| {
            // SAFETY: the hazard keeps the block of an object that is still in the word. Only the
            // state of a described object is read until it shows that the object is traced.
            let target = unsafe { Object::at(word.name(hazard, earlier).still(earlier)?) };
            if holder.is_some() && !State::from(target.word().peek()).is_traced() {
                return None;
            }
            self.watch(source, target).filter(|_| word.read().still(earlier).is_some())
        });
        if let Some(target) = watched {
            self.add_edge(target);
        }
    }
}
