//! Settings that are reloaded while other threads read them. Nobody waits, a reader never sees half
//! of an update, and a bad file changes nothing.
//!
//! `cargo run --release --example config_reload`

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use tallyrc::{Borrowed, Guard, Ref, Slot, activation, pin};

/// One version of the settings. It never changes.
#[derive(Default)]
pub struct Settings {
    /// How many reloads have succeeded, this one included.
    pub version: u64,
    /// The values by name.
    pub values: BTreeMap<String, u64>,
}

/// The settings in force.
pub struct Config(Slot<Settings>);

impl Default for Config {
    fn default() -> Self {
        Self(Slot::new(Ref::default()))
    }
}

impl Config {
    /// Settings to keep, say for the length of a request that may block.
    pub fn load(&self) -> Ref<Settings> {
        self.0.load().expect("there are always settings")
    }

    /// Settings for a quick look, with no count.
    pub fn peek<'g>(&'g self, guard: &'g Guard) -> Borrowed<'g, Settings> {
        self.0.peek(guard).expect("there are always settings")
    }

    /// Puts lines of `name = number` in force, and returns their version. Racing reloads each get a
    /// version of their own.
    pub fn reload(&self, text: &str) -> Result<u64, String> {
        let values = parse(text)?;
        let after = |old: Option<&Settings>| old.map_or(0, |old| old.version) + 1;
        let old =
            self.0.rcu(|old| Ref::new(Settings { version: after(old), values: values.clone() }));
        Ok(after(old.as_deref()))
    }
}

fn parse(text: &str) -> Result<BTreeMap<String, u64>, String> {
    let entry = |line: &str| {
        let (name, value) = line.split_once('=')?;
        Some((name.trim().to_owned(), value.trim().parse().ok()?))
    };
    let lines = text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty());
    lines
        .map(|(line, number)| {
            entry(line).ok_or_else(|| format!("line {number} is not `name = number`: {line}"))
        })
        .collect()
}

fn main() {
    let config = Config::default();
    let done = AtomicBool::new(false);
    // Reads until the reloads are over, and returns how often.
    let serve = |read: &dyn Fn() -> bool| {
        (0u64..).take_while(|_| !done.load(Relaxed)).inspect(|_| assert!(read())).count()
    };
    let is_sound = |settings: &Settings| settings.values.get("low") <= settings.values.get("high");

    thread::scope(|scope| {
        // In an activation, loading the same version again needs no atomic write.
        let loads = scope.spawn(|| activation(|_| serve(&|| is_sound(&config.load()))));
        let peeks = scope.spawn(|| serve(&|| is_sound(&config.peek(&pin()))));
        for text in ["low = 1\nhigh = 2", "low = 10\nhigh = plenty", "low = 100\nhigh = 200"] {
            match config.reload(text) {
                Ok(version) => println!("version {version} is in force"),
                Err(error) => println!("kept version {}: {error}", config.load().version),
            }
            thread::sleep(Duration::from_millis(20));
        }
        done.store(true, Relaxed);
        let [loads, peeks] = [loads, peeks].map(|reader| reader.join().expect("a reader panicked"));
        println!("meanwhile: {loads} loads and {peeks} peeks, all of whole versions");
    });

    drop(config);
    tallyrc::drain();
    println!("live objects: {}", tallyrc::stats().live_objects);
}
