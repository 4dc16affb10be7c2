//! Seeded inputs.

use std::fmt::Write;

use fastrand::Rng;

/// One of `kinds` made-up words, the first ones most often.
fn word(random: &mut Rng, kinds: u64) -> String {
    let most = random.u64(1..=kinds);
    let mut letters = Rng::with_seed(random.u64(..most));
    (0..letters.usize(3..12)).map(|_| letters.lowercase()).collect()
}

fn words(random: &mut Rng, count: usize) -> Vec<String> {
    (0..count).map(|_| word(random, 3000)).collect()
}

/// Words with spaces between them.
pub fn prose(count: usize) -> String {
    words(&mut Rng::with_seed(1), count).join(" ")
}

/// A JSON array of a shop's orders, of about 450 bytes each.
pub fn orders(count: usize) -> String {
    let random = &mut Rng::with_seed(2);
    let mut text = String::from("[");
    for id in 0..count {
        let item = |random: &mut Rng| {
            let (name, price, count) = (word(random, 500), random.u32(2..900), random.u32(1..5));
            format!(r#"{{"name":"{name}","price":{price},"count":{count}}}"#)
        };
        let items: Vec<_> = (0..random.usize(1..8)).map(|_| item(random)).collect();
        let (name, city, lengths) =
            (word(random, 9000), word(random, 60), [5, 40].map(|most| random.usize(..most)));
        let (tags, note) = (words(random, lengths[0]), words(random, lengths[1]).join(" "));
        _ = write!(text, r#"{{"id":{id},"customer":{{"name":"{name}","city":"{city}"}},"#);
        _ = write!(text, r#""items":[{}],"tags":{tags:?},"note":"{note}"}},"#, items.join(","));
    }
    text.pop();
    text + "]"
}

/// A Rust source file, of 50 lines for each module.
pub fn source(modules: usize) -> String {
    let module = include_str!("../inputs/module.rs.in");
    (0..modules).map(|number| module.replace("NAME", &format!("goods_{number}"))).collect()
}

/// Regular expressions, each with a group, that match parts of [`prose`].
pub fn patterns(count: usize) -> Vec<String> {
    let random = &mut Rng::with_seed(3);
    let pattern = |number: usize| {
        let [a, b, c] = [(); 3].map(|()| word(random, 300));
        match number % 4 {
            0 => format!(r"({a}|{b}|{c}) (\w+)"),
            1 => format!(r"(?i)({a})\s+[a-m]{{2,6}}"),
            2 => format!(r"(?<first>[a-z]+) (?:{a}|{b})(?: \d{{1,3}})?"),
            _ => format!(r"\b({}\p{{L}}*) .{{0,12}}{}", &a[..2], &c[..1]),
        }
    };
    (0..count).map(pattern).collect()
}
