//! The layers that come with the client.

#[macro_use]
mod setters;

mod cookies;
#[cfg(feature = "digest")]
mod digest;
mod duplicates;
mod queued;
mod rate_limit;
mod refresh;
mod retry;
mod wire_log;

pub(crate) use cookies::COOKIE_LAYERS;
pub use duplicates::Duplicates;
pub(crate) use duplicates::Policy;
pub(crate) use rate_limit::RateLimit;
pub use refresh::TokenRefresh;
pub use retry::{Attempt, Retry};
pub use wire_log::WireLog;
