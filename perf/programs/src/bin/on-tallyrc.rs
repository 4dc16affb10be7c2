//! One program, on tallyrc.

#[global_allocator]
static ALLOCATOR: tallyrc::Allocator = tallyrc::Allocator;

fn main() {
    tallyrc_programs::run_one();
}
