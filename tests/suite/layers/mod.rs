//! The built-in layers and event streams, on the mock's virtual clock.

#[cfg(feature = "cookies")]
mod cookies;
mod duplicates;
mod events;
mod habits;
mod hops;
mod oauth2;
mod owners;
mod queues;
mod rebuilt;
mod refresh;
mod renewals;
mod replays;
mod retry;
mod share_users;
mod sign_in;
mod single_flight;
#[cfg(feature = "tracing")]
pub mod traces;
#[cfg(all(feature = "cookies", feature = "hyper"))]
mod withdrawals;
