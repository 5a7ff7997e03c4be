//! The seam around each exchange with the adapter.

use std::fmt;
use std::future::pending;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, SystemTime};

use futures_util::future::select;
use http::header::TRANSFER_ENCODING;
use http::uri::Scheme;

use super::departure::{Condition, Observer, Withdrawal};
use super::order::{self, Deferred};
use super::{Call, Owner};
use crate::adapter::{Capability, Reply};
use crate::client_state::{ActiveCall, SendCount};
use crate::config::{Installed, Ownership};
use crate::formats::coding::undo_transfer_codings;
use crate::formats::url;
use crate::platform::{SharedAny, lock};
use crate::scheduler::{Hooks, StallTimeout, Ticket, is_unsent};
use crate::{BoxFuture, ByteStream, Error, MaybeSend, MaybeSync, Request, Result};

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
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a `HopLayer`",
    note = "a `Layer`, such as `Retry`, is added with `.layer(..)`",
    note = "a closure needs `axios::layer::hop_from_fn`"
)]
pub trait HopLayer: MaybeSend + MaybeSync + 'static {
    /// Answers a request, usually by running `next`.
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>>;
}

/// The hop layers inside this one, and the adapter inside them.
#[derive(Clone, Copy)]
pub struct NextHop<'a> {
    pub(super) hop: &'a Hop<'a>,
    /// How many layers are outside, counting the one that holds this.
    pub(super) position: usize,
    pub(super) ownership: Option<&'a Ownership>,
    pub(super) deferred: Deferred,
    /// The nearest of the conditions that the layers outside have set.
    pub(super) condition: Option<&'a Condition<'a>>,
    /// The index of the nearest of their head hooks.
    pub(super) observer: Option<usize>,
}

impl<'a> NextHop<'a> {
    /// Sends a request inwards, and gives the reply once its head has arrived.
    pub fn run<'r>(self, request: &'r Request) -> BoxFuture<'r, Result<Reply>>
    where
        'a: 'r,
    {
        if self.call().is_timing_out() {
            // As in `Next::run`.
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
                        Box::pin(async move { NextHop::depart(self, &renewed).await })
                    }
                    _ => Box::pin(NextHop::depart(self, request)),
                }
            }
        }
    }

    /// For a layer that must see each request as it leaves, whoever signs it. This passes the request
    /// on, and has the layer called again inside all the other hop layers that were added. There it
    /// gives `None`, and the layer does its work.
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

    /// Whether this is the second call of a layer that has [deferred](Self::defer) its work.
    pub fn is_deferred(&self) -> bool {
        !self.deferred.is_empty() && order::is_innermost(self.hop, self.deferred, self.position - 1)
    }

    /// Whether a layer outside has [deferred](Self::defer) its work. One that belongs inside it, as a
    /// log of the wire belongs inside a cache, then defers too.
    pub fn has_deferred_layers(&self) -> bool {
        !self.deferred.is_empty()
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
    /// reply. It runs as [`Call::spawn`] runs work: only a shutdown cancels it, and it has no timeout.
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
                observer: None,
            };
            let stop = active.client.shared.lifecycle.stop_token();
            select(stop.cancelled(), layer.send(&request, next)).await;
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
    pub(super) call: &'a Call<'a>,
    /// Those that the call's layers had added when the hop began.
    pub(super) added: Vec<Installed<dyn HopLayer>>,
    /// The request that a hop layer last passed inwards.
    last: Mutex<Option<Request>>,
    sent_at: Mutex<Option<SystemTime>>,
    /// Apart from the call's count, since a call may run attempts side by side.
    pub(super) sends: SendCount,
    /// How long the last request waited in the adapter's queue.
    pub(super) queue_time: Mutex<Duration>,
    pub(super) withdrawal: Mutex<Option<Withdrawal>>,
    pub(super) observers: Mutex<Vec<Observer>>,
    /// The permit of a 401 or `Set-Cookie` response, held until the hop layers have processed it. A request
    /// that answers its challenge need not queue again.
    pub(super) kept_permit: Mutex<Option<SharedAny>>,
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
            observers: Mutex::default(),
            kept_permit: Mutex::default(),
        }
    }

    /// Returns the reply, and the request as it was sent.
    pub(crate) async fn run(call: &'a Call<'a>, request: &Request) -> Result<(Reply, Request)> {
        if order::has_hop_layers(call) {
            return Box::pin(Self::new(call).through_layers(request)).await;
        }
        match call.send_to_adapter(request, None).await {
            Ok(reply) => Ok((reply, request.clone())),
            Err(error) => Err(explain(error, request)),
        }
    }

    async fn through_layers(self, request: &Request) -> Result<(Reply, Request)> {
        // Before a cache can answer.
        check_scheme(request).map_err(|error| explain(error, request))?;
        let outermost = NextHop {
            hop: &self,
            position: 0,
            ownership: None,
            deferred: Deferred::default(),
            condition: None,
            observer: None,
        };
        let outcome = outermost.run(request).await;
        let sent = lock(&self.last).take().unwrap_or_else(|| request.clone());
        match outcome {
            Ok(reply) => Ok((reply, sent)),
            Err(error) => Err(explain(error, &sent)),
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
        let issued = IssuedTicket(request);
        // Until the adapter says otherwise, since this future may be dropped at any moment.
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
                // The ticket goes with the other notes, as the response takes them.
                std::mem::forget(issued);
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

    /// For a request whose deadline has passed. The timeout's own timer is due too, and only its error
    /// keeps the layers from trying again.
    fn wait_for_timer(&self) -> impl Future<Output = Result<Reply>> {
        self.until_timeout(pending())
    }
}

/// Takes a ticket back on drop. The request lives on in its error, and a user may send it again.
struct IssuedTicket<'a>(&'a Request);

impl Drop for IssuedTicket<'_> {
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
