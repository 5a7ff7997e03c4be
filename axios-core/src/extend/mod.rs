//! The extension points (interceptors, layers, hop layers and adapters), and the API through which a
//! layer inspects and controls its call.

pub mod adapter;
mod call;
mod fingerprint;
mod from_fn;
mod health;
mod hop;
pub mod interceptor;
mod layer;
pub mod observe;
mod order;
mod owner;
mod pool_share;
mod replay;
#[cfg(feature = "tower")]
pub(crate) mod service;
mod single_flight;
mod timeout;
mod withdrawal;

pub use call::Call;
pub use fingerprint::Fingerprint;
pub use from_fn::{from_fn, hop_from_fn};
pub use health::{CircuitBreaker, Replicas};
pub(crate) use health::{ReplicaLayers, Routing};
pub(crate) use hop::Hop;
pub use hop::{HopLayer, NextHop};
pub use layer::{Layer, Next};
pub use owner::Owner;
#[cfg(feature = "opentelemetry-0_33")]
pub(crate) use pool_share::PoolWatch;
pub use pool_share::{ConnectionCount, PoolClients, PoolShare, SharedPool};
pub use replay::Replay;
pub use single_flight::{Leader, SingleFlight};
pub use withdrawal::Place;
