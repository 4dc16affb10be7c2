//! Live objects by type and allocation site.

use std::ptr::NonNull;

use tallyrc::leak_report::{label, live};
use tallyrc::{Ref, Slot, activation, drain, new_dyn};

use crate::support::{leak_free, on_thread, peeked};

fn on_line(site: &str, line: u32) -> bool {
    site.starts_with(&format!("{}:{line}:", file!()))
}

#[test]
fn a_leaked_cycle_is_reported_with_its_type_and_site() {
    struct Node(Slot<Node>);
    leak_free(|| {
        let (new, line) = (|| Ref::new(Node(Slot::empty())), line!());
        let (first, second) = (new(), on_thread(new));
        let way_in = Ref::downgrade(&first);
        first.0.store(second.clone());
        second.0.store(first);
        drop(second);
        let _small = Ref::new(1_u8);

        let [cycle, small] = &live()[..] else { panic!("{:?}", live()) };
        assert!(cycle.type_name.ends_with("::Node") && on_line(&cycle.site, line), "{cycle}");
        assert!(cycle.to_string().starts_with("2 objects, 32 bytes: "), "{cycle}");
        assert_eq!((&*small.type_name, small.objects), ("u8", 1));
        way_in.upgrade().unwrap().0.store(None);
    });
}

#[test]
fn every_constructor_reports_its_caller() {
    macro_rules! check {
        ($made:expr) => {{
            let (_made, report) = ($made, live());
            assert!(report.len() == 1 && on_line(&report[0].site, line!()), "{report:?}");
        }};
    }
    leak_free(|| {
        check!(Ref::new(1));
        check!(Ref::try_new(1));
        check!(Ref::new_scoped(1));
        check!(Ref::new_cyclic(|_| 1));
        check!(Ref::pin(1));
        check!(Ref::<u8>::default());
        check!(Ref::<u8>::new_uninit());
        check!(Ref::<[u8]>::new_zeroed_slice(2));
        check!(Ref::<str>::from("text"));
        check!(Ref::<str>::from(String::from("text")));
        check!(Ref::<[u8]>::from(vec![1]));
        check!(Ref::<u8>::from(Box::new(1)));
        check!(Ref::<[u8]>::from_iter(0..3));
        check!(Ref::<[u8]>::from_iter((0..3).filter(|_| true)));
        check!(Ref::from_header_and_iter(1, 0..3));
        check!(new_dyn!(1 => dyn Send));
        activation(|act| check!(act.alloc(1)));
    });
}

#[test]
fn a_copy_is_reported_where_it_was_made() {
    leak_free(|| {
        let mut object = Ref::new(1);
        let original = object.clone();
        let (_, line) = (Ref::make_mut(&mut object), line!());
        drop(original);
        assert!(live().len() == 1 && on_line(&live()[0].site, line), "{:?}", live());
    });
}

#[test]
fn every_way_of_freeing_leaves_the_report() {
    leak_free(|| {
        drop((Ref::new(1), Ref::new(String::new()), Ref::downgrade(&Ref::new(1))));
        assert_eq!((Ref::into_inner(Ref::new(1)), Ref::try_unwrap(Ref::new(1))), (Some(1), Ok(1)));
        Slot::new(Ref::new(1)).store(None);
        peeked(Ref::new(1)).store(None);
        drain();
        assert_eq!(live(), []);
    });
}

#[test]
fn a_label_replaces_the_type_and_site() {
    leak_free(|| {
        let object = Ref::new(1_u64);
        label(NonNull::from(&*object).cast(), "Closure", "main.lisp:3");
        assert_eq!(live()[0].to_string(), "1 objects, 16 bytes: Closure at main.lisp:3");
        drop(object);
        assert_eq!(live(), []);
    });
}
