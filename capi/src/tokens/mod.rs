//! Tokens, ports and the event queue.

// Parts, each using only those before it. The header declares them in this order.
mod payload;

mod token;

mod port;
mod queue;

mod trigger;
