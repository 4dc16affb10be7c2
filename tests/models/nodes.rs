//! Described objects with a field of each sort, behind handles.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use tallyrc::raw::{self, ArrayError, Described, Descriptor, RawSlot, RawWeakSlot};

pub const LEFT: usize = 0;
pub const RIGHT: usize = 8;
pub const WEAK: usize = 16;
pub const REFERENT: usize = 24;
/// The size of those four. Arrays repeat their sorts.
pub const FIELDS: usize = 32;

/// An owned count on a described object.
#[derive(Debug, PartialEq)]
pub struct Node(pub NonNull<u8>);

// SAFETY: a node is nothing but atomic fields.
unsafe impl Send for Node {}
// SAFETY: as above.
unsafe impl Sync for Node {}

pub struct Class {
    pub descriptor: &'static Descriptor,
    pub finalized: &'static AtomicUsize,
}

/// Gives `value` a static lifetime without upsetting a leak checker.
pub fn keep<T: Sync + 'static>(value: T) -> &'static T {
    static KEPT: std::sync::Mutex<Vec<&(dyn Sync + 'static)>> = std::sync::Mutex::new(Vec::new());
    let value = &*Box::leak(Box::new(value));
    KEPT.lock().unwrap().push(value);
    value
}

impl Class {
    pub fn new(size: usize, finalizer: impl Fn(&Node) + Send + Sync + 'static) -> Self {
        let finalized = keep(AtomicUsize::new(0));
        let builder = Descriptor::builder(size, 8)
            .strong([LEFT, RIGHT])
            .weak([WEAK])
            .referent(REFERENT)
            .finalizer(move |object| {
                finalized.fetch_add(1, SeqCst);
                finalizer(&std::mem::ManuallyDrop::new(Node(object)));
            });
        Self { descriptor: keep(builder.build().unwrap()), finalized }
    }

    pub fn node(&self) -> Node {
        Node(self.descriptor.instantiate().unwrap())
    }

    pub fn finalized(&self) -> usize {
        self.finalized.load(SeqCst)
    }
}

impl Node {
    pub fn strong(&self, offset: usize) -> &RawSlot<Described> {
        // SAFETY: callers pass the offset of a strong field.
        unsafe { RawSlot::from_ptr(self.0.add(offset).cast()) }
    }

    pub fn weak(&self, offset: usize) -> &RawWeakSlot<Described> {
        // SAFETY: callers pass the offset of a weak field.
        unsafe { RawWeakSlot::from_ptr(self.0.add(offset).cast()) }
    }

    pub fn into_raw(self) -> NonNull<u8> {
        std::mem::ManuallyDrop::new(self).0
    }

    pub fn count(&self) -> usize {
        // SAFETY: the node is alive.
        unsafe { raw::strong_count::<Described>(self.0) }
    }

    pub fn weak_count(&self) -> usize {
        // SAFETY: the node is alive.
        unsafe { raw::weak_count::<Described>(self.0) }
    }

    pub fn make_unique(&mut self) -> Result<(), ArrayError> {
        // SAFETY: the node owns a count.
        unsafe { Described::make_unique(&mut self.0) }
    }

    pub fn load(&self, offset: usize) -> Option<Node> {
        self.strong(offset).load().map(Node)
    }

    pub fn upgrade(&self, offset: usize) -> Option<Node> {
        self.weak(offset).upgrade().map(Node)
    }

    pub fn write(&self, offset: usize, value: Option<&Node>) {
        let value = value.map(|node| node.0);
        // SAFETY: both nodes are alive, and the field is of the right sort.
        unsafe {
            match offset % FIELDS {
                LEFT | RIGHT => Described::write_field(self.0, self.strong(offset), value),
                _ => Described::write_weak_field(self.0, self.weak(offset), value),
            }
        }
    }

    pub fn store(&self, offset: usize, value: Node) {
        // SAFETY: as in `write`, and `value` gives up its count.
        unsafe { Described::store_field(self.0, self.strong(offset), Some(value.into_raw())) }
    }

    pub fn exchange(&self, offset: usize, value: Option<Node>) -> Option<Node> {
        let value = value.map(Node::into_raw);
        // SAFETY: as in `store`.
        unsafe { Described::exchange_field(self.0, self.strong(offset), value) }.map(Node)
    }
}

impl Clone for Node {
    fn clone(&self) -> Self {
        // SAFETY: the node has a count.
        unsafe { raw::increment::<Described>(self.0) };
        Self(self.0)
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        // SAFETY: the node owns this count.
        unsafe { Described::release(self.0) }
    }
}
