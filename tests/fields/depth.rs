//! How much stack long chains of fields, and of boxes, take.

use std::hint::black_box;
use std::ptr::NonNull;
use std::sync::Arc;

use tallyrc::fields::{EmaManager, FieldRef, LmaManager, Object};

use crate::*;

/// Far more than the stack has room for, and too few to upset the tests that count table entries.
const LINKS: usize = if cfg!(miri) { 50 } else { 4000 };

/// Holds the rest of a chain, in each way that a field can be held.
enum Link {
    Field { _rest: Field },
    Record { _rest: Record },
    Kept(FieldRef),
    End,
}

impl Drop for Link {
    fn drop(&mut self) {
        if let Self::Kept(rest) = self {
            rest.release().unwrap();
        }
    }
}

/// Links that a language counts with `Arc`, which has no depth guard of its own.
struct Links;

// SAFETY: the objects are `Arc<Link>`s, and the counts are theirs.
unsafe impl LmaManager for Links {
    unsafe fn incref(&self, _: TypeId, data: NonNull<u8>) {
        // SAFETY: the caller holds a count.
        unsafe { Arc::increment_strong_count(data.cast::<Link>().as_ptr()) };
    }
    unsafe fn decref(&self, _: TypeId, data: NonNull<u8>) {
        // SAFETY: the caller gives up a count.
        unsafe { Arc::decrement_strong_count(data.cast::<Link>().as_ptr()) };
    }
    unsafe fn copy(&self, _: TypeId, _: NonNull<u8>) -> Option<NonNull<u8>> {
        None
    }
    unsafe fn testref(&self, _: TypeId, _: NonNull<u8>) -> bool {
        false
    }
    unsafe fn getsize(&self, _: TypeId, _: NonNull<u8>) -> usize {
        0
    }
}

// SAFETY: each object is a boxed link of its own.
unsafe impl EmaManager for Links {
    fn alloc(&self, _: TypeId, size: usize) -> Option<Object> {
        (size == 1)
            .then(|| Object { data: NonNull::from(Box::leak(Box::new(Link::End))).cast(), size })
    }
    unsafe fn free(&self, _: TypeId, object: Object) {
        // SAFETY: the caller gives it up.
        drop(unsafe { Box::from_raw(object.data.cast::<Link>().as_ptr()) });
    }
    unsafe fn copy(&self, _: TypeId, _: Object) -> Option<NonNull<u8>> {
        None
    }
}

#[test]
fn a_long_chain_of_managed_fields_is_freed_on_a_small_stack() {
    const EMA: TypeId = TypeId(4);
    const LMA: TypeId = TypeId(5);
    let mut builder = Runtime::builder();
    let language = builder.register_language("links", ()).unwrap();
    builder.register_ema_type(language, EMA, "ema", Links).unwrap();
    builder.register_lma_type(language, LMA, "lma", Links).unwrap();
    let runtime = builder.start();

    let holders: [fn(Field) -> Link; 3] = [
        |_rest| Link::Field { _rest },
        |rest| Link::Record { _rest: Record::from([rest.clone().into(), rest.into()]) },
        |rest| Link::Kept(FieldRef::keep(rest).unwrap()),
    ];
    for (ty, hold) in [EMA, LMA].into_iter().flat_map(|ty| holders.map(|hold| (ty, hold))) {
        // SAFETY: an EMA object is a link that nothing shares yet, and an LMA one has a new count.
        let link = |cx: &Context<'_>, rest| unsafe {
            if ty == LMA {
                let data = Arc::into_raw(Arc::new(hold(rest))).cast_mut();
                return cx.take(cx.wrap(LMA, NonNull::new(data).unwrap().cast())?);
            }
            let field = cx.take(cx.new_field(1, EMA)?)?;
            *field.data().cast().as_mut() = hold(rest);
            Ok(field)
        };
        let chain = runtime.with_context(language, |cx| {
            (0..LINKS).try_fold(text(&runtime, "end"), |rest, _| link(cx, rest))
        });
        assert_eq!(live(&runtime), LINKS + 1);
        let small = std::thread::Builder::new().stack_size(64 << 10);
        small.spawn(move || drop(chain)).unwrap().join().unwrap();
        assert_eq!(live(&runtime), 0);
    }
}

#[test]
#[cfg(all(target_arch = "x86_64", not(any(miri, tallyrc_asan))))]
fn a_nested_box_takes_little_stack() {
    /// The address of a frame beneath `depth` boxes.
    fn beneath(entity: &BoxFn, input: Record, depth: usize, routed: bool) -> usize {
        let mut address = 0;
        if depth == 0 {
            return black_box(&raw const address).addr();
        }
        let mut sink = |output| {
            address = beneath(entity, output, depth - 1, routed);
            Ok(())
        };
        match routed {
            true => entity.run_routed(None, input, |_, output| sink(output)).unwrap(),
            false => entity.run(input, sink).unwrap(),
        }
        address
    }
    let limit = if cfg!(debug_assertions) { 6000 } else { 850 };
    let runtime = Runtime::new();
    for (width, routed) in [(1, false), (1, true), (3, false), (100, true)] {
        let labels = vec!["x"; width].join(",");
        let entity =
            test_box(&runtime, &format!("{{{labels}}} -> {{{labels}}}"), |cx, args| cx.out(args));
        let input = || (0..width).map(|_| text(&runtime, "x").into()).collect();
        let [shallow, deep] = [10, 20].map(|depth| beneath(&entity, input(), depth, routed));
        let each = (shallow - deep) / 10;
        assert!(each < limit, "{each} bytes a box, with {width} values");
    }
}
