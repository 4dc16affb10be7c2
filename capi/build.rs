//! Compiles the C files under `src/` into the library, and gives it its soname.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn c_files(folder: &Path, found: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            c_files(&path, found)?;
        } else if path.extension().is_some_and(|extension| extension == "c") {
            found.push(path);
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-changed=include");
    if env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor != "apple") {
        let major = env!("CARGO_PKG_VERSION_MAJOR");
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libtally.so.{major}");
    }

    let mut files = Vec::new();
    c_files(Path::new("src"), &mut files)?;
    files.sort();
    if !files.is_empty() {
        cc::Build::new()
            .files(files)
            .include("include")
            .std("c11")
            .flag("-fvisibility=hidden")
            .compile("tally_shims");
    }
    Ok(())
}
