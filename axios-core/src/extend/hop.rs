//! The `HopLayer` trait: middleware around each request that is passed to the adapter.

use std::fmt;
use std::future::pending;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use futures_util::future::select;
use http::header::TRANSFER_ENCODING;
use http::uri::Scheme;

use super::order::{self, Deferred};
use super::withdrawal::{Condition, HeadHookNode, Withdrawal};
use super::{Call, Owner};
use crate::adapter::{Capability, Reply};
use crate::client_state::{ActiveCall, SendCount};
use crate::config::{Installed, Ownership};
use crate::formats::coding::undo_transfer_codings;
use crate::formats::url;
use crate::platform::{SharedAny, lock};
use crate::scheduler::{Hooks, StallTimeout, Ticket, is_unsent};
use crate::{BoxFuture, ByteStream, Error, MaybeSend, MaybeSync, Request, Result};

/// Middleware around each request on the wire, just above the adapter.
///
/// A hop layer sees every redirect and every retry, with cookies already added. It gets the raw response,
/// which may have any status, and whose body is still compressed and streaming. It may change the
/// request, send it more than once, or return a response without sending anything. Only responses from
/// the adapter set cookies.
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
///
/// A hop layer also sees redirects to other origins, so check [`Request::stays_on`] before you add a
/// secret. Changes to a request do not carry over to the next request of a redirect chain. A response that
/// a hop layer creates does not count against the rate limit.
///
/// A hop layer's future may be dropped before anything is sent. That happens when a queued request is
/// handed back to an outer layer to get newer credentials, and when a call shares another call's response
/// through `share()`.
///
/// # What a hop layer can use
///
/// A hop layer has the same [`Call`] and [`Owner`] as a [`Layer`](super::Layer), and also these methods:
///
/// | To | Use |
/// |---|---|
/// | Send a request in the background | [`NextHop::spawn`], [`Call::is_in_background`] |
/// | See a request after all other hop layers have signed it | [`NextHop::defer`], [`NextHop::is_deferred`] |
/// | Add credentials that may change while the request is queued | [`NextHop::run_while`] |
/// | Read new credentials from a response before the next queued request is sent | [`NextHop::with_head_hook`] |
/// | Queue requests, as a rate limiter does | [`NextHop::run_after`], [`NextHop::was_withdrawn`] |
/// | See what was sent, and when | [`NextHop::last_request`], [`NextHop::last_sent_at`] |
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `HopLayer`",
    note = "a `Layer`, such as `Retry`, is added with `.layer(..)`",
    note = "a closure needs `axios::layer::hop_from_fn`"
)]
pub trait HopLayer: MaybeSend + MaybeSync + 'static {
    /// Returns the response to `request`, usually by running `next`.
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>>;
}

/// The rest of the middleware chain: the inner hop layers, and then the adapter.
#[derive(Clone, Copy)]
pub struct NextHop<'a> {
    pub(super) hop: &'a Hop<'a>,
    /// The index of the next hop layer to run.
    pub(super) position: usize,
    pub(super) ownership: Option<&'a Ownership>,
    pub(super) deferred: Deferred,
    /// The credentials check of the nearest outer layer that has called `run_while`.
    pub(super) condition: Option<&'a Condition<'a>>,
    /// The index in `Hop::head_hooks` of the `with_head_hook` callback of the nearest outer layer that has
    /// one.
    pub(super) head_hook: Option<usize>,
}

