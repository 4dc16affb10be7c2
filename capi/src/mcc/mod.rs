//! OpenArkCompiler's barriers, as forms of Increment, Exchange and Decrement.

mod address;

mod fields;
mod locals;
