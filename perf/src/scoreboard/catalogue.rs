//! Every row of the scoreboard, with its targets.

use super::row::{Contestant, Group, Row, Target, Unit};
use crate::harness::Workload;
use crate::system;
use crate::workloads::collectors::TallyCells;
use crate::workloads::cycles::{LONGEST, RARE};
use crate::workloads::{
    ArcSwap, ArcSwapCache, Biased, Circ, Dumpster, GcModule, Hazarc, Locked, Named, OURS, RustCc,
    Sdd, StdArc, StdRc, Tally, Triomphe, Untraced, cycles, derivative, evaluator, footprint,
    immutable, lockfree, memory, patterns, persistent, pipeline, pointers, sharing, slots, trees,
};

/// Specialises a workload for tallyrc and for a list of peers, or for one of the usual lists.
macro_rules! field {
    ($module:ident::$workload:ident, local) => {
        field!($module::$workload, [StdArc, Triomphe, Biased, StdRc])
    };
    ($module:ident::$workload:ident, shared) => {
        field!($module::$workload, [StdArc, Triomphe, Biased])
    };
    ($module:ident::$workload:ident, cells) => {
        field!($module::$workload, [ArcSwap, Hazarc, Circ, Sdd, Locked])
    };
    ($module:ident::$workload:ident, collectors) => {
        field!($module::$workload, [Dumpster, GcModule, RustCc])
    };
    ($module:ident::$workload:ident, [$($peer:ty),*]) => {
        vec![
            Contestant::new(OURS, $module::$workload::<Tally>),
            $(Contestant::new(<$peer>::NAME, $module::$workload::<$peer>),)*
        ]
    };
}

const ARC: &[&str] = &["Arc"];
const ARC_MI: &[&str] = &["Arc+mi"];
const ARC_SWAP: &[&str] = &["arc-swap"];
const LOCK_FREE_CELLS: &[&str] = &["arc-swap", "hazarc", "circ", "sdd"];

/// The least geometric mean of the real workloads' ratios against each peer.
pub const REAL_MEANS: [(&str, f64); 2] = [("Arc", 1.3), ("Arc+mi", 1.0)];

/// The rows that the summary shows beside those means. None uses an activation or a hint.
pub const HEADLINE_ROWS: [&str; 4] =
    ["pointer/new-drop", "pointer/contended", "slot/load", "cycles/rings-2-cell"];

/// All rows, in the order they are shown.
pub fn rows() -> Vec<Row> {
    let groups = [
        pointer_rows,
        sharing_rows,
        slot_rows,
        lockfree_rows,
        real_rows,
        activated_rows,
        allocator_rows,
        field_rows,
        cycle_rows,
        pause_rows,
        c_rows,
        memory_rows,
        footprint_rows,
    ];
    let mut rows: Vec<_> = groups.iter().flat_map(|group| group()).collect();
    rows.extend(sweep_rows(&rows, system::cores()));
    rows
}

#[rustfmt::skip]
fn pointer_rows() -> Vec<Row> {
    let row = |name, title, count, field| Row::new(Group::Pointer, name, title, count, field);
    vec![
        row("new-drop", "new + drop, 24-byte payload", 1_000_000, field!(pointers::new_drop, local))
            .and_mimalloc().beat(ARC, 3.5, 6.0).beat(ARC_MI, 2.0, 3.0),
        row("clone", "clone + drop, one thread", 3_000_000, field!(pointers::clone_private, local))
            .beat(ARC, 0.88, 1.0),
        row("clone-hot", "clone + drop, one thread, marked hot, in activations", 1_500_000,
            field!(pointers::clone_hot, local))
            .beat(ARC, 2.0, 4.0),
        row("contended-act", "clone + drop of one object, 2 threads, in activations", 500_000,
            field!(pointers::clone_shared_in_tasks, shared))
            .threads(2).beat(ARC, 5.0, 15.0),
        row("contended", "clone + drop of one object, 2 threads, outside activations", 2_000_000,
            field!(pointers::clone_shared, shared))
            .threads(2).beat(ARC, 2.5, 8.0),
        row("permanent", "clone + drop of a permanent object, 2 threads", 500_000,
            field!(pointers::clone_permanent, shared))
            .threads(2).beat(ARC, 10.0, 25.0),
        row("binary-trees", "binary-trees, depth 16, per node", 1, field!(trees::binary_trees, local))
            .size(16).and_mimalloc().beat(ARC, 1.5, 2.5).beat(ARC_MI, 1.15, 2.0),
        row("path-copy", "path-copying insert into a 10,000-key tree", 20_000,
            field!(trees::path_copy, local))
            .size(10_000).and_mimalloc().beat(ARC, 1.4, 2.0).beat(ARC_MI, 1.05, 1.5),
        row("hand-off", "one thread allocates, another drops, batches of 256", 250_000,
            field!(pointers::hand_off, shared))
            .threads(2).and_mimalloc().beat(ARC, 2.0, 4.0).beat(ARC_MI, 1.0, 1.5),
    ]
}

