//! Output variants and binding tags.

use std::cell::Cell;

use tallyrc::fields::{Dispatcher, Signature};

use crate::*;

#[test]
fn signatures_have_variants_and_binding_tags() {
    let signature: Signature = "( a,<# b> )->(<T>)|{<F>} | () |(c, <#d>)".parse().unwrap();
    assert_eq!(signature.to_string(), "{a, <#b>} -> {<T>} | {<F>} | {} | {c, <#d>}");
    assert_eq!(signature.to_string().parse().as_ref(), Ok(&signature));
    assert_eq!(signature.variants().map(<[_]>::len).collect::<Vec<_>>(), [1, 1, 0, 2]);
    assert_eq!(signature.variants().next(), Some(signature.outputs()));
    let labels = [&signature.inputs()[0], &signature.inputs()[1], &signature.outputs()[0]];
    assert_eq!(
        labels.map(|label| (label.name(), label.is_tag(), label.is_binding())),
        [("a", false, false), ("b", true, true), ("T", true, false)]
    );
    let bad = [
        ("{a} -> {b} |", 12),
        ("{a} -> | {b}", 7),
        ("{a} | {b} -> {c}", 4),
        ("{a} -> {b} {c}", 11),
        ("(a} -> {}", 2),
        ("{#a} -> {}", 1),
        ("{<#>} -> {}", 3),
        ("{<##a>} -> {}", 3),
    ];
    for (signature, at) in bad {
        assert_eq!(signature.parse::<Signature>(), Err(Error::BadSignature(at)), "{signature}");
    }
}

/// The variant and the length of each output.
fn route(
    entity: &BoxFn,
    dispatcher: Option<&dyn Dispatcher>,
    input: Record,
) -> Vec<(usize, usize)> {
    let mut seen = Vec::new();
    let outcome = entity.run_routed(dispatcher, input, |outlet, record| {
        seen.push((outlet.variant(), record.len()));
        Ok(())
    });
    outcome.map(|()| seen).unwrap()
}

#[test]
fn the_host_learns_each_records_variant_and_an_override_of_out_sees_them_all() {
    struct Counting(Cell<usize>);
    // SAFETY: every call is the standard one.
    unsafe impl Dispatcher for Counting {
        fn out(&self, cx: &Context<'_>, args: &[Arg]) -> Result<(), Error> {
            cx.out(args).inspect(|()| self.0.set(self.0.get() + 1))
        }
    }
    let runtime = Runtime::new();
    let entity = test_box(&runtime, "{x, <#b>} -> {<T>} | {<F>} | {x, <#b>} | {}", |cx, args| {
        for misfit in [cx.out(&args[1..]), cx.out_variant(1, args), cx.out_variant(4, &[])] {
            assert_eq!(misfit, Err(Error::SignatureMismatch));
        }
        cx.out_variant(1, &args[1..])?;
        cx.out_variant(0, &args[1..])?;
        cx.out_variant(3, &[])?;
        cx.out_variant(2, args)
    });
    let counting = Counting(Cell::new(0));
    for dispatcher in [None, Some(&counting as &dyn Dispatcher)] {
        let input = Record::from([text(&runtime, "x").into(), 7.into()]);
        assert_eq!(route(&entity, dispatcher, input), [(1, 1), (0, 1), (3, 0), (2, 2)]);
    }
    assert_eq!((counting.0.get(), live(&runtime)), (4, 0));
}

#[test]
fn a_lone_variant_may_be_named_or_not() {
    let entity =
        test_box(&Runtime::new(), "{} -> {}", |cx, _| cx.out(&[]).and(cx.out_variant(0, &[])));
    assert_eq!(route(&entity, None, Record::new()), [(0, 0); 2]);
}

#[test]
fn a_network_routes_by_variant() {
    let runtime = Runtime::new();
    let step = test_box(&runtime, "(<n>, <r>) -> (<n>, <r>) | (<r>, <#stop>)", |cx, args| {
        match (args[0].tag()?, args[1].tag()?) {
            (0, product) => cx.out_variant(1, &[product.into(), 1.into()]),
            (n, product) => cx.out_variant(0, &[(n - 1).into(), (n * product).into()]),
        }
    });
    let mut streams = [vec![Record::from([10.into(), 1.into()])], Vec::new()];
    while let Some(input) = streams[0].pop() {
        let sent = step.run_routed(None, input, |outlet, record| {
            streams[outlet.variant()].push(record);
            Ok(())
        });
        sent.unwrap();
    }
    assert_eq!((streams[1].len(), streams[1][0][0].tag()), (1, Ok(3_628_800)));
}
