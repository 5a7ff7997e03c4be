//! Calls that wait in a queue. Timing-sensitive cases are in `tests/simulation`.

mod credentials;
mod unpolled;
#[cfg(all(feature = "cookies", feature = "hyper"))]
mod withdrawals;
