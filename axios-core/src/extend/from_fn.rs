//! Layers and hop layers made from closures.

use super::{HopLayer, Layer, Next, NextHop};
use crate::adapter::Reply;
use crate::{BoxFuture, MaybeSend, MaybeSync, Request, Response, Result};

struct FromFn<F>(F);

/// Creates a [`Layer`] from a closure. The closure must wrap its future in `Box::pin`.
///
/// ```
/// # use axios_core as axios;
/// let timed = axios::layer::from_fn(|request, next| {
///     Box::pin(async move {
///         let start = next.adapter().now();
///         let outcome = next.run(request).await;
///         println!("{} took {:?}", request.url().path(), next.adapter().now() - start);
///         outcome
///     })
/// });
/// let config = axios::Config::new().layer(timed);
/// ```
pub fn from_fn<F>(call: F) -> impl Layer
where
    F: for<'a> Fn(&'a Request, Next<'a>) -> BoxFuture<'a, Result<Response>>,
    F: MaybeSend + MaybeSync + 'static,
{
    FromFn(call)
}

/// Creates a [`HopLayer`] from a closure. The closure must wrap its future in `Box::pin`.
///
/// ```
/// # use axios_core as axios;
/// let log = axios::layer::hop_from_fn(|request, next| {
///     Box::pin(async move {
///         let reply = next.run(request).await?;
///         println!("{} {}", request.url().path(), reply.status());
///         Ok(reply)
///     })
/// });
/// let config = axios::Config::new().hop_layer(log);
/// ```
pub fn hop_from_fn<F>(send: F) -> impl HopLayer
where
    F: for<'a> Fn(&'a Request, NextHop<'a>) -> BoxFuture<'a, Result<Reply>>,
    F: MaybeSend + MaybeSync + 'static,
{
    FromFn(send)
}

impl<F> Layer for FromFn<F>
where
    F: for<'a> Fn(&'a Request, Next<'a>) -> BoxFuture<'a, Result<Response>>,
    F: MaybeSend + MaybeSync + 'static,
{
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        (self.0)(request, next)
    }
}

impl<F> HopLayer for FromFn<F>
where
    F: for<'a> Fn(&'a Request, NextHop<'a>) -> BoxFuture<'a, Result<Reply>>,
    F: MaybeSend + MaybeSync + 'static,
{
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        (self.0)(request, next)
    }
}
