name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      # The whole history, for the last release.
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      # The Rust with which the instruction counts were recorded, and the oldest that the library supports.
      - run: rustup toolchain install 1.95.0 --profile default --component rust-src && rustup default 1.95.0
      - run: rustup toolchain install 1.85.0 --profile minimal
      - run: bash .ci/run

  # This job has not been run yet. The integration tests start processes, which Miri cannot.
  miri:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    env:
      # crossbeam-epoch needs Tree Borrows and permissive provenance; permanent objects and
      # per-thread records are never freed; retirement reads the clock.
      MIRIFLAGS: -Zmiri-tree-borrows -Zmiri-permissive-provenance -Zmiri-ignore-leaks -Zmiri-disable-isolation
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install nightly --component miri,rust-src
      - run: cargo +nightly miri test --package tallyrc --doc

  # This job has not been run yet.
  aarch64:
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable && rustup default stable
      - run: scripts/test
      - run: cargo run --release --package tallyrc-perf -- stress --seconds 120

  # This job has not been run yet.
  macos:
    runs-on: macos-15
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable && rustup default stable
      - run: cargo test --package tallyrc --features arc-swap,archery,cycles,rayon,serde,stable_deref_trait --no-fail-fast
      - run: cargo run --manifest-path perf/sanitize/Cargo.toml -- stress --trials pool,stall
      - run: cargo build --manifest-path hosting-tests/Cargo.toml --target-dir target --lib --bin host
      - run: target/debug/host target/debug/libplugin.dylib

  # This job has not been run yet.
  windows:
    runs-on: windows-2025
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        toolchain: [stable-x86_64-pc-windows-msvc, stable-x86_64-pc-windows-gnu]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install ${{ matrix.toolchain }} && rustup default ${{ matrix.toolchain }}
      - run: cargo test --package tallyrc --features arc-swap,archery,cycles,rayon,serde,stable_deref_trait --no-fail-fast
      - run: cargo build --manifest-path hosting-tests/Cargo.toml --target-dir target --lib --bin host
      - run: target/debug/host.exe target/debug/plugin.dll
