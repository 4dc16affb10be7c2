//! Chains whose links are released by a strategy or a port.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::ptr::NonNull;
use std::rc::Rc;

use bytemuck::Zeroable;
use tallyrc::strategy::{Foreign, ForeignObject, Handle, Manual, Strategy};
use tallyrc::tokens::{Array, Port};

use crate::support::{blow_up, expect_blow_up, on_small_stack};

/// Runs a closure when it is dropped. All zeros is one that does nothing.
struct Link(Option<Box<Box<dyn FnOnce()>>>);

// SAFETY: all zeros is `None`.
unsafe impl Zeroable for Link {}

impl Drop for Link {
    fn drop(&mut self) {
        if let Some(action) = self.0.take() {
            action();
        }
    }
}

// SAFETY: `Rc` keeps a link in place while it is counted, and a link is not `Send`.
unsafe impl ForeignObject for Link {
    type Args = Self;
    type Error = ();

    fn create(link: Self) -> Result<NonNull<Self>, ()> {
        NonNull::new(Rc::into_raw(Rc::new(link)).cast_mut()).ok_or(())
    }

    unsafe fn add_ref(object: NonNull<Self>) {
        // SAFETY: the caller's promise.
        unsafe { Rc::increment_strong_count(object.as_ptr()) }
    }

    unsafe fn release(object: NonNull<Self>) {
        // SAFETY: the caller's promise.
        unsafe { Rc::decrement_strong_count(object.as_ptr()) }
    }
}

/// A user's strategy, whose Assign does not go through its Release.
enum Own {}

impl Strategy<Link> for Own {
    type Word = Option<Rc<Link>>;
    type Args = Link;
    type Error = Infallible;
    type View<'a> = &'a Link;

    fn create(link: Link) -> Result<Self::Word, Infallible> {
        Ok(Some(link.into()))
    }

    fn init() -> Self::Word {
        None
    }

    fn copy(source: &Self::Word) -> Self::Word {
        source.clone()
    }

    fn assign(dest: &mut Self::Word, source: &Self::Word) {
        dest.clone_from(source);
    }

    fn get(word: &Self::Word) -> Option<&Link> {
        word.as_deref()
    }
}

/// Takes a link into its keeping, and returns what lets go of it.
type Keeper = fn(Link) -> Box<dyn FnOnce()>;

const KEEPERS: [(&str, Keeper); 6] = [
    ("foreign", |link| {
        let handle = Handle::<_, Foreign>::new(link).unwrap();
        Box::new(move || drop::<[Handle<Link, Foreign>; 2]>([handle.clone(), handle]))
    }),
    ("manual", |link| {
        let mut handle = Handle::<_, Manual>::new(link).unwrap();
        // SAFETY: it is never copied.
        Box::new(move || unsafe { handle.free() })
    }),
    ("own release", |link| {
        let Ok(mut handle) = Handle::<_, Own>::new(link);
        Box::new(move || {
            handle.release();
            assert!(handle.is_null());
        })
    }),
    ("own assign", |link| {
        let Ok(mut handle) = Handle::<_, Own>::new(link);
        Box::new(move || {
            let Ok(other) = Handle::new(Link(None));
            handle.assign(&other);
            assert!(std::ptr::eq(handle.get().unwrap(), other.get().unwrap()));
        })
    }),
    ("set", |link| {
        let mut port = Port::new(1);
        port.set(link);
        Box::new(move || {
            port.set(Link(None));
            assert!(port.get().unwrap().0.is_none());
        })
    }),
    ("new_array", |link| {
        let mut port = Port::<Array<Link>>::new(1);
        port.new_array(1).unwrap()[0] = link;
        Box::new(move || {
            assert!(port.new_array(1).unwrap()[0].0.is_none());
        })
    }),
];

/// Returns what releases a chain. Each link releases the rest, and then calls `after` with the
/// length of that.
fn chain(
    keeper: Keeper,
    length: usize,
    after: impl Fn(usize) + Clone + 'static,
) -> Box<dyn FnOnce()> {
    (0..length).fold(Box::new(|| ()), |rest, index| {
        let after = after.clone();
        keeper(Link(Some(Box::new(Box::new(move || {
            rest();
            after(index);
        })))))
    })
}

#[test]
fn long_chains_fit_a_small_stack_and_a_panic_skips_no_link() {
    const LENGTH: usize = if cfg!(miri) { 20 } else { 20_000 };
    for (name, keeper) in KEEPERS {
        on_small_stack(move || {
            let dead = Rc::new(Cell::new(0));
            let count = dead.clone();
            let release = chain(keeper, LENGTH, move |index| {
                count.set(count.get() + 1);
                if index == LENGTH / 2 {
                    blow_up();
                }
            });
            expect_blow_up(release);
            // The links that the panic unwound through did not get to count.
            assert!(dead.get() > LENGTH - 100 || cfg!(miri), "{name}: {} died", dead.get());
            assert_eq!(Rc::strong_count(&dead), 1, "{name}");
        });
    }
}

#[test]
fn with_stack_to_spare_each_release_is_over_when_it_returns() {
    for (name, keeper) in KEEPERS {
        let order = Rc::new(RefCell::new(Vec::new()));
        let log = order.clone();
        chain(keeper, 200, move |index| log.borrow_mut().push(index))();
        assert!(order.take().into_iter().eq(0..200), "{name}");
    }
}

#[test]
fn long_chains_fit_a_stack_whose_end_is_unknown() {
    for (name, keeper) in KEEPERS.into_iter().filter(|_| !cfg!(miri)) {
        let dead = Rc::new(Cell::new(0));
        let count = dead.clone();
        stacker::grow(64 << 10, chain(keeper, 5_000, move |_| count.set(count.get() + 1)));
        assert_eq!(dead.get(), 5_000, "{name}");
    }
}
