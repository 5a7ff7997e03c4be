//! The traits by which layers plug in, and what a layer is told.

use std::fmt;
use std::time::Duration;

use futures_util::future::Either;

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
    pub(crate) call: &'a Call<'a>,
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
