//! The rate limiter: a sliding-window limit on requests, shared by a client, its clones and its children.

mod pauses;
mod queue;

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::select;
use http::{StatusCode, Uri};

use pauses::Pauses;
use queue::{Decision, Priority, Queue};

use super::retry::retry_after;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::scheme::as_http;
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result, parse_url};

/// The longest pause that a 429's `Retry-After` can cause. Waiting for the rate limiter does not count
/// towards `timeout`, so without this cap a server could block calls forever.
const MAX_PAUSE: Duration = Duration::from_secs(3600);

/// The `HopLayer` that enforces the rate limit. Only observers run between it and the adapter, so it counts
/// only the requests that reach the adapter.
pub(crate) struct RateLimit {
    pub(crate) count: u32,
    pub(crate) per: Duration,
    queue: Mutex<Queue>,
    pauses: Mutex<Pauses>,
}

impl RateLimit {
    pub(crate) fn new(count: u32, per: Duration) -> Result<Self> {
        if count == 0 || per.is_zero() {
            return Err(Error::bad_option("rateLimit", "the count and the time must be above 0"));
        }
        let queue = Mutex::new(Queue::new(count as usize, per));
        Ok(Self { count, per, queue, pauses: Mutex::default() })
    }

    async fn acquire_slot(&self, url: &Uri, next: NextHop<'_>) {
        let call = next.call();
        let last_slot = &call.state::<LastSlot>().0;
        let mut unused = lock(last_slot).take().filter(|_| next.was_withdrawn());
        loop {
            if let Some(slot) = unused {
                let notifier = lock(&self.queue).release_slot(slot);
                drop(notifier);
            }
            let pause = lock(&self.pauses).queue_of(url);
            if let Some(pause) = pause {
                wait_in(&pause, call).await;
            }
            let slot = wait_in(&self.queue, call).await;
            // A 429 may have paused this origin while the call waited for its slot.
            if !lock(&self.pauses).is_paused(url, slot) {
                *lock(last_slot) = Some(slot);
                return;
            }
            unused = Some(slot);
        }
    }
}

/// Waits until `queue` lets the call send a request. Returns the time at which it did so.
async fn wait_in(queue: &Mutex<Queue>, call: &Call<'_>) -> Duration {
    let priority = lock(queue).assign_priority(call);
    let waiter = Waiter { queue, priority };
    match waiter.try_acquire(call.adapter().now()) {
        Decision::Proceed { at } => at,
        decision if call.has_sent() => waiter.wait(call, decision).await,
        decision => call.outside_timeout(waiter.wait(call, decision)).await,
    }
}

/// When the rate limiter last let this call send a request. If that request then leaves a queue unsent, this
/// identifies the slot to give back.
#[derive(Default)]
struct LastSlot(Mutex<Option<Duration>>);

/// A call's entry in a rate limit queue. Removes itself on drop, so a cancelled call leaves the queue too.
struct Waiter<'a> {
    queue: &'a Mutex<Queue>,
    priority: Priority,
}

impl Waiter<'_> {
    fn try_acquire(&self, now: Duration) -> Decision {
        let (decision, notifiers) = lock(self.queue).try_acquire(self.priority, now);
        drop(notifiers);
        decision
    }

    async fn wait(&self, call: &Call<'_>, mut decision: Decision) -> Duration {
        let clock = call.adapter();
        loop {
            match decision {
                Decision::Proceed { at } => return at,
                Decision::Wait { at_most, notified } => {
                    _ = select(pin!(clock.sleep(at_most)), notified).await
                }
            }
            decision = self.try_acquire(clock.now());
        }
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let notifiers = lock(self.queue).leave(self.priority);
        drop(notifiers);
    }
}

/// Returns true if the request is for the client's own API. A 429 from another origin, such as a CDN, is
/// unrelated to the API's rate limit. If there is no base URL, the origin of the call's first request counts
/// as the API.
fn is_for_own_api(request: &Request, next: NextHop<'_>) -> bool {
    let base =
        request.config().get_base_url().and_then(|base| parse_url(&as_http(base), None).ok());
    let first = request.redirects().first().unwrap_or(request.url());
    let origins = [Some(base.unwrap_or_else(|| first.clone())), next.owner().origin()];
    origins.iter().flatten().any(|own| request.shares_credentials(own, request.url()))
}

impl HopLayer for RateLimit {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            // A `Retry-After` pause applies to all replicas of a service, so it is keyed by the service's
            // origin.
            let url = request.service_origin();
            let reply = next.run_after(self.acquire_slot(url, next), request).await?;
            let clock = next.call().adapter();
            if reply.status() == StatusCode::TOO_MANY_REQUESTS
                && is_for_own_api(request, next)
                && let Some(pause) = retry_after(reply.headers(), clock.wall_time())
            {
                let now = clock.now();
                lock(&self.pauses).add(url, now, pause.min(MAX_PAUSE));
            }
            Ok(reply)
        })
    }
}