impl<'a> NextHop<'a> {
    /// Passes a request to the next hop layer, and returns the response once its status and headers have
    /// arrived.
    pub fn run<'r>(self, request: &'r Request) -> BoxFuture<'r, Result<Reply>>
    where
        'a: 'r,
    {
        if self.call().is_timing_out() {
            // Returning an error here would make a layer that retries immediately loop forever.
            return Box::pin(pending());
        }
        let earlier = lock(&self.hop.last).replace(request.clone());
        drop(earlier);
        match order::hop_layers(self.hop, self.deferred).nth(self.position) {
            Some((layer, ownership)) => {
                let next = Self { position: self.position + 1, ownership, ..self };
                self.call().run_layer(&self.hop.sends, || layer.send(request, next))
            }
            None => {
                let now = self.call().adapter.wall_time();
                let is_second_try = lock(&self.hop.sent_at).replace(now).is_some();
                match &self.call().config.upgrade {
                    Some(upgrade) if is_second_try => {
                        let mut renewed = request.clone();
                        (upgrade.renew)(renewed.headers_mut());
                        *lock(&self.hop.last) = Some(renewed.clone());
                        Box::pin(async move { NextHop::pass_to_adapter(self, &renewed).await })
                    }
                    _ => Box::pin(NextHop::pass_to_adapter(self, request)),
                }
            }
        }
    }

    /// Postpones this layer's work until the request has passed through all the other added hop layers, so
    /// that this layer sees their changes, such as a signature.
    ///
    /// The first time, `defer` returns a future that passes the request on, and the layer is called again
    /// after the others. In that second call `defer` returns `None`, and the layer does its work. It
    /// returns `None` the first time too if the layer is already the innermost.
    ///
    /// ```
    /// # use axios_core::{BoxFuture, Request, Result, adapter::Reply, layer::NextHop};
    /// fn send<'a>(request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
    ///     next.defer(request).unwrap_or_else(|| {
    ///         println!("{} headers leave", request.headers().len());
    ///         next.run(request)
    ///     })
    /// }
    /// ```
    pub fn defer<'r>(self, request: &'r Request) -> Option<BoxFuture<'r, Result<Reply>>>
    where
        'a: 'r,
    {
        if order::is_innermost(self.hop, self.deferred, self.position - 1) {
            return None;
        }
        Some(match self.deferred.with(self.position - 1) {
            Ok(deferred) => Self { deferred, ..self }.run(request),
            Err(error) => Box::pin(std::future::ready(Err(error))),
        })
    }

    /// Returns `true` if this is the second call of a layer that has [deferred](Self::defer) its work.
    pub fn is_deferred(&self) -> bool {
        !self.deferred.is_empty() && order::is_innermost(self.hop, self.deferred, self.position - 1)
    }

    /// Returns `true` if an outer layer has [deferred](Self::defer) its work. A layer that must run after
    /// that one should then defer too. For example, a layer that logs network traffic defers so that it
    /// runs after a cache.
    pub fn has_deferred_layers(&self) -> bool {
        !self.deferred.is_empty()
    }

    /// The last request that any hop layer passed on. After [`run`](Self::run), it includes whatever the
    /// inner layers added.
    pub fn last_request(&self) -> Option<Request> {
        lock(&self.hop.last).clone()
    }

    /// When [`last_request`](Self::last_request) reached the adapter, which is after any wait for the
    /// rate limit.
    pub fn last_sent_at(&self) -> Option<SystemTime> {
        *lock(&self.hop.sent_at)
    }

    /// Sends `request` in the background, through `layer` and then the hop layers inside this one, and
    /// drops the response. The request is spawned with [`Call::spawn`]. It has no timeout, and only a
    /// client shutdown cancels it.
    pub fn spawn(&self, request: &Request, layer: impl HopLayer) {
        let active = ActiveCall::in_background(self.call().client().clone());
        let mut config = self.call().config.clone();
        config.series = Weak::new();
        let exchange = self.call().exchange;
        let jar = self.call().jar.clone();
        let added = self.hop.added.clone();
        let Self { position, deferred, .. } = *self;
        let ownership = self.ownership.cloned();
        let mut request = request.clone();
        request.edit().notes = Default::default();
        self.call().spawn(async move {
            let Ok(mut call) = Call::start(&active, &config, exchange) else { return };
            call.jar = jar;
            let hop = Hop { added, ..Hop::new(&call) };
            let ownership = ownership.as_ref();
            let next = NextHop {
                hop: &hop,
                position,
                ownership,
                deferred,
                condition: None,
                head_hook: None,
            };
            let stop = active.client.shared.lifecycle.stop_token();
            select(stop.cancelled(), layer.send(&request, next)).await;
        });
    }

    /// The current call, which has its client, clock and state.
    pub fn call(&self) -> &'a Call<'a> {
        self.hop.call
    }

    /// The client that this layer belongs to, which may be a parent of the calling client.
    pub fn owner(&self) -> Owner<'a> {
        Owner::new(self.hop.call, self.ownership)
    }
}

/// The state for one HTTP request of a redirect chain, while it passes through the hop layers.
pub(crate) struct Hop<'a> {
    pub(super) call: &'a Call<'a>,
    /// The hop layers that had been added with `Next::add_hop_layer` when this `Hop` was created.
    pub(super) added: Vec<Installed<dyn HopLayer>>,
    /// The last request that a hop layer passed on.
    last: Mutex<Option<Request>>,
    sent_at: Mutex<Option<SystemTime>>,
    /// The number of requests that the hop layers have sent for this `Hop`. It is separate from the call's
    /// count, since a call may run attempts concurrently.
    pub(super) sends: SendCount,
    /// How long the last request waited in the adapter's queue.
    pub(super) queue_time: Mutex<Duration>,
    pub(super) withdrawal: Mutex<Option<Withdrawal>>,
    pub(super) head_hooks: Mutex<Vec<HeadHookNode>>,
    /// The slot in the adapter's queue of a request that got a 401 or `Set-Cookie` response, held until the
    /// hop layers have processed that response. A follow-up request, such as the one for a Digest
    /// challenge, reuses the slot and does not queue again.
    pub(super) held_permit: Mutex<Option<SharedAny>>,
}

impl<'a> Hop<'a> {
    fn new(call: &'a Call<'a>) -> Self {
        let added =
            call.added_hop_layers.get().map(|added| lock(added).clone()).unwrap_or_default();
        Self {
            call,
            added,
            last: Mutex::default(),
            sent_at: Mutex::default(),
            sends: SendCount::default(),
            queue_time: Mutex::default(),
            withdrawal: Mutex::default(),
            head_hooks: Mutex::default(),
            held_permit: Mutex::default(),
        }
    }