#[rustfmt::skip]
fn sharing_rows() -> Vec<Row> {
    let row = |name, title, count, field| {
        Row::new(Group::Pointer, name, title, count, field).threads(2)
    };
    let in_turn = || field!(sharing::in_turn, [StdArc]);
    let at_random = || field!(sharing::at_random, [StdArc]);
    vec![
        row("turn-16", "clone + drop of 16 objects in turn, 2 threads", 2_000_000, in_turn())
            .size(16).cold().beat(ARC, 2.5, 8.0),
        row("turn-100", "clone + drop of 100 objects in turn, 2 threads", 2_000_000, in_turn())
            .size(100).cold().beat(ARC, 0.9, 3.0),
        row("random-100", "clone + drop of 100 objects at random, 2 threads", 2_000_000, at_random())
            .size(100).cold().beat(ARC, 0.9, 3.0),
        row("turn-3000", "clone + drop of 3,000 objects in turn, 2 threads", 3_000_000, in_turn())
            .size(3_000).cold().beat(ARC, 0.9, 3.0),
        row("random-3000", "clone + drop of 3,000 objects at random, 2 threads", 3_000_000, at_random())
            .size(3_000).cold().beat(ARC, 0.9, 3.0),
        row("upgrade", "upgrade + drop of one Weak, 2 threads", 2_000_000,
            field!(sharing::upgrade, [StdArc]))
            .cold().beat(ARC, 2.5, 6.0),
        row("cross-drop", "one object cloned on one thread and dropped on another", 2_000_000,
            field!(sharing::cross_drop, [StdArc]))
            .cold().beat(ARC, 0.9, 1.5),
        row("fan-out", "short-lived messages, each fanned out to 2 threads", 500_000,
            field!(sharing::fan_out, [StdArc]))
            .and_mimalloc().beat(ARC_MI, 0.9, 1.5),
    ]
}

#[rustfmt::skip]
fn slot_rows() -> Vec<Row> {
    let row = |name, title, count, field| Row::new(Group::Slot, name, title, count, field);
    vec![
        row("load-act", "counted load, 2 threads, in activations", 200_000,
            field!(slots::load_in_tasks, cells))
            .threads(2).beat(LOCK_FREE_CELLS, 8.0, 25.0),
        row("load", "counted load, 2 threads, outside activations", 1_500_000, field!(slots::load, cells))
            .threads(2).beat(&["arc-swap", "hazarc", "sdd"], 2.5, 6.0),
        row("read-mostly", "counted load, 2 threads, in activations, 1% stores", 100_000,
            field!(slots::read_mostly, cells))
            .threads(2),
        row("pin-peek", "pin + peek, 1 registered thread", 1_000_000, field!(slots::pin_peek, cells))
            .beat(ARC_SWAP, 1.0, 2.0),
        row("pin-peek-256", "pin + peek, 256 registered threads", 3_000_000,
            field!(slots::pin_peek, [ArcSwap, Hazarc, Circ, Sdd]))
            .size(256).beat(ARC_SWAP, 0.9, 2.0),
        row("pin-peek-2048", "pin + peek, 2,048 registered threads", 3_000_000,
            field!(slots::pin_peek, [ArcSwap, Hazarc, Sdd]))
            .size(2_048).cold().beat(ARC_SWAP, 0.9, 2.0),
        row("load-1", "counted load, 1 registered thread", 500_000, field!(slots::load, cells)),
        row("load-256", "counted load, 256 registered threads", 1_500_000,
            field!(slots::load, [ArcSwap, Hazarc, Circ, Sdd]))
            .size(256).beat(ARC_SWAP, 0.9, 2.0),
        row("load-2048", "counted load, 2,048 registered threads", 1_500_000,
            field!(slots::load, [ArcSwap, Hazarc, Sdd]))
            .size(2_048).cold().beat(ARC_SWAP, 0.9, 2.0),
        row("peek-held", "peek under a held guard", 1_500_000,
            field!(slots::peek_held, [ArcSwap, Hazarc, Circ, Sdd, Locked, ArcSwapCache]))
            .beat(ARC_SWAP, 4.0, 8.0),
        row("store", "new + store, one thread", 200_000, field!(slots::store, cells))
            .beat(ARC_SWAP, 2.0, 4.0).beat(&["hazarc"], 1.0, 1.5),
        row("replace-large", "peak memory over 4,000 stores of 64 KiB, each loaded", 4_000,
            field!(slots::replace_large, cells))
            .memory(Unit::Mebibytes),
        row("replace-peeked", "peak memory over 4,000 stores of 64 KiB, each peeked", 4_000,
            field!(slots::replace_large, cells))
            .size(1).memory(Unit::Mebibytes),
    ]
}

