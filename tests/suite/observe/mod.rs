//! Observers, and OpenTelemetry.

mod events;
#[cfg(feature = "opentelemetry-0_33")]
mod telemetry;
