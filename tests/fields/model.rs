//! Seeded random programs, checked step by step against a plain model of the rules.

use std::collections::{HashMap, HashSet};

use tallyrc::fields::{BoxFn, FieldRef};

use crate::*;

#[derive(Clone, Copy)]
struct Reference {
    field: usize,
    floating: bool,
}

#[derive(Default)]
struct Model {
    /// The contents of every field ever made.
    fields: Vec<Vec<u8>>,
    references: HashMap<FieldRef, Reference>,
    /// Every name ever issued, valid or not.
    names: Vec<FieldRef>,
    /// What the host holds.
    held: Vec<(usize, Field)>,
}

impl Model {
    fn holders(&self) -> impl Iterator<Item = usize> {
        self.references
            .values()
            .map(|reference| reference.field)
            .chain(self.held.iter().map(|held| held.0))
    }

    fn get(&self, name: FieldRef) -> Result<Reference, Error> {
        self.references.get(&name).copied().ok_or(Error::InvalidRef)
    }

    fn writable(&self, name: FieldRef) -> Result<usize, Error> {
        let field = self.get(name)?.field;
        if self.holders().filter(|&other| other == field).count() == 1 {
            Ok(field)
        } else {
            Err(Error::ReadOnly)
        }
    }

    fn issue(&mut self, name: FieldRef, field: usize, floating: bool) {
        assert!(!self.names.contains(&name), "a name was issued twice");
        self.names.push(name);
        self.references.insert(name, Reference { field, floating });
    }

    fn make(&mut self, name: FieldRef, contents: Vec<u8>) {
        self.fields.push(contents);
        self.issue(name, self.fields.len() - 1, true);
    }

    fn end_if_floating(&mut self, name: FieldRef) {
        self.references.retain(|&other, reference| other != name || !reference.floating);
    }

    fn pick(&self, random: &mut fastrand::Rng) -> FieldRef {
        let valid = self.names.iter().filter(|name| self.references.contains_key(name));
        let names: Vec<_> =
            if random.u8(..5) == 0 { self.names.iter().collect() } else { valid.collect() };
        random.choice(names).copied().unwrap_or(FieldRef::NULL)
    }
}

struct World {
    model: Model,
    random: fastrand::Rng,
    /// The fields that the record now in `out` should have.
    in_flight: Vec<usize>,
}

thread_local!(static WORLD: std::cell::RefCell<Option<World>> = const { std::cell::RefCell::new(None) });

fn world<R>(work: impl FnOnce(&mut World) -> R) -> R {
    WORLD.with_borrow_mut(|world| work(world.as_mut().unwrap()))
}

/// One call other than `out`.
fn step(cx: &Context<'_>, World { model, random, .. }: &mut World) {
    let name = model.pick(random);
    let expected = model.get(name);
    match random.u8(..8) {
        0 | 1 => {
            let contents: Vec<u8> = (0..random.usize(..40)).map(|_| random.u8(..)).collect();
            model.make(cx.new_bytes(&contents, TypeId(random.u32(..4))).unwrap(), contents);
        }
        2 => {
            assert_eq!(cx.release(name), expected.map(drop));
            model.references.remove(&name);
        }
        3 => match (cx.copyref(name), expected) {
            (Ok(kept), Ok(Reference { field, floating: true })) => {
                // An input's old name lives on as a synonym, which other tests cover.
                model.references.remove(&name);
                model.names.retain(|&other| other != name);
                model.issue(kept, field, false);
            }
            (Ok(kept), Ok(Reference { field, .. })) => model.issue(kept, field, false),
            (outcome, _) => assert_eq!(outcome.err(), expected.err()),
        },
        4 => match (cx.clone_field(name), expected) {
            (Ok(copy), Ok(source)) => {
                model.make(copy, model.fields[source.field].clone());
                model.end_if_floating(name);
            }
            (outcome, _) => assert_eq!(outcome.err(), expected.err()),
        },
        5 => {
            let byte = random.u8(..);
            let expected = model.writable(name).map(|field| model.fields[field].fill(byte));
            assert_eq!(cx.write(name).map(|mut bytes| bytes.fill(byte)), expected);
        }
        6 => {
            let size = random
                .usize(..=expected.map_or(0, |reference| model.fields[reference.field].len()));
            let expected = model.writable(name).map(|field| model.fields[field].truncate(size));
            assert_eq!(cx.resize(name, size), expected);
        }
        _ => {
            let outcome =
                cx.take(name).map(|field| model.held.push((expected.unwrap().field, field)));
            assert_eq!(outcome, expected.map(drop));
            model.references.remove(&name);
        }
    }
}