#[rustfmt::skip]
fn lockfree_rows() -> Vec<Row> {
    let row = |name, title, count, field| {
        Row::new(Group::Lockfree, name, title, count, field)
            .threads(2).and_mimalloc().beat(&["circ"], 1.0, 1.5)
    };
    let list = || field!(lockfree::harris_list, [Circ]);
    let queue = || field!(lockfree::michael_scott_queue, [Circ]);
    vec![
        row("list-10", "Harris list of 100 keys, 2 threads, 10% writes", 50_000, list()).size(10),
        row("list-50", "Harris list of 100 keys, 2 threads, 50% writes", 30_000, list()).size(50),
        row("queue-10", "Michael-Scott queue, 2 threads, 10% pushes", 150_000, queue()).size(10),
        row("queue-50", "Michael-Scott queue, 2 threads, 50% pushes", 50_000, queue()).size(50),
    ]
}

/// A row that must not fall far behind `Arc` on either allocator.
fn near_arc(group: Group, name: &str, title: &str, count: u64, field: Vec<Contestant>) -> Row {
    let row = Row::new(group, name, title, count, field).and_mimalloc();
    row.beat(ARC, 0.9, None).beat(ARC_MI, 0.9, None)
}

#[rustfmt::skip]
fn real_rows() -> Vec<Row> {
    let row = |name, title, count, field| near_arc(Group::Real, name, title, count, field);
    let parallel = |name, title, count, field| {
        Row::new(Group::Real, name, title, count, field).threads(2).and_mimalloc().beat(ARC, 0.9, None)
    };
    vec![
        row("red-black-map", "rpds red-black map, update among 10,000 keys", 20_000,
            field!(persistent::red_black_map, [StdArc, Triomphe, StdRc]))
            .size(10_000),
        row("hash-trie-map", "rpds hash trie map, update among 10,000 keys", 10_000,
            field!(persistent::hash_trie_map, [StdArc, Triomphe, StdRc]))
            .size(10_000),
        row("vector", "rpds vector, update among 10,000 elements", 20_000,
            field!(persistent::vector, [StdArc, Triomphe, StdRc]))
            .size(10_000),
        parallel("plain-shared-map", "2 threads derive versions from one rpds map", 10_000,
            field!(persistent::shared_map, [StdArc, Triomphe]))
            .size(10_000).beat(ARC_MI, 1.1, 2.0),
        row("imbl-hash-map", "imbl hash map, update among 10,000 keys", 15_000,
            field!(immutable::hash_map, [StdArc, Triomphe, StdRc]))
            .size(10_000),
        row("imbl-ord-map", "imbl ordered map, update among 10,000 keys", 20_000,
            field!(immutable::ord_map, [StdArc, Triomphe, StdRc]))
            .size(10_000),
        row("imbl-vector", "imbl vector, update among 10,000 elements", 20_000,
            field!(immutable::vector, [StdArc, Triomphe, StdRc]))
            .size(10_000),
        row("imbl-shared-map", "2 threads derive versions from one imbl hash map", 10_000,
            field!(immutable::shared_map, [StdArc, Triomphe]))
            .threads(2).size(10_000),
        parallel("plain-evaluator", "tree-walking evaluator on rayon, 2 threads, shared globals", 600,
            field!(evaluator::evaluator, [StdArc, Triomphe]))
            .beat(ARC_MI, 1.2, 1.6),
        row("derivative", "symbolic differentiation, 8th derivative of x^x", 1,
            field!(derivative::derivative, [StdArc, Triomphe, StdRc]))
            .size(8),
    ]
}

