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

    /// The index of a held object that was claimed just before or after `source`, as linked objects often
    /// are. It needs no look at the object, and has been watched since before the caller read its address.
    #[inline(always)]
    fn neighbour(&self, source: usize, target: NonNull<u8>) -> Option<usize> {
        let is_at = |&at: &usize| {
            self.vertices.get(at).is_some_and(|it| it.node.object.address() == target)
        };
        [source + 1, source.wrapping_sub(1)].into_iter().find(is_at)
    }

    /// Records an edge that stays where it is meanwhile.
    #[inline(always)]
    pub(super) fn record_edge(&mut self, source: usize, target: Object) {
        let index = self.neighbour(source, target.address());
        if let Some(index) = index.or_else(|| self.watch_edge(source, target)) {
            self.add_edge(index);
        }
    }

    #[inline(never)]
    fn watch_edge(&mut self, source: usize, target: Object) -> Option<usize> {
        self.watch(source, target)
    }

    /// Records the edge in a slot.
    ///
    /// # Safety
    /// As for [`Walk::slot`](crate::cycles::object::trace::Walk::slot).
    #[inline(always)]
    pub(super) unsafe fn record_slot(
        &mut self,
        source: usize,
        word: &Word,
        holder: Option<Object>,
    ) {
        let is_edge = |&target: &NonNull<u8>| holder.map(Object::address) != Some(target);
        let Some(earlier) = word.read().object().filter(is_edge) else { return };
        let index = self.neighbour(source, earlier);
        // SAFETY: the caller's promise.
        let watch = || unsafe { self.watch_slot(source, word, earlier, holder.is_some()) };
        if let Some(index) = index.or_else(watch) {
            self.add_edge(index);
        }
    }

    /// The index of the object that a slot held `earlier`, if it still does once that is watched (C2).
    #[inline(never)]
    unsafe fn watch_slot(
        &mut self,
        source: usize,
        word: &Word,
        earlier: NonNull<u8>,
        is_described: bool,
    ) -> Option<usize> {
        hazard::with(|hazard| {
            // SAFETY: the hazard keeps the block of an object that is still in the word. Only the
            // state of a described object is read until it shows that the object is traced.
            let target = unsafe { Object::at(word.name(hazard, earlier).still(earlier)?) };
            if is_described && !State::from(target.word().peek()).is_traced() {
                return None;
            }
            self.watch(source, target).filter(|_| word.read().still(earlier).is_some())
        })
    }
}
