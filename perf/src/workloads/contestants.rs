//! The contestants' names, and the payload that most workloads give them.

/// The 24-byte payload of the small-object workloads.
pub type Small = [u64; 3];

/// A contestant's name on the scoreboard.
pub trait Named: 'static {
    /// The column heading.
    const NAME: &'static str;

    /// Runs one task: inside an activation for tallyrc, and as it is for a peer.
    #[inline(always)]
    fn task<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}

/// The name of our own column.
pub const OURS: &str = "tallyrc";

/// tallyrc itself.
pub struct Tally;

impl Named for Tally {
    const NAME: &'static str = OURS;

    #[inline(always)]
    fn task<R>(work: impl FnOnce() -> R) -> R {
        tallyrc::activation(|_| work())
    }
}

macro_rules! peers {
    ($($peer:ident $name:literal $doc:literal)*) => {$(
        #[doc = $doc]
        pub struct $peer;

        impl Named for $peer {
            const NAME: &'static str = $name;
        }
    )*};
}

peers! {
    StdArc "Arc" "`std::sync::Arc`."
    StdRc "Rc" "`std::rc::Rc`: the floor for one thread."
    Triomphe "triomphe" "`triomphe::Arc`."
    Biased "biasedrc" "`biasedrc::Brc`."
    ArcSwap "arc-swap" "`arc_swap::ArcSwap`."
    ArcSwapCache "arc-swap Cache" "`arc_swap::Cache`, which keeps a count between reads."
    Hazarc "hazarc" "`hazarc::AtomicArc`."
    Circ "circ" "`circ::AtomicRc`."
    Sdd "sdd" "`sdd::AtomicShared`."
    Locked "RwLock<Arc>" "`std::sync::RwLock` around an `Arc`."
    Untraced "tallyrc Ref" "`tallyrc::Ref`: the floor for `Gc`."
    Dumpster "dumpster" "`dumpster::sync::Gc`."
    GcModule "gcmodule" "`gcmodule::ThreadedCc`."
    RustCc "rust-cc" "`rust_cc::Cc`, which cannot leave its thread."
}