#[rustfmt::skip]
fn activated_rows() -> Vec<Row> {
    let row = |name, title, count, field| near_arc(Group::Activated, name, title, count, field);
    vec![
        row("shared-map", "2 threads derive versions from one rpds map, in activations", 10_000,
            field!(persistent::shared_map_in_tasks, [StdArc, Triomphe]))
            .threads(2).size(10_000),
        row("evaluator", "tree-walking evaluator on rayon, 2 threads, in activations", 400,
            field!(evaluator::evaluator_in_tasks, [StdArc, Triomphe]))
            .threads(2),
    ]
}

#[rustfmt::skip]
fn allocator_rows() -> Vec<Row> {
    let row = |name, title, count, field| near_arc(Group::Allocator, name, title, count, field);
    vec![
        row("larson", "larson, 2 threads, 16 to 1,000 bytes", 300_000,
            field!(patterns::larson, [StdArc, Triomphe]))
            .threads(2).size(5_000).alias("real/larson"),
        row("cache-scratch", "cache-scratch, 2 threads, 50 writes an object", 200_000,
            field!(patterns::cache_scratch, [StdArc, Triomphe]))
            .threads(2).size(50).alias("real/cache-scratch"),
    ]
}

#[rustfmt::skip]
fn field_rows() -> Vec<Row> {
    let row = |name, title, count| {
        let field = vec![
            Contestant::new(OURS, pipeline::on_fields),
            Contestant::new(StdArc::NAME, pipeline::on_arcs),
        ];
        Row::new(Group::Fields, name, title, count, field).and_mimalloc()
    };
    vec![
        row("small", "4 stages in activations, fan-out 2, 64 B fields, one thread", 100_000)
            .size(64).beat(ARC, 0.6, 1.2),
        row("large", "4 stages in activations, fan-out 2, 4 KiB fields, one thread", 40_000)
            .size(4096).beat(ARC, 1.0, 2.0),
        row("small-across", "4 stages in activations, fan-out 2, 64 B fields, across 2 threads", 80_000)
            .size(64).threads(2).beat(ARC_MI, 1.1, 2.0),
        row("large-across", "4 stages in activations, fan-out 2, 4 KiB fields, across 2 threads", 15_000)
            .size(4096).threads(2).beat(ARC_MI, 1.1, 2.0),
    ]
}

#[rustfmt::skip]
fn cycle_rows() -> Vec<Row> {
    let row = |name, title, count, field| Row::new(Group::Cycles, name, title, count, field);
    let acyclic = |name, title, field| {
        row(name, title, 500_000, field).beat(&[Untraced::NAME], 0.6, 0.9)
    };
    let rings = |name, title, size, ours| {
        let mut field = field!(cycles::rings, collectors);
        field[0].run = ours;
        row(name, title, 100_000, field).size(size)
            .beat(&[Dumpster::NAME, GcModule::NAME], 2.5, 6.0).beat(&[RustCc::NAME], 0.9, 2.0)
    };
    let (slots, cells) = (cycles::rings::<Tally>, cycles::rings::<TallyCells>);
    vec![
        acyclic("new-drop", "Gc new + drop, acyclic",
            field!(cycles::new_drop, [Untraced, Dumpster, GcModule, RustCc])),
        acyclic("clone", "Gc clone + drop, acyclic",
            field!(cycles::clone_drop, [Untraced, Dumpster, GcModule, RustCc])),
        rings("rings-2-slot", "rings of 2 through GcSlot, collected, per object", 2, slots as Workload),
        rings("rings-2-cell", "rings of 2 through GcCell, collected, per object", 2, cells),
        rings("rings-1000-slot", "rings of 1,000 through GcSlot, collected, per object", 1_000, slots),
        rings("rings-1000-cell", "rings of 1,000 through GcCell, collected, per object", 1_000, cells),
        row("two-threads", "2 threads make rings of 2, 20 million objects", 10_000_000,
            field!(cycles::rings, [Dumpster, GcModule]))
            .threads(2).size(2).slow(20).beat(&[Dumpster::NAME], 6.0, 25.0),
        row("peak-memory", "peak memory while 2 threads make 20 million objects in rings", 10_000_000,
            field!(cycles::peak_memory, []))
            .threads(2).size(2).memory(Unit::Mebibytes).target(Target::Ceiling { must: 16.0, goal: 8.0 }),
        row("beside-live", "one dead ring beside 1,000,000 live objects, against none", 1_000_000,
            field!(cycles::beside_live_objects, collectors))
            .unit(Unit::Factor).slow(5).target(Target::Ceiling { must: 2.0, goal: 1.1 }),
        row("header", "bytes before a Gc payload", 100, field!(cycles::header, collectors))
            .memory(Unit::Bytes).target(Target::Ceiling { must: 16.0, goal: 16.0 }),
        row("small-stack", "a ring of 1,000,000 on a 64 KiB stack, per object", 1_000_000,
            field!(cycles::on_a_small_stack, collectors))
            .size(1_000_000).slow(5),
    ]
}

