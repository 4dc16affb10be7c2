//! The stress harness and peer scoreboard of tallyrc.
