//! Three classic lock-free structures in safe code, each shared by four threads.
//!
//! `cargo run --release --example lockfree`

#![forbid(unsafe_code)]

mod list;
mod queue;
mod stack;

use std::thread;

use list::List;
use queue::Queue;
use stack::Stack;

const THREADS: u64 = 4;
const EACH: u64 = 100_000;

/// Has the threads put in and take out the numbers from 1 up, and prints the sum that came out.
fn pass_through(name: &str, put: impl Fn(u64) + Sync, take: impl Fn(u64) -> Option<u64> + Sync) {
    let work = |thread| {
        let numbers = (1..=EACH).map(move |number| thread * EACH + number);
        numbers.inspect(|&number| put(number)).filter_map(&take).sum::<u64>()
    };
    let sum: u64 = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS).map(|index| scope.spawn(move || work(index))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a thread panicked")).sum()
    });
    let count = THREADS * EACH;
    assert_eq!(sum, count * (count + 1) / 2);
    println!("{name}: {count} numbers in, and a sum of {sum} out");
}

fn main() {
    let stack = Stack::default();
    pass_through("Treiber stack", |number| stack.push(number), |_| stack.pop());

    let queue = Queue::default();
    pass_through("Michael-Scott queue", |number| queue.push(number), |_| queue.pop());

    let list = List::default();
    let insert = |number| {
        list.insert(number, number);
        assert_eq!(list.get(&number, &tallyrc::pin()), Some(&number));
    };
    pass_through("Harris list", insert, |number| list.remove(&number, &tallyrc::pin()).copied());

    drop((stack, queue, list));
    tallyrc::drain();
    println!("live objects: {}", tallyrc::stats().live_objects);
}