#[rustfmt::skip]
fn pause_rows() -> Vec<Row> {
    macro_rules! row {
        ($name:literal, $title:literal, $workload:ident, $rarity:ident) => {
            Row::new(Group::Cycles, $name, $title, 1_000_000, vec![
                Contestant::new(OURS, cycles::$workload::<Tally, $rarity>),
                Contestant::new(Dumpster::NAME, cycles::$workload::<Dumpster, $rarity>),
            ])
            .unit(Unit::Pause).slow(5)
        };
    }
    vec![
        row!("pause-rings", "longest pause, 2 threads making rings of 2", pause_among_rings, LONGEST)
            .threads(2).size(2),
        row!("tail-rings", "99.99th percentile step, 2 threads making rings of 2", pause_among_rings, RARE)
            .threads(2).size(2),
        row!("pause-million", "longest pause, a ring of 1,000,000", pause_for_a_long_ring, LONGEST),
        row!("tail-million", "99.99th percentile step, a ring of 1,000,000", pause_for_a_long_ring, RARE),
    ]
}

/// These have no contestants in this program: C and C++ programs take their samples.
#[rustfmt::skip]
fn c_rows() -> Vec<Row> {
    let row = |name, title| Row::new(Group::C, name, title, 0, Vec::new());
    vec![
        row("new-release", "new + release").beat(&["malloc"], 2.0, 3.0),
        row("new-release-shared", "new + release, shared library").beat(&["malloc"], 1.5, 2.5),
        row("volatile-load", "volatile load beside a writer").beat(&["spin-lock"], 1.0, 5.0),
        row("retain-release", "retain + release of one object, 2 threads").beat(&["shared_ptr"], 2.5, 6.0),
    ]
}

#[rustfmt::skip]
fn memory_rows() -> Vec<Row> {
    let row = |name, title, count, field| Row::new(Group::Memory, name, title, count, field);
    let growth = || Target::Growth { peer: StdArc::NAME.into(), most: 1.5 };
    vec![
        row("per-object", "resident bytes per live 24-byte object", 2_000_000,
            field!(memory::resident_per_object, shared))
            .and_mimalloc().memory(Unit::Bytes).target(Target::AtMost(34.0)),
        row("activation", "empty activation, against one Arc clone + drop", 1_500_000, vec![
            Contestant::new(OURS, pointers::empty_activation),
            Contestant::new(StdArc::NAME, pointers::clone_private::<StdArc>),
        ])
            .beat(ARC, 1.0, None),
        row("time-growth", "time per object, 1,000,000 live against 100,000", 100_000,
            field!(memory::time_growth, [StdArc]))
            .and_mimalloc().unit(Unit::Factor).target(growth()),
        row("time-growth-large", "time per object, 10,000,000 live against 1,000,000", 1_000_000,
            field!(memory::time_growth, [StdArc]))
            .memory(Unit::Factor).target(growth()),
        row("memory-growth", "memory per object, 2,000,000 live against 200,000", 200_000,
            field!(memory::memory_growth, [StdArc]))
            .and_mimalloc().memory(Unit::Factor).target(growth()),
        row("trim", "left resident after freeing 1 GiB of small objects and trim()", (1 << 30) / 32,
            vec![Contestant::new(OURS, memory::after_trim)])
            .memory(Unit::Mebibytes).target(Target::AtMost(16.0)),
    ]
}