    /// Returns the response, and the request as it was sent.
    pub(crate) async fn run(call: &'a Call<'a>, request: &Request) -> Result<(Reply, Request)> {
        if order::has_hop_layers(call) {
            return Box::pin(Self::new(call).through_layers(request)).await;
        }
        match call.send_to_adapter(request, None).await {
            Ok(reply) => Ok((reply, request.clone())),
            Err(error) => Err(attach_context(error, request)),
        }
    }

    async fn through_layers(self, request: &Request) -> Result<(Reply, Request)> {
        // Check `https_only` before the hop layers, since a cache may respond without reaching the
        // adapter.
        check_scheme(request).map_err(|error| attach_context(error, request))?;
        let outermost = NextHop {
            hop: &self,
            position: 0,
            ownership: None,
            deferred: Deferred::default(),
            condition: None,
            head_hook: None,
        };
        let outcome = outermost.run(request).await;
        let sent = lock(&self.last).take().unwrap_or_else(|| request.clone());
        match outcome {
            Ok(reply) => Ok((reply, sent)),
            Err(error) => Err(attach_context(error, &sent)),
        }
    }
}

impl Call<'_> {
    pub(super) async fn send_to_adapter(
        &self,
        request: &Request,
        hooks: Option<Arc<Hooks>>,
    ) -> Result<Reply> {
        check_scheme(request)?;
        if request.body().claims_to_be_empty() {
            Box::pin(request.body().open().concat()).await?;
        }
        let stall = request.config().get_stall_timeout();
        let stall =
            stall.map(|it| StallTimeout::new("stall timeout", it, request.0.config.clone()));
        let ticket = Ticket { hooks, stall: stall.clone(), ..self.ticket() };
        let schedule = ticket.schedule;
        if schedule.check(self.config).is_err() {
            return self.wait_for_timer().await;
        }
        let is_browser = self.adapter.has(Capability::Browser);
        request.0.notes.begin((!is_browser).then(|| self.elapsed()), ticket);
        let ticket_guard = TicketGuard(request);
        // Count the request as sent until the adapter reports otherwise, since this future may be dropped
        // at any time.
        self.count_sends(1);
        let mut sending = match request.config().upgrade {
            None => self.adapter.send(request),
            Some(_) => self.adapter.send_upgrade(request),
        };
        if let Some(stall) = &stall {
            sending = Box::pin(stall.clone().watch(sending));
        }
        let mut outcome = self.transfer_until_timeout(sending).await;
        match &mut outcome {
            Ok(reply) => {
                // No cleanup is needed: building the `Response` moves the request's `notes`, including the
                // `Ticket`, out of the request.
                std::mem::forget(ticket_guard);
                if let Some(stall) = stall {
                    let body = std::mem::replace(reply.body_mut(), ByteStream::empty());
                    *reply.body_mut() = stall.watch_body(body);
                }
                if !is_browser && reply.headers().contains_key(TRANSFER_ENCODING) {
                    undo_transfer_codings(reply, self.config.get_max_content_codings())?;
                }
            }
            Err(error) if error.is_timeout() && self.is_timing_out() => {
                *error = error.clone().with_sent(true);
            }
            Err(error) if error.is_timeout() && schedule.check(self.config).is_err() => {
                outcome = self.wait_for_timer().await.map_err(|error| error.with_sent(true));
            }
            Err(error) if is_unsent(error) => self.count_sends(-1),
            Err(_) => {}
        }
        outcome.map_err(|error| request.with_noted_head(error))
    }

    /// Waits for the call's timeout timer, which is about to fire because the request's deadline has
    /// passed. Layers could retry after a timeout error created here, but not after the timer's own error.
    fn wait_for_timer(&self) -> impl Future<Output = Result<Reply>> {
        self.until_timeout(pending())
    }
}

/// On drop, removes a request's `Ticket` (its call's sequence number, deadline and cancel tokens). An error
/// keeps the request after the call has ended, and a user might send that request again.
struct TicketGuard<'a>(&'a Request);

impl Drop for TicketGuard<'_> {
    fn drop(&mut self) {
        drop(self.0.0.notes.with_ticket(std::mem::take));
    }
}

#[inline]
fn check_scheme(request: &Request) -> Result<()> {
    if request.config().get_https_only() && request.url().scheme() != Some(&Scheme::HTTPS) {
        return Err(url::invalid(
            &request.url().to_string(),
            "is not HTTPS, and httpsOnly is true",
        ));
    }
    Ok(())
}

/// Attaches the request to an error. After a redirect, also marks the error as sent: `NotSent` allows even
/// a POST to be retried, so it must mean that no request of the redirect chain was sent.
fn attach_context(mut error: Error, request: &Request) -> Error {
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
