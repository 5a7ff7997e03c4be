//! The examples in the manual and the README, as tests.

#[cfg(doctest)]
#[path = "../src/manual/mod.rs"]
mod manual;
