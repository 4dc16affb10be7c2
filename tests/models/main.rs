//! Tests of tokens, scopes, strategies and the intrusive layer.

mod described;
mod intrusive;
mod ports;
mod queue;
mod scopes;
mod strategies;
mod support;
mod token_faults;
mod token_model;
