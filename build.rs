//! Names the properties of the build that the crate adapts to.

/// Systems that have ELF and `dl_iterate_phdr`.
const ELF_SYSTEMS: [&str; 3] = ["linux", "android", "freebsd"];
/// Architectures that have stable inline assembly.
const ASSEMBLERS: [&str; 8] =
    ["x86", "x86_64", "arm", "aarch64", "riscv32", "riscv64", "loongarch64", "s390x"];
/// Architectures whose Unix systems unwind by DWARF tables, and whose function pointers are plain.
const DWARF: [&str; 7] = ["x86", "x86_64", "aarch64", "riscv32", "riscv64", "loongarch64", "s390x"];
/// Systems whose thread-locals may be freed by a pthread key's destructor that runs before ours.
const FLEETING: [&str; 6] = ["android", "cygwin", "illumos", "nto", "openbsd", "solaris"];

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let cfg = |name| std::env::var(format!("CARGO_CFG_{name}"));
    let is_one_of = |name, values: &[&str]| {
        cfg(name).is_ok_and(|list| list.split(',').any(|value| values.contains(&value)))
    };
    let compiler = autocfg::new();
    if compiler.probe_expression("std::hint::cold_path()") {
        println!("cargo::rustc-cfg=tallyrc_cold_path");
    }
    // For tests: the standard library has all that they compare `Ref` with.
    if compiler.probe_rustc_version(1, 95) {
        println!("cargo::rustc-cfg=tallyrc_recent_arc");
    }
    if is_one_of("SANITIZE", &["address"]) {
        println!("cargo::rustc-cfg=tallyrc_asan");
    }
    if is_one_of("TARGET_OS", &ELF_SYSTEMS)
        && is_one_of("TARGET_ARCH", &ASSEMBLERS)
        && cfg("MIRI").is_err()
    {
        println!("cargo::rustc-cfg=tallyrc_elf_note");
    }
    let windows = is_one_of("TARGET_OS", &["windows"]) && cfg("MIRI").is_err();
    if windows || is_one_of("TARGET_OS", &["macos"]) && cfg("MIRI").is_err() {
        println!("cargo::rustc-cfg=tallyrc_section");
    }
    if windows && is_one_of("TARGET_ENV", &["gnu"]) && !is_one_of("TARGET_ABI", &["llvm"]) {
        println!("cargo::rustc-cfg=tallyrc_mingw");
    }
    if is_one_of("TARGET_FAMILY", &["unix"]) && is_one_of("TARGET_ARCH", &DWARF) {
        println!("cargo::rustc-cfg=tallyrc_unwinder");
    }
    // Set by `capi/install`. As a feature, it would reach every program in a workspace with libtally.
    println!("cargo::rerun-if-env-changed=TALLYRC_LIBTALLY");
    println!("cargo::rustc-check-cfg=cfg(tallyrc_libtally, tallyrc_libtally_x86_64)");
    if std::env::var_os("TALLYRC_LIBTALLY").is_some()
        && is_one_of("TARGET_OS", &["linux"])
        && is_one_of("TARGET_POINTER_WIDTH", &["64"])
        && is_one_of("TARGET_ARCH", &ASSEMBLERS)
        && cfg("LOOM").is_err()
    {
        println!("cargo::rustc-cfg=tallyrc_libtally");
        if is_one_of("TARGET_ARCH", &["x86_64"]) {
            println!("cargo::rustc-cfg=tallyrc_libtally_x86_64");
        }
    }
    let flags = std::env::var("CARGO_ENCODED_RUSTFLAGS").unwrap_or_default();
    if flags.contains("tls-model=emulated")
        || is_one_of("TARGET_OS", &FLEETING)
        || is_one_of("TARGET_VENDOR", &["apple"])
        || is_one_of("TARGET_ENV", &["ohos"])
    {
        println!("cargo::rustc-cfg=tallyrc_fleeting_locals");
        if !compiler.probe_rustc_version(1, 93) {
            println!("cargo::rustc-cfg=tallyrc_locals_allocate");
        }
    }
}
