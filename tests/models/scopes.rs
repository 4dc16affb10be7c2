//! Langkit's ownership rules, on variables and loop scopes.

use std::sync::mpsc;

use tallyrc::scopes::{Var, iterate};
use tallyrc::{Borrowed, Ref, activation};

use crate::support::{Census, OnDrop, Probe, allocations_in, blow_up, expect_blow_up};

#[test]
fn arguments_are_borrowed_and_results_are_owned() {
    fn identity(argument: Borrowed<'_, u8>, expected_count: usize) -> Option<Ref<u8>> {
        activation(|scope| {
            let mut local = Var::new(scope);
            local.set(Borrowed::to_ref(argument));
            let result = local.to_ref()?;
            assert_eq!(Ref::strong_count(&result), expected_count);
            Some(result)
        })
    }
    let result = activation(|scope| {
        let mut argument = Var::new(scope);
        argument.set(Ref::new(7));
        identity(argument.borrowed()?, 3)
    });
    assert_eq!(result.as_deref(), Some(&7));
    assert_eq!(result.as_ref().map(Ref::strong_count), Some(1));
}

#[test]
fn assigning_releases_the_old_value_and_survives_self_assignment() {
    let census = Census::default();
    activation(|scope| {
        let mut var = Var::new(scope);
        assert!(var.is_null() && var.get().is_none() && var.to_ref().is_none());
        var.set(Ref::new(census.probe(1)));
        var.set(Ref::new(census.probe(2)));
        var.set(var.to_ref());
        assert_eq!((var.get().unwrap().read(), census.live()), (2, 1));
        var.set(None);
        assert!(var.is_null());
        assert_eq!(census.live(), 0);
    });
}

#[test]
fn a_scope_releases_its_variables_in_reverse_on_every_exit() {
    for exit in ["return", "error", "panic"] {
        let (log, released) = mpsc::channel();
        let value = |name| {
            let log = log.clone();
            Ref::new(OnDrop::new(move || log.send(name).unwrap()))
        };
        let property = || {
            activation(|scope| {
                Var::new(scope).set(value("first"));
                Var::new(scope).set(value("second"));
                iterate(scope, ["turn 1", "turn 2"], |turn, name| {
                    Var::new(turn).set(value(name));
                    match (name, exit) {
                        ("turn 2", "error") => return Err(()),
                        ("turn 2", "panic") => blow_up(),
                        _ => {}
                    }
                    Ok(())
                })
            })
        };
        match exit {
            "panic" => expect_blow_up(property),
            _ => assert_eq!(property().is_ok(), exit == "return"),
        }
        let order: Vec<_> = released.try_iter().collect();
        assert_eq!(order, ["turn 1", "turn 2", "second", "first"], "{exit}");
    }
}

#[test]
fn an_outer_variable_first_set_in_a_loop_outlives_the_iteration() {
    let census = Census::default();
    activation(|scope| {
        let mut latest = Var::new(scope);
        let outcome = iterate(scope, 0..1000, |turn, index| {
            turn.alloc(census.probe(index));
            latest.release();
            latest.set(Ref::new(census.probe(index)));
            turn.alloc(census.probe(index));
            if census.live() == 3 { Ok(()) } else { Err(index) }
        });
        assert_eq!(outcome, Ok(()));
        assert_eq!((latest.get().unwrap().read(), census.live()), (999, 1));
    });
    assert_eq!(census.live(), 0);
}

#[test]
fn a_panicking_release_still_updates_the_variable() {
    let census = Census::default();
    activation(|scope| {
        let mut var = Var::new(scope);
        for replacement in [None, Some(1)] {
            var.set(Ref::new(census.probe(Probe::PANICS_IN_DROP)));
            expect_blow_up(|| var.set(replacement.map(|value| Ref::new(census.probe(value)))));
            assert_eq!(var.get().map(Probe::read), replacement);
        }
    });
    assert_eq!(census.live(), 0);
}

#[test]
#[cfg_attr(feature = "bypass-bins", ignore = "each clean-up entry is then an allocation")]
fn variables_and_empty_values_allocate_nothing() {
    let empty_array = || Ref::<[u64]>::from(&[][..]);
    let churn = |rounds| {
        activation(|scope| {
            let (mut array, mut text) = (Var::new(scope), Var::<str>::new(scope));
            for _ in 0..rounds {
                array.set(empty_array());
                text.set(Ref::from(""));
                array.release();
                text.release();
            }
        })
    };
    churn(1);
    assert_eq!(allocations_in(|| churn(50_000)), 0);
    assert!(Ref::ptr_eq(&empty_array(), &empty_array()));
}

#[test]
fn a_turn_may_borrow_the_locals_of_the_enclosing_scope() {
    let closed = activation(|scope| {
        let closed = std::cell::Cell::new(0);
        let Ok(()) = iterate(scope, 0..3, |turn, _| {
            turn.defer(|| closed.set(closed.get() + 1));
            Ok::<_, std::convert::Infallible>(())
        });
        closed.get()
    });
    assert_eq!(closed, 3);
}
