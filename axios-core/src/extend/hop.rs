//! The seam around each exchange with the adapter.

use std::fmt;
use std::sync::{Mutex, Weak};
use std::time::SystemTime;

use super::{Call, Owner, order};
use crate::adapter::{Capability, Reply};
use crate::client_state::ActiveCall;
use crate::config::Ownership;
use crate::platform::lock;
use crate::{BoxFuture, Error, MaybeSend, MaybeSync, Request, Result, Stage};

/// A step around each exchange, just above the adapter.
///
/// It sees every redirect and every retry, each with its cookies, and the reply as it arrives:
/// of any status, still encoded and still streaming. It may change the request, send it more than
/// once, or answer by itself. Only a reply from the adapter sets cookies.
///
/// ```
/// # use axios_core as axios;
/// use axios::adapter::Reply;
/// use axios::layer::{HopLayer, NextHop};
/// use axios::{BoxFuture, Request, Result};
///
/// struct Log;
///
/// impl HopLayer for Log {
///     fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
///         Box::pin(async move {
///             let reply = next.run(request).await?;
///             println!("{} {}: {}", request.method(), request.url().path(), reply.status());
///             Ok(reply)
///         })
///     }
/// }
/// ```
pub trait HopLayer: MaybeSend + MaybeSync + 'static {
    /// Answers a request, usually by running `next`.
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>>;
}

/// The hop layers inside this one, and the adapter inside them.
#[derive(Clone, Copy)]
pub struct NextHop<'a> {
    hop: &'a Hop<'a>,
    position: usize,
    ownership: Option<&'a Ownership>,
}

impl<'a> NextHop<'a> {
    /// Sends a request inwards, and gives the reply once its head has arrived.
    pub fn run<'r>(self, request: &'r Request) -> BoxFuture<'r, Result<Reply>>
    where
        'a: 'r,
    {
        let earlier = lock(&self.hop.last).replace(request.clone());
        drop(earlier);
        match order::hop_layers(self.hop.call).nth(self.position) {
            Some((layer, ownership)) => {
                let next = Self { position: self.position + 1, ownership, ..self };
                self.call().run_layer(|| layer.send(request, next))
            }
            None => {
                let now = self.call().adapter.wall_time();
                *lock(&self.hop.sent_at) = Some(now);
                Box::pin(self.hop.send_to_adapter(request))
            }
        }
    }

    /// The request as the innermost layer that has run passed it on. After [`run`](Self::run), it
    /// shows what the layers inside this one added.
    pub fn last_request(&self) -> Option<Request> {
        lock(&self.hop.last).clone()
    }

    /// When that request reached the adapter, which is after any wait for the rate limit.
    pub fn last_sent_at(&self) -> Option<SystemTime> {
        *lock(&self.hop.sent_at)
    }

    /// Has `layer` take this one's place for a request that no caller waits for, and drops its
    /// reply. It runs as [`Call::spawn`] runs work: no token cancels it, and it has no timeout.
    pub fn spawn(&self, request: &Request, layer: impl HopLayer) {
        let active = ActiveCall::in_background(self.call().client().clone());
        let mut config = self.call().config.clone();
        config.series = Weak::new();
        let exchange = self.call().exchange;
        let position = self.position;
        let ownership = self.ownership.cloned();
        let mut request = request.clone();
        request.edit().notes = Default::default();
        self.call().spawn(async move {
            let Ok(call) = Call::start(&active, &config, exchange) else { return };
            let next = NextHop { hop: &Hop::new(&call), position, ownership: ownership.as_ref() };
            let _ = layer.send(&request, next).await;
        });
    }

    /// The call, with its client, its clock and its state.
    pub fn call(&self) -> &'a Call<'a> {
        self.hop.call
    }

    /// Whom this layer belongs to, which may be a parent of the calling client.
    pub fn owner(&self) -> Owner<'a> {
        Owner::new(self.hop.call, self.ownership)
    }
}

/// One hop of an attempt: the first request, or one that a redirect asked for.
pub(crate) struct Hop<'a> {
    call: &'a Call<'a>,
    /// The request that a hop layer last passed inwards.
    last: Mutex<Option<Request>>,
    sent_at: Mutex<Option<SystemTime>>,
}

impl<'a> Hop<'a> {
    pub(crate) fn new(call: &'a Call<'a>) -> Self {
        Self { call, last: Mutex::new(None), sent_at: Mutex::new(None) }
    }

    /// Gives the reply, and the request as it left.
    pub(crate) async fn run(&self, request: &Request) -> Result<(Reply, Request)> {
        // A hop without layers needs no box.
        let (outcome, sent) = if order::has_hop_layers(self.call) {
            let outcome = NextHop { hop: self, position: 0, ownership: None }.run(request).await;
            (outcome, lock(&self.last).take())
        } else {
            (self.send_to_adapter(request).await, None)
        };
        let sent = sent.unwrap_or_else(|| request.clone());
        match outcome {
            Ok(reply) => Ok((reply, sent)),
            Err(error) => Err(explain(error, &sent)),
        }
    }

    async fn send_to_adapter(&self, request: &Request) -> Result<Reply> {
        if request.body().claims_to_be_empty() {
            Box::pin(request.body().open().concat()).await?;
        }
        if !self.call.adapter.has(Capability::Browser) {
            request.0.notes.begin(self.call.elapsed());
        }
        // Until the adapter says otherwise, since this future may be dropped at any moment.
        self.call.count_sends(1);
        let outcome = self.call.adapter.send(request).await;
        if outcome.as_ref().is_err_and(|error| error.stage() == Stage::NotSent) {
            self.call.count_sends(-1);
        }
        outcome
    }
}

/// An error that says "not sent" invites a retry of any method, so it must be true of the whole
/// attempt.
fn explain(mut error: Error, request: &Request) -> Error {
    if !request.redirects().is_empty() {
        error = error.with_sent(true);
    }
    error.or_request(request)
}

impl fmt::Debug for NextHop<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NextHop").field("position", &self.position).finish_non_exhaustive()
    }
}
