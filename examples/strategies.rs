//! One generic container under five lifetime strategies: counted, weak, manual, foreign and our own.

use std::convert::Infallible;
use std::error::Error;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;

use tallyrc::strategy::{Counted, Foreign, ForeignObject, Handle, Manual, Strategy, WeakCounted};

struct Document(&'static str);

impl Drop for Document {
    fn drop(&mut self) {
        println!("  {} is destroyed", self.0);
    }
}

/// Generic over its strategy, and counted unless told otherwise.
struct Editor<S: Strategy<Document> = Counted> {
    open: Handle<Document, S>,
}

fn edit<S: Strategy<Document>>(document: &Handle<Document, S>) {
    let mut editor = Editor { open: Handle::null() };
    editor.open.assign(document);
    if let Some(open) = editor.open.get() {
        println!("editing {}", open.0);
    }
}

// SAFETY: `Arc`, standing in for COM or GObject, keeps a counted document in place and is
// thread-safe.
unsafe impl ForeignObject for Document {
    type Args = &'static str;
    type Error = Infallible;

    fn create(title: &'static str) -> Result<NonNull<Self>, Infallible> {
        let object = Arc::into_raw(Arc::new(Document(title)));
        Ok(NonNull::new(object.cast_mut()).expect("an Arc is never null"))
    }

    unsafe fn add_ref(object: NonNull<Self>) {
        println!("  AddRef");
        // SAFETY: the object is alive and came from `create`.
        unsafe { Arc::increment_strong_count(object.as_ptr()) }
    }

    unsafe fn release(object: NonNull<Self>) {
        println!("  Release");
        // SAFETY: the caller owns a reference.
        unsafe { Arc::decrement_strong_count(object.as_ptr()) }
    }
}

/// A strategy of our own, which counts without atomics.
enum OneThread {}

impl Strategy<Document> for OneThread {
    type Word = Option<Rc<Document>>;
    type Args = &'static str;
    type Error = Infallible;
    type View<'a> = &'a Document;

    fn create(title: &'static str) -> Result<Self::Word, Infallible> {
        Ok(Some(Document(title).into()))
    }

    fn init() -> Self::Word {
        None
    }

    fn copy(source: &Self::Word) -> Self::Word {
        source.clone()
    }

    fn get(word: &Self::Word) -> Option<&Document> {
        word.as_deref()
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let counted = Handle::<_, Counted>::new(Document("the counted document"))?;
    let weak = counted.convert::<WeakCounted>();
    edit(&counted);
    edit(&weak);
    drop(counted);
    println!("  the weak handle is now null: {}", weak.is_null());

    edit::<Foreign>(&Handle::new("the foreign document")?);
    edit::<OneThread>(&Handle::new("the one-thread document")?);

    let mut manual = Handle::<_, Manual>::new(Document("the manual document"))?;
    edit(&manual);
    println!("  still alive after the editor has gone");
    // SAFETY: the editor's copy of the handle is gone.
    unsafe { manual.free() };
    Ok(())
}
