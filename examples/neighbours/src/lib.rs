//! Glue between this client and other crates. Each module is meant to be copied.

pub mod for_oauth2;
pub mod for_object_store;
pub mod for_opentelemetry;
pub mod on_reqwest;
pub mod sigv4;