#[rustfmt::skip]
fn footprint_rows() -> Vec<Row> {
    let row = |name, title, count, field| {
        Row::new(Group::Memory, name, title, count, field).and_mimalloc().memory(Unit::Mebibytes)
    };
    vec![
        row("idle-threads", "resident with 500 idle threads and nothing live, after a trim", 500,
            field!(footprint::idle_threads, [StdArc]))
            .target(Target::AtMost(200.0)),
        row("survivors", "resident when 1 in 200 of a 480 MiB burst survives, after a trim", 480 << 10,
            field!(footprint::survivors, [StdArc]))
            .target(Target::AtMost(63.0)),
        row("round-sizes", "resident for 200 MiB of buffers of 256 B, 1 KiB and 4 KiB", 200 << 10,
            field!(footprint::round_sizes, [StdArc]))
            .beat(ARC, 0.91, 1.0),
        row("size-shift", "peak when sizes shift eight times and 1 in 50 survives", 100 << 10,
            field!(footprint::size_shift, [StdArc]))
            .target(Target::AtMost(957.0)),
        row("mapped", "mapped after freeing 600 MiB and a trim", 600 << 10,
            field!(footprint::mapped, [StdArc]))
            .target(Target::AtMost(32.0)),
    ]
}

/// 1, 2, 4 and so on, ending with `cores`.
fn thread_counts(cores: usize) -> impl Iterator<Item = usize> {
    (0..).map(|power| 1 << power).take_while(move |&threads| threads < cores).chain([cores])
}

/// Repeats some of `rows` at each thread count, against their first peer.
fn sweep_rows(rows: &[Row], cores: usize) -> Vec<Row> {
    let swept = [
        ("pointer/new-drop", "new + drop"),
        ("pointer/contended-act", "clone + drop of one object in activations"),
        ("slot/load-act", "counted slot load in activations"),
        ("real/evaluator", "evaluator on rayon in activations"),
    ];
    let mut sweep = Vec::new();
    for (name, title) in swept {
        let base = rows.iter().find(|row| row.name == name).expect("a swept row exists");
        let (_, workload) = name.split_once('/').expect("row names have a group");
        sweep.extend(thread_counts(cores).map(|threads| {
            let name = format!("{workload}/{threads}");
            let title = format!("{title}, {threads} thread{}", if threads == 1 { "" } else { "s" });
            // A contended peer slows with each thread added, so each thread is given less to do.
            let count = base.load.count / (threads as u64 / 4).max(1);
            Row::new(Group::Sweep, &name, &title, count, base.contestants[..2].to_vec())
                .threads(threads)
        }));
    }
    sweep
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::harness::Load;

    #[test]
    fn the_sweep_ends_at_the_core_count() {
        let counts = |cores| thread_counts(cores).collect::<Vec<_>>();
        assert_eq!(counts(1), [1]);
        assert_eq!(counts(8), [1, 2, 4, 8]);
        assert_eq!(counts(12), [1, 2, 4, 8, 12]);
    }

    #[test]
    fn names_are_unique_and_targets_name_contestants() {
        let rows = rows();
        for row in rows.iter().filter(|row| row.group != Group::C) {
            assert_eq!(rows.iter().filter(|other| other.name == row.name).count(), 1);
            assert_eq!(row.contestants[0].name, OURS);
            let entered = |peer: &String| row.contestants.iter().any(|entry| entry.name == *peer);
            for target in &row.targets {
                match target {
                    Target::Ratio { peers, .. } => assert!(peers.iter().all(entered)),
                    Target::Growth { peer, .. } => assert!(entered(peer)),
                    Target::AtMost(_) | Target::Ceiling { .. } => {}
                }
            }
        }
    }

    #[test]
    fn each_section_is_in_one_piece() {
        assert!(rows().is_sorted_by_key(|row| row.group));
    }

    #[test]
    fn no_headline_figure_uses_activations() {
        let headline = |row: &Row| row.group == Group::Real || HEADLINE_ROWS.contains(&&*row.name);
        for row in rows() {
            let activated = row.title.contains("in activations");
            assert!(!(activated && headline(&row)), "{}", row.name);
            assert!(activated || row.group != Group::Activated, "{}", row.name);
        }
    }

    #[test]
    fn every_contestant_computes_the_same_result() {
        for row in rows().iter().filter(|row| !matches!(row.group, Group::Sweep | Group::C)) {
            let count = (row.load.count / 200).clamp(1, 3_000);
            let load = Load { count, size: row.load.size.min(6), ..row.load };
            let expected = (row.contestants[0].run)(load).checksum;
            assert_ne!(expected, 0, "{} computes nothing", row.name);
            // On two threads gcmodule may panic, which only a process of its own can survive.
            let is_safe = |peer: &&Contestant| peer.name != GcModule::NAME || load.threads == 1;
            for peer in row.contestants[1..].iter().filter(is_safe) {
                assert_eq!((peer.run)(load).checksum, expected, "{} on {}", row.name, peer.name);
            }
        }
    }
}
