//! The cycle collector's handles, guards and macros.

use crate::support::{STILL_BORROWED, TOO_SHORT, UNMET_BOUND, rejected, rejected_saying};

/// `Opaque<T>` is `Trace` whatever `T` is, so a case that uses it fails only by another bound.
const PRELUDE: &str = "
    use std::sync::{Mutex, RwLock};
    use tallyrc::cycles::*;
    #[derive(Trace, Debug, Default)]
    struct Opaque<T>(#[trace(skip)] T);
    #[derive(Debug, Default)]
    struct Untraced;
";

/// Errors from macros, and some about lifetimes, have no code.
const NO_CODE: &[&str] = &["none"];
const CANNOT_BE_TRACED: &str = "cannot be traced by the cycle collector";

fn in_scope(cases: impl IntoIterator<Item: AsRef<str>>) -> impl Iterator<Item = String> {
    cases.into_iter().map(|case| format!("{PRELUDE} {}", case.as_ref()))
}

/// Each way to put the value `it` in a new object.
fn constructing(it: &str) -> impl Iterator<Item = String> {
    let constructors = [
        "Gc::new(it)",
        "Gc::with_finalizer(it, |_| ())",
        "let _: Gc<_> = From::from(it)",
        "gc_dyn!(it => dyn Debug)",
        "gc_dyn!(it => dyn Debug, |_| ())",
    ];
    in_scope(constructors.map(|make| format!("let local = 1_u8; let it = {it}; {make}")))
}

#[test]
fn a_value_is_send_and_sync() {
    rejected(UNMET_BOUND, constructing("Opaque(None::<«u8|Cell<u8>»>)"));
    rejected(UNMET_BOUND, constructing("Opaque(None::<«u8|Stays»>)"));
    let defaults =
        ["Cell<u8>", "Stays"].map(|it| format!("Gc::<Opaque<Option<«u8|{it}»>>>::default()"));
    rejected(UNMET_BOUND, in_scope(defaults));
}

#[test]
fn a_value_borrows_nothing() {
    rejected(TOO_SHORT, constructing("Opaque(«&1_u8|&local»)"));
}

#[test]
fn a_value_can_be_traced() {
    rejected(UNMET_BOUND, constructing("«Opaque|»(Untraced)"));
    let cases = ["Gc::new(«Opaque|»(Untraced))", "gc_dyn!(«Opaque|»(Untraced) => dyn Debug)"];
    rejected_saying(CANNOT_BE_TRACED, UNMET_BOUND, in_scope(cases));
}

#[test]
fn a_finalizer_keeps_no_reference_to_its_value() {
    let case = "static KEPT: Mutex<Option<&u8>> = Mutex::new(None);
                Gc::with_finalizer(1_u8, |value| *KEPT.lock().unwrap() = Some(«&1|value»))";
    rejected(TOO_SHORT, in_scope([case]));
}

#[test]
fn a_reference_outlives_neither_its_handle_nor_its_guard() {
    let cases = [
        "let it = Gc::new(1); let value = «*|»Gc::try_get(&it).unwrap(); drop(it); drop(value)",
        "let it = Gc::new(1); let value = «|&»*it; drop(it); drop(value)",
        "let it = GcCell::new(1); let guard = it.read(); let value = «|&»*guard; drop(guard); drop(value)",
        "let it = GcCell::new(1); let mut guard = it.write();
         let value = «|&mut» *guard; drop(guard); drop(value)",
    ];
    rejected(STILL_BORROWED, in_scope(cases));
}

#[test]
fn a_guard_outlives_neither_its_cell_nor_the_handle_to_that() {
    let ends = [
        ("GcCell::new(1)", "drop(it)"),
        ("GcCell::new(1)", "it.get_mut()"),
        ("GcCell::new(1)", "it.into_inner()"),
        ("Gc::new(GcCell::new(1))", "drop(it)"),
    ];
    let cases = |lock| {
        ends.map(|(make, end)| {
            format!("let mut it = {make}; let guard = «*|»it.{lock}(); {end}; drop(guard)")
        })
    };
    rejected(STILL_BORROWED, in_scope(["read", "write"].into_iter().flat_map(cases)));
}

#[test]
fn a_read_guard_moves_no_edge() {
    rejected(&["E0596"], in_scope(["GcCell::new(Some(Gc::new(1))).«write|read»().take()"]));
}

#[test]
fn guards_stay_on_their_thread_and_a_cell_is_shared_as_a_lock_is() {
    let cases = [
        "send::<«GcCell<u8>|GcReadGuard<'_, u8>»>()",
        "send::<«GcCell<u8>|GcWriteGuard<'_, u8>»>()",
        "sync::<GcReadGuard<'_, «u8|Cell<u8>»>>()",
        "sync::<GcWriteGuard<'_, «u8|Cell<u8>»>>()",
        "send::<GcCell<«Cell<u8>|Stays»>>()",
        "sync::<GcCell<«u8|Cell<u8>»>>()",
        "sync::<GcCell<«u8|Stays»>>()",
    ];
    rejected(UNMET_BOUND, in_scope(cases));
}

#[test]
fn handles_cells_and_write_guards_are_invariant() {
    let types = ["Gc<_>", "GcWeak<_>", "GcSlot<_>", "GcCell<_>", "GcWriteGuard<'h, _>"];
    let case = |name: &str| {
        let (long, short) = (name.replace('_', "&'static u8"), name.replace('_', "&'a u8"));
        format!(
            "fn pair<'h, 'a>(_: {short}, _: &'a u8) {{}}
             fn shorten<'h>(it: {long}) {{ let local = 1; pair(it, «&1|&local») }}"
        )
    };
    rejected(TOO_SHORT, in_scope(types.map(case)));
}

#[test]
fn nothing_is_traced_whose_edges_could_move_unseen() {
    let fields = [
        "Mutex<Gc<u8>>",
        "RwLock<Gc<u8>>",
        "Cell<Option<Gc<u8>>>",
        "std::cell::RefCell<Gc<u8>>",
        "Vec<Mutex<Gc<u8>>>",
        "GcCell<Mutex<Gc<u8>>>",
    ];
    let case = |field| format!("#[derive(Trace)] struct Node(«#[trace(skip)]|» {field});");
    rejected_saying("use a `GcCell`", UNMET_BOUND, in_scope(fields.map(case)));
}

#[test]
fn each_field_is_traced_or_skipped() {
    let cases = [
        "#[derive(Trace)] struct Node { «#[trace(skip)]|» field: Untraced }",
        "#[derive(Trace)] enum Node { Leaf, Other(«#[trace(skip)]|» Untraced) }",
        "#[derive(Trace)] enum Node { Leaf, «#[trace(skip)]|» Other { field: Untraced } }",
        "#[derive(Trace)] struct Node<T>(«#[trace(skip)]|» Vec<T>); Gc::new(Node(vec![Untraced]))",
    ];
    rejected_saying("mark the field `#[trace(skip)]`", UNMET_BOUND, in_scope(cases));
}

#[test]
fn the_derive_takes_no_union_and_no_packed_edge() {
    let union = "#[derive(Trace)] «struct|union» Either { number: u32, other: f32 }";
    rejected_saying("cannot be derived for a union", NO_CODE, in_scope([union]));
    let packed = "#[derive(Trace)] #[repr(«C|C, packed»)] struct Node(u8, Gc<u8>);";
    rejected(&["E0793"], in_scope([packed]));
}

#[test]
fn an_unknown_or_misplaced_attribute_is_explained() {
    let derived = |item| format!("#[derive(Trace)] {item}");
    let on_parts = [
        "struct Node(#[trace(«skip|ignore»)] u8);",
        "struct Node(#[trace(«skip|skip, ignore»)] u8);",
        "struct Node(#[trace(«skip|crate = tallyrc»)] u8);",
        "enum Node { #[trace(«skip|ignore»)] Leaf }",
        "enum Node { #[trace(skip)] Other(#[trace(«skip|ignore»)] u8) }",
    ];
    rejected_saying("can only be `#[trace(skip)]`", NO_CODE, in_scope(on_parts.map(derived)));
    let on_types = [
        "#[trace(«crate = tallyrc|skip»)] struct Node(u8);",
        "#[trace(«crate|krate» = tallyrc)] enum Node { Leaf }",
    ];
    rejected_saying("`skip` goes on its fields", NO_CODE, in_scope(on_types.map(derived)));
    let malformed = [
        "struct Node(#[trace«(skip)|»] u8);",
        "struct Node(#[trace(skip«| = false»)] u8);",
        "#[trace(crate = «tallyrc|\"tallyrc\"»)] struct Node(u8);",
    ];
    rejected(NO_CODE, in_scope(malformed.map(derived)));
}

#[test]
fn only_unsafe_code_implements_trace_by_hand() {
    let case = "«unsafe|» impl Trace for Untraced {
        fn trace(&self, _: &mut Tracer<'_>) -> std::ops::ControlFlow<()> { todo!() }
    }";
    rejected(&["E0200"], in_scope([case]));
}

#[test]
fn gc_dyn_only_unsizes() {
    let lacking = "gc_dyn!(«1_u8|Opaque(1_u8)» => dyn std::fmt::Display)";
    rejected(UNMET_BOUND, in_scope([lacking]));
    let cases = [
        "gc_dyn!([1_u8] => [«u8|u64»])",
        "gc_dyn!(«[1_u8]|vec![1_u8]» => [u8])",
        "gc_dyn!(1_u8 => dyn Debug, (|_| ()) as fn(&Gc<«u8|u64»>))",
    ];
    rejected(&["E0308"], in_scope(cases));
}

#[test]
fn gc_dyn_lends_no_unsafety() {
    let uses = [
        "gc_dyn!(«safe|risky»() => dyn Debug)",
        "gc_dyn!(«safe|risky»() => dyn Debug, |_| ())",
        "gc_dyn!(() => dyn Debug, |_| «safe|risky»())",
        "gc_dyn!(() => dyn Debug, { «safe|risky»(); |_| () })",
    ];
    let case = |code| format!("unsafe fn risky() {{}} fn safe() {{}} {code}");
    rejected(&["E0133"], in_scope(uses.map(case)));
}
