//! One program, on glibc.

#[global_allocator]
static ALLOCATOR: std::alloc::System = std::alloc::System;

fn main() {
    tallyrc_programs::run_one();
}