fn out(cx: &Context<'_>) {
    let (names, expected) = world(|World { model, random, in_flight }| {
        let names = [model.pick(random), model.pick(random)];
        let fields: Result<Vec<_>, _> =
            names.iter().map(|&name| Ok(model.get(name)?.field)).collect();
        let expected = fields.map(|fields| {
            *in_flight = fields;
            names.into_iter().for_each(|name| model.end_if_floating(name));
        });
        (names, expected)
    });
    assert_eq!(cx.out(&names.map(Arg::from)), expected);
}

fn check(cx: &Context<'_>, runtime: &Runtime, model: &Model) {
    assert_eq!(live(runtime), model.holders().collect::<HashSet<_>>().len());
    for &name in &model.names {
        let contents = model.get(name).map(|reference| model.fields[reference.field].clone());
        assert_eq!(cx.read(name).map(|bytes| bytes.to_vec()), contents);
        assert_eq!(
            cx.access(name).is_ok_and(|access| access.writable),
            model.writable(name).is_ok()
        );
    }
    for (field, held) in &model.held {
        assert_eq!(held.bytes().unwrap(), model.fields[*field]);
    }
}

fn random_box(runtime: &Runtime) -> BoxFn {
    let monitor = runtime.clone();
    test_box(runtime, "{a, b} -> {a, b}", move |cx, args| {
        let steps = world(|World { model, random, in_flight }| {
            for (arg, &field) in args.iter().zip(&*in_flight) {
                model.issue(arg.field().unwrap(), field, true);
            }
            random.usize(..20)
        });
        for _ in 0..steps {
            if world(|world| world.random.u8(..6) == 0) {
                out(cx)
            } else {
                world(|world| step(cx, world))
            }
            world(|world| check(cx, &monitor, &world.model));
        }
        if world(|world| world.random.bool()) { Ok(()) } else { Err(Error::BoxFailed(1)) }
    })
}

#[test]
fn random_programs_follow_the_model() {
    for seed in 0..60 {
        let runtime = Runtime::new();
        let entity = random_box(&runtime);
        let model = Model {
            fields: vec![b"first".to_vec()],
            held: vec![(0, text(&runtime, "first"))],
            ..Model::default()
        };
        WORLD.set(Some(World {
            model,
            random: fastrand::Rng::with_seed(seed),
            in_flight: Vec::new(),
        }));

        for _ in 0..8 {
            let input = world(|World { model, random, in_flight }| {
                let chosen = [(); 2].map(|()| random.choice(&model.held).unwrap().clone());
                model.held.truncate(random.usize(1..3));
                *in_flight = chosen.iter().map(|held| held.0).collect();
                Record::from(chosen.map(|held| held.1.into()))
            });
            let sink = |output: Record| {
                let fields = output.iter().map(|value| value.field().unwrap().clone());
                world(|world| world.model.held.extend(world.in_flight.iter().copied().zip(fields)));
                Ok(())
            };
            let outcome = if seed % 3 == 0 {
                entity.run_with(&Plain, input, sink)
            } else {
                entity.run(input, sink)
            };
            assert!(
                matches!(outcome, Ok(()) | Err(Error::BoxFailed(1))),
                "seed {seed}: {outcome:?}"
            );
            world(|world| world.model.references.retain(|_, reference| !reference.floating));
        }
        for kept in WORLD.take().unwrap().model.references.into_keys() {
            kept.release().unwrap();
        }
        assert_eq!(live(&runtime), 0, "seed {seed}");
    }
}
