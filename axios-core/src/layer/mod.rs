//! Layers wrap the exchange: they may change a request, run it again, or answer it themselves.
//!
//! Unlike interceptors they see the finished [`Request`] and every status, and they run inside
//! the timeout. From the outside in, the order is: the client's own layers, the request's own
//! layers, [`Duplicates`], [`TokenRefresh`], [`Retry`].
//!
//! ```
//! # use axios_core as axios;
//! use axios::layer::{Layer, Next};
//! use axios::{BoxFuture, Request, Response, Result};
//!
//! /// Tries a second server when the first cannot be reached.
//! struct Fallback(&'static str);
//!
//! impl Layer for Fallback {
//!     fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
//!         Box::pin(async move {
//!             match next.run(request).await {
//!                 Err(error) if error.stage() == axios::Stage::NotSent => {
//!                     let mut other = request.clone();
//!                     other.set_url(&format!("{}{}", self.0, request.url().path()))?;
//!                     next.run(&other).await
//!                 }
//!                 outcome => outcome,
//!             }
//!         })
//!     }
//! }
//! ```

mod duplicates;
mod refresh;
mod retry;

use std::fmt;
use std::time::Duration;

use futures_util::future::Either;

pub use duplicates::Duplicates;
pub(crate) use duplicates::{InFlight, Policy};
pub use refresh::TokenRefresh;
pub use retry::{Attempt, Retry};

use crate::adapter::Adapter;
use crate::dispatch::{Call, exchange};
use crate::{BoxFuture, Client, MaybeSend, MaybeSync, Request, Response, Result};

/// A step around the exchange.
pub trait Layer: MaybeSend + MaybeSync + 'static {
    /// Answers a request, usually by running `next` once or more.
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>>;
}

/// The layers inside this one, and the exchange inside them.
#[derive(Clone, Copy)]
pub struct Next<'a> {
    call: &'a Call<'a>,
    position: usize,
}

impl<'a> Next<'a> {
    pub(crate) fn new(call: &'a Call<'a>) -> Self {
        Self { call, position: 0 }
    }

    /// Sends a request inwards. Any status comes back as `Ok`.
    pub fn run<'r>(self, request: &'r Request) -> BoxFuture<'r, Result<Response>>
    where
        'a: 'r,
    {
        match self.proceed(request) {
            Either::Left(layer) => layer,
            Either::Right(exchange) => Box::pin(exchange),
        }
    }

    /// The client that makes the call.
    pub fn client(&self) -> &'a Client {
        self.call.client
    }

    /// The call's adapter, whose clock a layer should use so that the mock can drive it.
    pub fn adapter(&self) -> &'a dyn Adapter {
        &**self.call.adapter
    }

    /// What is left of the call's timeout, if it has one.
    pub fn time_left(&self) -> Option<Duration> {
        self.call.config.get_timeout().map(|limit| limit.saturating_sub(self.call.elapsed()))
    }

    /// Like `run`, but a call without layers needs no box.
    pub(crate) fn proceed<'r>(
        self,
        request: &'r Request,
    ) -> Either<BoxFuture<'r, Result<Response>>, impl Future<Output = Result<Response>> + 'r>
    where
        'a: 'r,
    {
        let config = self.call.config;
        let builtin = [
            config.pick(|options| &options.duplicates).map(|it| &it.layer),
            config.pick(|options| &options.token_refresh).map(|it| &it.layer),
            config.pick(|options| &options.retry).map(|it| &it.layer),
        ];
        let own = config.levels().flat_map(|level| &level.layers);
        match own.chain(builtin.into_iter().flatten()).nth(self.position) {
            Some(layer) => {
                Either::Left(layer.call(request, Self { position: self.position + 1, ..self }))
            }
            None => Either::Right(exchange(self.call, request)),
        }
    }
}

impl fmt::Debug for Next<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").field("position", &self.position).finish_non_exhaustive()
    }
}
