//! Tokens, ports and the event queue.

mod payload;
mod port;
mod queue;
mod token;
