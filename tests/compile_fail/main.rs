//! Programs that must not compile, each with a twin that must.
//!
//! `«good|bad»` marks where the twins differ. A case names the error codes that may reject it, so
//! the compiler's wording does not matter. The compiler only checks, against the built library.

#[cfg(feature = "cycles")]
mod cycles;
mod support;

use support::{MOVED, STILL_BORROWED, TOO_SHORT, UNMET_BOUND, rejected};

#[test]
fn only_scoped_constructors_take_values_that_borrow() {
    let constructors = [
        "Ref::new(it)",
        "Ref::try_new(it)",
        "Ref::pin(it)",
        "Ref::new_cyclic(|_| it)",
        "Ref::<&u8>::from(it)",
        "Ref::<&u8>::from(Box::new(it))",
        "Ref::<[_]>::from([it])",
        "Ref::<[_]>::from(vec![it])",
        "Ref::<[_]>::from(&[it][..])",
        "Ref::<[_]>::from_iter([it])",
        "Ref::try_from_iter([it])",
        "Ref::from_header_and_iter(it, [0])",
        "Ref::try_from_header_and_iter(0, [it])",
        "new_dyn!(it => dyn Debug + '_)",
        "new_cyclic_dyn!(|_, _| it => dyn Debug + '_)",
        "Activation::enter().alloc(it)",
        "Ref::get_mut(&mut Ref::<&u8>::new_uninit()).unwrap().write(it)",
        "Ref::get_mut(&mut Ref::<[&u8]>::new_zeroed_slice(1)).unwrap()[0].write(it)",
        "*Ref::make_mut(&mut Ref::<Option<&u8>>::default()) = Some(it)",
    ];
    let case = |make| format!("let local = 1_u8; let it = «&1_u8|&local»; {make}");
    rejected(TOO_SHORT, constructors.map(case));
    rejected(
        TOO_SHORT,
        [
            "let local = 1; Ref::«new_scoped|new»(&local)",
            "let local = 1; Ref::<&u8>::«from_box_scoped|from»(Box::new(&local))",
        ],
    );
}

#[test]
fn a_scoped_object_does_not_outlive_what_it_borrows() {
    rejected(
        TOO_SHORT,
        ["«let local; let it;|let it; let local;» local = 1; it = Ref::new_scoped(&local)"],
    );
}

