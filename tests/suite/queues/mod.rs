//! Calls that wait for a turn. `tests/simulation` has those that need exact times.

mod credentials;
mod unpolled;
#[cfg(all(feature = "cookies", feature = "hyper"))]
mod withdrawals;
