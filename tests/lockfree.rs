//! The lock-free examples under contention: each item is delivered once, and nothing leaks.

#![forbid(unsafe_code)]

#[allow(dead_code)] // Its `main`.
#[path = "../examples/config_reload.rs"]
mod config_reload;
#[path = "../examples/lockfree/list.rs"]
mod list;
#[path = "../examples/lockfree/queue.rs"]
mod queue;
#[path = "../examples/lockfree/stack.rs"]
mod stack;

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use config_reload::Config;
use fastrand::Rng;
use list::List;
use queue::Queue;
use stack::Stack;
use tallyrc::{activation, drain, pin, stats};

#[cfg(tallyrc_allocator)]
#[global_allocator]
static ALLOCATOR: tallyrc::Allocator = tallyrc::Allocator;

const THREADS: usize = 6;
const EACH: usize = if cfg!(miri) { 30 } else { 15_000 };

static ITEMS: AtomicIsize = AtomicIsize::new(0);

/// A number whose copies are counted in `ITEMS`.
struct Item(usize);

impl Item {
    fn new(number: usize) -> Self {
        ITEMS.fetch_add(1, Relaxed);
        Self(number)
    }
}

impl Clone for Item {
    fn clone(&self) -> Self {
        Self::new(self.0)
    }
}

impl Drop for Item {
    fn drop(&mut self) {
        ITEMS.fetch_sub(1, Relaxed);
    }
}

/// Runs `test` alone, since the counts are global, and checks that it leaves nothing behind.
fn without_leaks(test: impl FnOnce()) {
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
    let live = || (stats().live_objects, ITEMS.load(Relaxed));
    let before = live();
    test();
    // The previous test's thread pins for a moment as it exits, which can hold a drain back.
    for _ in 0..1000 {
        drain();
        if stats().pending_retirements == 0 {
            break;
        }
        thread::sleep(Duration::from_millis(5));
    }
    assert_eq!(live(), before, "live objects and items");
}

