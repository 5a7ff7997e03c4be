//! Keeping requests away from servers that fail: the circuit breaker, and a set of replicas.

mod breaker;
mod replicas;
mod state;
mod watch;

pub use breaker::CircuitBreaker;
pub use replicas::Replicas;
pub(crate) use replicas::{ReplicaLayers, Routing};
