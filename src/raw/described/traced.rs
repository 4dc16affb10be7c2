//! Described objects, as the cycle collector sees them.

use std::ops::ControlFlow;

use super::death::Described;
use super::descriptor::{Descriptor, Object, Sort};
use super::walk::Walk;
use crate::cycles::Tracer;
use crate::cycles::counting;
use crate::cycles::object::shape::Shape;
use crate::cycles::object::state::Snapshot;
use crate::cycles::object::words;
use crate::raw::kind::Managed;

static SHAPE: Shape = counting::shape::<Managed<Described>>(trace);

/// Replaces the header of a new object.
///
/// # Safety
///
/// The object is the caller's, and of this type, which is traced.
#[inline]
pub(super) unsafe fn initialise(object: Object, descriptor: &Descriptor) {
    // SAFETY: the caller's promise.
    unsafe { SHAPE.initialise(object, Snapshot::described(descriptor.parts.finalizer.is_some())) };
}

unsafe fn trace(object: Object, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
    // SAFETY: a scan keeps the object. Each strong field is a slot of its own, and comes up once.
    unsafe {
        let holder = Some(words::Object::at(object));
        let mut fields = Walk::whole(object).fields(Sort::Strong);
        fields.try_for_each(|field| tracer.0.slot(field.cast().as_ref(), holder))
    }
}
