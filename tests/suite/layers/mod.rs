//! What custom layers can do, and the logging and tracing layers.

mod hops;
mod owners;
mod rebuilt;
mod single_flight;
#[cfg(feature = "tracing")]
pub mod traces;
mod wire_log;
