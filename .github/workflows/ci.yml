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
      - uses: actions/checkout@v4
      # The minimum Rust version, with which the instruction counts were recorded.
      - run: rustup toolchain install 1.95.0 --profile default && rustup default 1.95.0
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
