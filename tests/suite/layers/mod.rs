//! What any layer can do, and the layers that only watch.

mod hops;
mod owners;
mod rebuilt;
mod single_flight;
#[cfg(feature = "tracing")]
pub mod traces;
mod wire_log;
