//! The `Layer` trait: middleware that wraps a whole call, including its retries and redirects.

use std::any::Any;
use std::fmt;
use std::future::pending;
use std::time::Duration;

use super::{Call, HopLayer, Owner, Replay, order};
use crate::adapter::Adapter;
use crate::config::{Installed, Ownership};
use crate::platform::lock;
use crate::{BoxFuture, Client, MaybeSend, MaybeSync, Request, Response, Result};

/// Middleware that wraps a whole call, including its retries and redirects. To make one from a closure, use
/// [`from_fn`](super::from_fn()).
///
/// A layer runs inside the call's timeout. It sees the request before cookies are added, and a decompressed
/// response of any status. To see each redirect and retry, write a [`HopLayer`].
///
/// # Timeouts and cancellation
///
/// A timeout reaches layers and hop layers as the error of `next.run`. If the whole call has timed out,
/// [`Next::time_left`] is then zero and the layer must return at once: its future is dropped if it waits
/// for anything more. When a call is cancelled, its layers are dropped and get no error. Attempts that you
/// have put in a `FuturesUnordered` are also dropped without getting an error.
///
/// # What a layer can use
///
/// The built-in layers and the cache are written with this API, so your layer can do whatever they do.
/// [`Next::call`] returns the [`Call`], and [`Next::owner`] returns the [`Owner`].
///
/// | To | Use |
/// |---|---|
/// | Retry without repeating a POST that was redirected to a GET | [`Next::replay`] |
/// | Decide whether to retry | [`Error::is_transient`](crate::Error::is_transient), [`Error::stage`](crate::Error::stage), [`Request::is_repeatable`] |
/// | Time out or cancel an attempt, including its queued requests | [`Call::within`], [`Call::unless_cancelled`] |
/// | Find out when the call or the attempt will time out | [`Call::time_left`], [`Call::attempt_time_left`] |
/// | Pause the timeout while waiting in a queue | [`Call::outside_timeout`], [`Call::is_outside_timeout`], [`Call::has_sent`] |
/// | See each retry and redirect too | [`Next::add_hop_layer`] |
/// | Find the client that the layer belongs to, when a child makes the call | [`Owner::client`] |
/// | Send credentials only to their own origin | [`Owner::origin`], [`Request::stays_on`], [`Owner::is_overridden`] |
/// | Make calls from the layer, and recognize them when they pass through it | [`Owner::task`], [`Call::task_labels`] |
/// | Do work that outlives the call | [`Call::spawn`], [`Config::get_adapter`](crate::Config::get_adapter) |
/// | Read and store cookies | `Call::cookie_jar` |
/// | Use files without blocking the executor | `layer::unblock` |
/// | Keep state for a call, a client, or a client with its parents and children | [`Call::state`], [`Call::client_state`], [`Call::family_state`] |
/// | Make many calls wait for one piece of work | [`SingleFlight`](super::SingleFlight) |
/// | Find out which of two calls began later, or whether a write (such as a POST) ended in between | [`Call::order`], [`Call::writes_ended`] |
/// | Share one call's response with another | [`Next::fingerprint`], [`Request::likely_credentials`], [`Call::is_blocking`], [`Response::shared_with`] |
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `Layer`",
    note = "a `HopLayer`, such as `Cache` or `WireLog`, is added with `.hop_layer(..)`",
    note = "a closure needs `axios::layer::from_fn`"
)]
pub trait Layer: MaybeSend + MaybeSync + 'static {
    /// Returns the response to `request`, usually by running `next` one or more times.
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>>;
}

/// The rest of the middleware chain: the inner layers, and then the code that sends the request and reads
/// the response.
///
/// ```
/// # use axios_core as axios;
/// use axios::layer::{Layer, Next};
/// use axios::{BoxFuture, Request, Response, Result};
///
/// struct Stopwatch;
///
/// impl Layer for Stopwatch {
///     fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
///         Box::pin(async move {
///             let start = next.adapter().now();
///             let outcome = next.run(request).await;
///             println!("{:?}", next.adapter().now() - start);
///             outcome
///         })
///     }
/// }
/// ```
#[derive(Clone, Copy)]
pub struct Next<'a> {
    call: &'a Call<'a>,
    /// The index of the next layer to run.
    pub(super) position: usize,
    ownership: Option<&'a Ownership>,
    /// The `Replay` of the nearest outer layer that has called `Next::replay`.
    pub(crate) replay: Option<&'a Replay<'a>>,
}

impl<'a> Next<'a> {
    /// Passes a request to the next layer. A response of any status is `Ok`.
    ///
    /// To send the same request again after that, use [`replay`](Self::replay) instead.
    pub fn run<'r>(self, request: &'r Request) -> BoxFuture<'r, Result<Response>>
    where
        'a: 'r,
    {
        if self.call.is_timing_out() {
            // Returning an error here would make a layer that retries immediately loop forever.
            return Box::pin(pending());
        }
        match order::layers(self.call.config).nth(self.position) {
            Some(inner) => {
                let ownership = inner.ownership.as_ref();
                let next = Self { position: self.position + 1, ownership, ..self };
                self.call.run_layer(&self.call.sends, || inner.layer.call(request, next))
            }
            None => (self.call.exchange)(self, request),
        }
    }

    /// The client that makes the call.
    pub fn client(&self) -> &'a Client {
        self.call.client()
    }

    /// The call's adapter. Use its clock in a layer, so that the mock can control time in tests.
    pub fn adapter(&self) -> &'a dyn Adapter {
        self.call.adapter()
    }

    /// The time until the call times out. See [`Call::time_left`].
    pub fn time_left(&self) -> Option<Duration> {
        self.call.time_left()
    }

    /// The current call, which has its timeouts and state, and can spawn background work.
    pub fn call(&self) -> &'a Call<'a> {
        self.call
    }

    /// The client that this layer belongs to, which may be a parent of the calling client.
    pub fn owner(&self) -> Owner<'a> {
        Owner::new(self.call, self.ownership)
    }

    /// Iterates over all of the call's layers of type `T`, outer and inner, each with the client that it
    /// belongs to.
    pub fn layers<T: Any>(&self) -> impl Iterator<Item = (&'a T, Owner<'a>)> + use<'a, T> {
        let call = self.call;
        order::layers(call.config).filter_map(move |layer| {
            Some((layer.value.downcast_ref()?, Owner::new(call, layer.ownership.as_ref())))
        })
    }

    /// Adds a hop layer for the rest of this call. It runs outside the other hop layers, and belongs to the
    /// same client as this layer. Use it in a layer that must also see each retry and redirect.
    pub fn add_hop_layer(&self, layer: impl HopLayer) {
        let added = Installed { ownership: self.ownership.cloned(), ..Installed::hop_layer(layer) };
        lock(self.call.added_hop_layers.get_or_init(Box::default)).push(added);
    }

    /// The start of the chain, before the first layer.
    pub(crate) fn outermost(call: &'a Call<'a>) -> Self {
        Self { call, position: 0, ownership: None, replay: None }
    }

    pub(crate) fn has_layers(&self) -> bool {
        self.call.config.levels().any(|level| level.has_layers())
    }
}

impl fmt::Debug for Next<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").field("position", &self.position).finish_non_exhaustive()
    }
}
