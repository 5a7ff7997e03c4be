//! Layers are middleware. A layer can change a request, send it again, or return a response itself.
//!
//! Unlike interceptors, layers see a [`Request`](crate::Request) and responses of every status, and they run
//! inside the call's timeout. Your layers wrap the built-in [`Duplicates`], [`TokenRefresh`] and [`Retry`]
//! layers. Each [`HopLayer`] runs inside those three, once for every request on the wire, including redirects
//! and retries.
//!
//! ```
//! # use axios_core as axios;
//! use axios::layer::{Layer, Next};
//! use axios::{BoxFuture, Request, Response, Result};
//!
//! /// Turns a maintenance page into an error, whatever its status.
//! struct Maintenance;
//!
//! impl Layer for Maintenance {
//!     fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
//!         Box::pin(async move {
//!             let response = next.run(request).await?;
//!             if response.headers().contains_key("x-maintenance") {
//!                 return Err(axios::Error::custom("down for maintenance").with_response(response));
//!             }
//!             Ok(response)
//!         })
//!     }
//! }
//! ```

mod cookies;
#[cfg(feature = "digest")]
mod digest;
mod duplicates;
mod oauth2;
mod rate_limit;
pub(crate) mod refresh;
pub(crate) mod retry;
mod wire_log;

pub(crate) use cookies::{SendCookies, StoreCookies};
#[cfg(feature = "digest")]
pub(crate) use digest::Digest;
pub use duplicates::Duplicates;
pub(crate) use duplicates::Policy;
pub use oauth2::OAuth2;
pub(crate) use rate_limit::RateLimit;
pub use refresh::{Token, TokenRefresh};
pub use retry::{Attempt, Retry};
pub use wire_log::WireLog;

pub use crate::extend::{
    Call, CircuitBreaker, Fingerprint, HopLayer, Layer, Leader, Next, NextHop, Owner, Place,
    Replay, Replicas, SingleFlight, from_fn, hop_from_fn,
};
#[cfg(not(target_arch = "wasm32"))]
pub use crate::platform::unblock;