#[test]
fn handles_are_invariant_so_no_borrow_gets_into_a_static_value() {
    rejected(
        TOO_SHORT,
        ["let local = 1; let mut it: Ref<&u8> = Ref::«new_scoped|new»(&0);
          *Ref::get_mut(&mut it).unwrap() = &local"],
    );
    let handles =
        ["Ref<_>", "Weak<_>", "Borrowed<'h, _>", "Entry<'h, _>", "Slot<_>", "WeakSlot<_>"];
    let case = |handle: &str| {
        let (long, short) = (handle.replace('_', "&'static u8"), handle.replace('_', "&'a u8"));
        format!(
            "fn pair<'h, 'a>(_: {short}, _: &'a u8) {{}}
             fn shorten<'h>(it: {long}) {{ let local = 1; pair(it, «&1|&local») }}"
        )
    };
    rejected(TOO_SHORT, handles.map(case));
}

#[test]
fn slots_need_values_that_are_thread_safe_and_static() {
    rejected(
        UNMET_BOUND,
        [
            "Slot::<«u8|Cell<u8>»>::empty()",
            "Slot::<«u8|Stays»>::empty()",
            "WeakSlot::<«u8|Cell<u8>»>::empty()",
            "WeakSlot::<«u8|Stays»>::empty()",
        ],
    );
    rejected(
        TOO_SHORT,
        [
            "let local = 1; Slot::<&u8>::new(Ref::new_scoped(«&1|&local»))",
            "let local = 1; WeakSlot::<&u8>::new(Ref::downgrade(&Ref::new_scoped(«&1|&local»)))",
        ],
    );
}

#[test]
fn handles_cross_threads_only_if_their_values_are_send_and_sync() {
    let mut cases = Vec::new();
    for handle in ["Ref<", "Weak<", "Borrowed<'_, "] {
        for (bound, value) in
            [("send", "Cell<u8>"), ("send", "Stays"), ("sync", "Cell<u8>"), ("sync", "Stays")]
        {
            cases.push(format!("{bound}::<{handle}«u8|{value}»>>()"));
        }
    }
    rejected(UNMET_BOUND, cases);
}

#[test]
fn guards_activations_and_entries_stay_on_their_thread() {
    let case = |bound| {
        ["Guard", "Activation<'_>", "Entry<'_, u8>"]
            .map(|it| format!("{bound}::<«Slot<u8>|{it}»>()"))
    };
    rejected(UNMET_BOUND, ["send", "sync"].into_iter().flat_map(case));
}

#[test]
fn a_peek_outlives_neither_its_guard_nor_its_slot() {
    let ends =
        ["drop(guard)", "guard.repin()", "drop(slot)", "slot.set(None)", "slot.into_inner()"];
    let case = |end| {
        format!(
            "let (mut slot, mut guard) = (Slot::new(Ref::new(1)), pin());
             let seen = slot.peek(&guard).unwrap();
             let value = «*|»Borrowed::get(seen); {end}; drop(value)"
        )
    };
    rejected(STILL_BORROWED, ends.map(case));
}

#[test]
fn a_borrowed_handle_does_not_outlive_its_lender() {
    rejected(
        STILL_BORROWED,
        [
            "let it = Ref::new(1); let lent = «Borrowed::to_ref|»(Ref::borrowed(&it)); drop(it); drop(lent)",
            "let mut it = Ref::new(1); let lent = «*|»Ref::borrowed(&it); Ref::get_mut(&mut it); drop(lent)",
            "let act = Activation::enter(); let held = «*|»act.alloc(1); drop(act); drop(held)",
            "let act = Activation::enter(); let entry = «Entry::into_ref|»(act.track(Ref::new(1)));
             drop(act); drop(entry)",
            "let act = Activation::enter(); let entry = act.track(Ref::new(1));
             let value = «|&»*entry; Entry::release(entry); drop(value)",
        ],
    );
    rejected(
        TOO_SHORT,
        [
            "let mut out = None; activation(|act| out = Some(«Borrowed::to_ref|»(act.alloc(1))))",
            "activation(|outer| { let mut out = None; outer.scope(|child| out = Some(«outer|child».alloc(1))); })",
        ],
    );
}

#[test]
fn a_clean_up_list_does_not_outlive_what_its_entries_borrow() {
    rejected(
        TOO_SHORT,
        [
            "let outer = 1; activation(|act| { let inner = 1; act.hold(Ref::new_scoped(&«outer|inner»)); })",
            "activation(|act| { let inner = 1; act.defer(«move|» || drop(&inner)); })",
            "let early = 1; let act = Activation::enter(); let late = 1;
             act.defer(|| drop(&«early|late»))",
            "let act = Activation::enter(); let held = «Borrowed::to_ref|»(act.alloc(1));
             act.defer(move || drop(held))",
        ],
    );
}

#[test]
fn an_entry_is_released_once() {
    rejected(
        MOVED,
        [
            "activation(|act| { let it = act.track(Ref::new(1)); «|Entry::release(it);» Entry::release(it) })",
        ],
    );
}

#[test]
fn new_dyn_only_unsizes_and_lends_no_unsafety() {
    rejected(
        &["E0308"],
        [
            "new_dyn!([1_u8] => [«u8|u64»])",
            "new_dyn!(«[1_u8]|vec![1_u8]» => [u8])",
            "new_cyclic_dyn!(|_, _| [1_u8] => [«u8|u64»])",
        ],
    );
    rejected(
        &["E0133"],
        [
            "unsafe fn risky() {} fn safe() {} new_dyn!(«safe|risky»() => dyn Debug)",
            "unsafe fn risky() {} fn safe() {} new_cyclic_dyn!(|_, _| «safe|risky»() => dyn Debug)",
        ],
    );
}

/// The manual lists these. Each twin is the same code with `Arc`.
#[test]
fn what_compiles_only_with_arc() {
    let case = |code| {
        format!("use «std::sync::{{Arc as P, Weak as W}}|tallyrc::{{Ref as P, Weak as W}}»; {code}")
    };
    let coercions = [
        "let _: P<dyn Debug> = P::new(1)",
        "let _: P<[u8]> = P::new([1])",
        "let _: W<dyn Debug> = W::<u8>::new()",
        "let _: std::pin::Pin<P<dyn Debug>> = P::pin(1)",
        #[cfg(tallyrc_recent_arc)]
        "fn upcast(it: P<dyn std::error::Error>) -> P<dyn Debug> { it }",
        "fn forget_send(it: P<dyn Debug + Send>) -> P<dyn Debug> { it }",
    ];
    rejected(&["E0308"], coercions.map(case));
    rejected(&["E0307", "E0658"], [case("struct S; impl S { fn method(self: P<Self>) {} }")]);
    let waker = "struct S; impl std::task::Wake for S { fn wake(self: std::sync::Arc<Self>) {} }
                 std::task::Waker::from(P::new(S))";
    rejected(UNMET_BOUND, [case(waker)]);
    rejected(&["E0310"], [case("fn share<T>(it: T) -> P<T> { P::new(it) }")]);
    let shorten = "fn shorten<'a>(it: P<dyn Debug>) -> P<dyn Debug + 'a> { it }";
    rejected(&["none"], [case("fn shorten<'a>(it: P<&'static u8>) -> P<&'a u8> { it }")]);
    rejected(&["none"], [case(shorten)]);
}

#[test]
fn a_foreign_word_keeps_the_type_whose_callbacks_count_it() {
    let case = "
        use strategy::{ForeignObject, ForeignWord};
        type Sub = for<'a> fn(&'a u8);
        type Super = fn(&'static u8);
        fn convert<W>(word: ForeignWord<(W, Sub)>) -> ForeignWord<(W, «Sub|Super»)>
        where (W, Sub): ForeignObject, (W, Super): ForeignObject { word }
    ";
    rejected(&["E0308"], [case]);
}

#[test]
fn a_box_keeps_its_context_and_views_to_itself() {
    let escapes = "fields::Runtime::new().with_context(fields::LanguageId::COMMON, |cx| {
        cx.read(fields::FieldRef::NULL)«.map(drop)|»
    })";
    rejected(&["none"], [escapes]);
    let types = ["Context", "Bytes", "BytesMut"];
    let case = |(check, name)| format!("{check}::<fields::«Field|{name}<'static>»>()");
    rejected(UNMET_BOUND, types.iter().flat_map(|name| [("send", name), ("sync", name)]).map(case));
}
