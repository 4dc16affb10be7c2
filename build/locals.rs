//! Shared by the build scripts of the crate and of libtally.

/// Sets `tallyrc_fleeting_locals` if thread-locals live on the heap, and are freed by a pthread
/// key's destructor that may run before ours.
pub fn name_fleeting_locals() {
    let has = |name, text| std::env::var(name).is_ok_and(|value| value.contains(text));
    if has("CARGO_ENCODED_RUSTFLAGS", "tls-model=emulated")
        || has("CARGO_CFG_TARGET_VENDOR", "apple")
        || has("CARGO_CFG_TARGET_ENV", "ohos")
        || ["android", "cygwin", "illumos", "nto", "openbsd", "solaris"]
            .iter()
            .any(|system| has("CARGO_CFG_TARGET_OS", system))
    {
        println!("cargo::rustc-cfg=tallyrc_fleeting_locals");
    }
}
