//! The seam around a call's attempts.

use std::any::Any;
use std::fmt;
use std::future::pending;
use std::time::Duration;

use super::{Call, HopLayer, Owner, Replay, order};
use crate::adapter::Adapter;
use crate::config::{Installed, Ownership};
use crate::platform::lock;
use crate::{BoxFuture, Client, MaybeSend, MaybeSync, Request, Response, Result};

/// A step around the exchange.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `Layer`",
    note = "a `HopLayer`, such as `Cache` or `WireLog`, is added with `.hop_layer(..)`",
    note = "a closure needs `axios::layer::from_fn`"
)]
pub trait Layer: MaybeSend + MaybeSync + 'static {
    /// Answers a request, usually by running `next` once or more.
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>>;
}

/// The layers inside this one, and the exchange inside them.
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
    /// How many layers are outside, counting the one that holds this.
    pub(super) position: usize,
    ownership: Option<&'a Ownership>,
    /// The nearest of the replays that the layers outside have begun.
    pub(crate) replay: Option<&'a Replay<'a>>,
}

impl<'a> Next<'a> {
    /// Sends a request inwards. Any status comes back as `Ok`.
    ///
    /// To send the same request again after that, use [`replay`](Self::replay) instead.
    pub fn run<'r>(self, request: &'r Request) -> BoxFuture<'r, Result<Response>>
    where
        'a: 'r,
    {
        if self.call.is_timing_out() {
            // An error would keep a layer that retries at once in its loop for ever.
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

    /// The call's adapter, whose clock a layer should use so that the mock can drive it.
    pub fn adapter(&self) -> &'a dyn Adapter {
        self.call.adapter()
    }

    /// As [`Call::time_left`].
    pub fn time_left(&self) -> Option<Duration> {
        self.call.time_left()
    }

    /// The call, with its order, its state and a way to start background work.
    pub fn call(&self) -> &'a Call<'a> {
        self.call
    }

    /// Whom this layer belongs to, which may be a parent of the calling client.
    pub fn owner(&self) -> Owner<'a> {
        Owner::new(self.call, self.ownership)
    }

    /// The call's layers of type `T`, outside this one or inside it, each with its owner.
    pub fn layers<T: Any>(&self) -> impl Iterator<Item = (&'a T, Owner<'a>)> + use<'a, T> {
        let call = self.call;
        order::layers(call.config).filter_map(move |layer| {
            Some((layer.value.downcast_ref()?, Owner::new(call, layer.ownership.as_ref())))
        })
    }

    /// Adds a hop layer for the rest of this call, outside the others and with this layer's owner.
    /// It is for a layer that must also see each retry and redirect.
    pub fn add_hop_layer(&self, layer: impl HopLayer) {
        let added = Installed { ownership: self.ownership.cloned(), ..Installed::hop_layer(layer) };
        lock(self.call.added_hop_layers.get_or_init(Box::default)).push(added);
    }

    /// What stands outside every layer.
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
