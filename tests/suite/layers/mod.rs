//! The built-in layers and event streams, on the mock's virtual clock.

#[cfg(feature = "cookies")]
mod cookies;
mod duplicates;
mod events;
mod hops;
mod owners;
mod rebuilt;
mod refresh;
mod replays;
mod retry;
mod single_flight;
#[cfg(feature = "tracing")]
pub mod traces;
