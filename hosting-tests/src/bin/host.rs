//! Passes objects between every two copies of the crate: its own, and the plugins in its arguments.

#[path = "../interface.rs"]
mod interface;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;

use interface::{Item, OPERATIONS, Operations};
use libloading::Library;
use tallyrc::{Ref, Slot};

static DEATHS: AtomicUsize = AtomicUsize::new(0);

fn item(number: u64) -> Item {
    Item { number, deaths: &DEATHS }
}

fn died() -> usize {
    DEATHS.swap(0, Relaxed)
}

fn handles(maker: &Operations, user: &Operations) {
    let made = (0..20_000).map(|number| (maker.new)(item(number)));
    let (given, kept): (Vec<_>, Vec<_>) = made.partition(|item| item.number % 2 == 0);
    given.into_iter().for_each(user.drop);
    let reused: Vec<_> = (0..20_000).map(|_| (user.new)(item(0))).collect();
    assert!(kept.iter().map(|item| item.number).eq((1..20_000).step_by(2)));
    kept.into_iter().chain(reused).for_each(maker.drop);
    assert_eq!(died(), 40_000);
    assert!((user.is_writable)((maker.empty)()));
}

fn one_pool(maker: &Operations, user: &Operations) {
    let made: Vec<_> = (0..500_000).map(|number| (maker.new)(item(number))).collect();
    let full = (user.live_and_slab_bytes)();
    assert!(full == (maker.live_and_slab_bytes)() && full.0 > 10 << 20 && full.1 >= full.0);
    made.into_iter().for_each(user.drop);
    (user.trim)();
    assert!(died() == 500_000 && (maker.live_and_slab_bytes)().1 < 2 << 20);
}

fn weak_handles(maker: &Operations, user: &Operations) {
    let object = (maker.new)(item(1));
    let (first, last) = ((user.downgrade)(&object), (maker.downgrade)(&object));
    let again = (maker.upgrade)(first).unwrap();
    (maker.drop)(object);
    (user.drop)(again);
    assert!(died() == 1 && (user.upgrade)(last).is_none());
}

fn is_spread(object: &Ref<Item>) -> bool {
    // SAFETY: a value's header is the word before it, in the same block.
    let header = unsafe { &*Ref::as_ptr(object).cast::<tallyrc::raw::Header>().sub(1) };
    format!("{header:?}").contains("spread: true")
}

fn spread_objects(maker: &Operations, user: &Operations) {
    let object = (maker.new)(item(1));
    let clone_in = |copy: &Operations| {
        (0..300).for_each(|_| (copy.drop)((copy.clone)(&object)));
        Vec::from_iter((0..50).map(|_| (copy.clone)(&object)))
    };
    (maker.force_spreading)(true);
    let clones = thread::scope(|scope| {
        [maker, user].map(|copy| scope.spawn(move || clone_in(copy))).map(|it| it.join().unwrap())
    });
    (maker.force_spreading)(false);
    assert!(is_spread(&object));
    assert_eq!((user.count)(&object), 101);
    (user.drop)(object);
    for clone in clones.into_iter().flatten() {
        assert_eq!((clone.number, died()), (1, 0));
        (user.drop)(clone);
    }
    assert_eq!(died(), 1);
}

fn a_peek_holds_back_the_other_copy(writer: &Operations, reader: &Operations) {
    let slot = Slot::new((writer.new)(item(0)));
    (reader.peek)(&slot, &|seen| {
        (1..=2000).for_each(|number| (writer.store)(&slot, (writer.new)(item(number))));
        (writer.drain)();
        assert_eq!((seen.number, died()), (0, 1999));
    });
    (reader.drain)();
    assert_eq!(died(), 1);
    drop(slot);
    assert_eq!(died(), 1);
}

fn readers_race_a_writer(writer: &Operations, reader: &Operations) {
    const WRITES: u64 = 20_000;
    let slot = Slot::new((writer.new)(item(0)));
    thread::scope(|scope| {
        let reading = scope.spawn(|| {
            for _ in 0..WRITES {
                (reader.peek)(&slot, &|seen| assert!(seen.number <= WRITES));
                let loaded = (reader.load)(&slot).unwrap();
                assert!(loaded.number <= WRITES);
                (reader.drop)(loaded);
            }
        });
        (1..=WRITES).for_each(|number| (writer.store)(&slot, (writer.new)(item(number))));
        reading.join().unwrap();
    });
    drop(slot);
    (reader.drain)();
    assert_eq!(died() as u64, WRITES + 1);
}

/// Opens a plugin and lets it run first, with a loader error pending.
fn open(path: String) -> (Library, &'static Operations) {
    // SAFETY: the string is terminated, the plugin exports that static, and it is never unloaded.
    unsafe {
        let library = Library::new(path).unwrap();
        let plugin = &**library.get::<*const Operations>(b"PLUGIN").unwrap();
        #[cfg(unix)]
        libc::dlsym(libc::RTLD_DEFAULT, c"absent".as_ptr());
        a_peek_holds_back_the_other_copy(plugin, plugin);
        #[cfg(unix)]
        assert!(!libc::dlerror().is_null());
        (library, plugin)
    }
}

fn main() {
    let (libraries, mut copies): (Vec<_>, Vec<_>) = std::env::args().skip(1).map(open).unzip();
    copies.push(&OPERATIONS);
    let tests = [
        handles,
        one_pool,
        weak_handles,
        spread_objects,
        a_peek_holds_back_the_other_copy,
        readers_race_a_writer,
    ];
    for test in tests {
        copies.iter().for_each(|first| copies.iter().for_each(|second| test(first, second)));
    }

    // A thread that used a plugin exits after it is closed, and the host goes on with its parts.
    let (plugin, (used, has_used), (close, closed)) =
        (copies[0], mpsc::channel(), mpsc::channel::<()>());
    let user = thread::spawn(move || {
        a_peek_holds_back_the_other_copy(plugin, plugin);
        used.send((plugin.new)(item(7))).unwrap();
        closed.recv().unwrap_err();
    });
    let survivor = has_used.recv().unwrap();
    libraries.into_iter().for_each(|library| library.close().unwrap());
    drop(close);
    user.join().unwrap();
    assert_eq!((survivor.number, drop(survivor), died()), (7, (), 1));
    tests.iter().for_each(|test| test(&OPERATIONS, &OPERATIONS));
    tallyrc::drain();
    assert_eq!(tallyrc::stats().live_objects, 0);
}
