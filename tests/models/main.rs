//! Tests of tokens, scopes, strategies and the intrusive layer.

mod arrays;
mod described;
mod finalizers;
mod intrusive;
mod nodes;
mod ports;
mod queue;
mod scopes;
mod strategies;
mod support;
mod token_faults;
mod token_model;
