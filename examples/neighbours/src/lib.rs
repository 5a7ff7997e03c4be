//! The client beside OpenTelemetry and reqwest. Each module is meant to be copied.

pub mod on_reqwest;
pub mod traceparent;
