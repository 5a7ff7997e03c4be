//! Health tracking, which keeps requests away from failing servers: the circuit breaker and replica failover.

mod breaker;
mod replicas;
mod state;
mod watch;

pub use breaker::CircuitBreaker;
pub use replicas::Replicas;
pub(crate) use replicas::{ReplicaLayers, Routing};