/// Runs `work` on threads that start together, every other one in an activation.
fn together<R: Send>(work: impl Fn(usize, &mut Rng) -> R + Sync) -> Vec<R> {
    let start = Barrier::new(THREADS);
    let run = |index| {
        let work = || work(index, &mut Rng::with_seed(index as u64));
        start.wait();
        if index % 2 == 0 { work() } else { activation(|_| work()) }
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|index| scope.spawn(move || run(index))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn assert_each_once(delivered: impl IntoIterator<Item = usize>, sent: impl Iterator<Item = usize>) {
    let (mut delivered, mut sent) = (Vec::from_iter(delivered), Vec::from_iter(sent));
    delivered.sort_unstable();
    sent.sort_unstable();
    assert!(
        delivered == sent,
        "{} sent, {} delivered, and they differ",
        sent.len(),
        delivered.len()
    );
}

/// Each thread pushes its own numbers in order and pops at random. Returns what each one popped.
fn push_and_pop(
    push: impl Fn(Item) + Sync,
    pop: impl Fn() -> Option<Item> + Sync,
) -> Vec<Vec<usize>> {
    let mut popped = together(|thread, rng| {
        let mut popped = Vec::new();
        for number in thread * EACH..(thread + 1) * EACH {
            push(Item::new(number));
            popped.extend((0..rng.usize(..3)).filter_map(|_| pop()).map(|item| item.0));
        }
        popped
    });
    popped.push(std::iter::from_fn(pop).map(|item| item.0).collect());
    assert_each_once(popped.concat(), 0..THREADS * EACH);
    popped
}

#[test]
fn the_stack_delivers_each_item_once() {
    without_leaks(|| {
        let stack = Stack::default();
        push_and_pop(|item| stack.push(item), || stack.pop());
    });
}

#[test]
fn the_queue_delivers_each_item_once_and_in_its_producers_order() {
    without_leaks(|| {
        let queue = Queue::default();
        for popped in push_and_pop(|item| queue.push(item), || queue.pop()) {
            for producer in 0..THREADS {
                assert!(popped.iter().filter(|&number| number / EACH == producer).is_sorted());
            }
        }
    });
}

#[test]
fn the_list_gives_up_each_inserted_value_once() {
    const KEYS: usize = 12;
    without_leaks(|| {
        let list = List::default();
        // A value tells its key.
        let checked = |key: usize, item: Option<&Item>| {
            item.map(|item| item.0).inspect(|number| assert_eq!(number % KEYS, key))
        };
        let (inserted, mut removed): (Vec<_>, Vec<_>) = together(|thread, rng| {
            let (mut inserted, mut removed) = (Vec::new(), Vec::new());
            for serial in thread * EACH..(thread + 1) * EACH {
                let key = rng.usize(..KEYS);
                let number = serial * KEYS + key;
                match rng.u8(..3) {
                    0 => inserted.extend(list.insert(key, Item::new(number)).then_some(number)),
                    1 => removed.extend(checked(key, list.remove(&key, &pin()))),
                    _ => _ = checked(key, list.get(&key, &pin())),
                }
            }
            (inserted, removed)
        })
        .into_iter()
        .unzip();
        removed.push((0..KEYS).filter_map(|key| checked(key, list.remove(&key, &pin()))).collect());
        assert_each_once(removed.concat(), inserted.into_iter().flatten());
    });
}

#[test]
fn on_one_thread_they_match_the_standard_collections() {
    without_leaks(|| {
        let (stack, queue, list) = (Stack::default(), Queue::default(), List::default());
        let (mut vec, mut deque, mut map) = (Vec::new(), VecDeque::new(), BTreeMap::new());
        let mut rng = Rng::with_seed(1);
        for number in 0..EACH {
            let key = rng.u8(..40);
            if rng.bool() {
                stack.push(number);
                vec.push(number);
                queue.push(number);
                deque.push_back(number);
                assert_eq!(list.insert(key, number), *map.entry(key).or_insert(number) == number);
            } else {
                assert_eq!((stack.pop(), queue.pop()), (vec.pop(), deque.pop_front()));
                assert_eq!(list.remove(&key, &pin()).copied(), map.remove(&key));
            }
            let key = rng.u8(..40);
            assert_eq!(list.get(&key, &pin()), map.get(&key));
        }
    });
}

#[test]
fn long_structures_are_freed_on_a_small_stack() {
    without_leaks(|| {
        let (stack, queue, list) = (Stack::default(), Queue::default(), List::default());
        for number in (0..4 * EACH).rev() {
            stack.push(Item::new(number));
            queue.push(Item::new(number));
            list.insert(number, Item::new(number));
        }
        drain();
        let small = thread::Builder::new().stack_size(128 << 10);
        small.spawn(|| drop((stack, queue, list))).unwrap().join().unwrap();
    });
}

#[test]
fn readers_see_whole_versions_in_order_and_each_reload_gets_its_own() {
    without_leaks(|| {
        let config = Config::default();
        let versions = together(|_, rng| {
            let (mut versions, mut newest) = (Vec::new(), 0);
            let mut check = |settings: &config_reload::Settings| {
                assert_eq!(settings.values.get("a"), settings.values.get("b"));
                assert!(settings.version >= std::mem::replace(&mut newest, settings.version));
            };
            for _ in 0..EACH {
                let number = rng.u64(..);
                match rng.u8(..16) {
                    0 => {
                        let version =
                            config.reload(&format!("a = {number}\n\nb={number}")).unwrap();
                        assert!(config.load().version >= version);
                        versions.push(version as usize);
                    }
                    1 => assert!(config.reload("a = 1\nb").unwrap_err().contains("line 2")),
                    2..9 => check(&config.load()),
                    _ => check(&config.peek(&pin())),
                }
            }
            versions
        });
        assert_each_once(versions.concat(), 1..=config.load().version as usize);
    });
}
