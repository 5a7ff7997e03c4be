//! Holding a family of clients to so many requests in so much time.

mod pauses;
mod queue;

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::select;
use http::{StatusCode, Uri};

use pauses::Pauses;
use queue::{Queue, Ticket, Turn};

use super::retry::retry_after;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::scheme::as_http;
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result, parse_url};

/// The wait is outside the timeout, so a server must not be able to make it endless.
const MAX_PAUSE: Duration = Duration::from_secs(3600);

/// The innermost hop layer, so that it counts what reaches the adapter and nothing else.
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

    async fn take_turn(&self, url: &Uri, next: NextHop<'_>) {
        let call = next.call();
        let last_turn = &call.state::<LastTurn>().0;
        let mut unused = lock(last_turn).take().filter(|_| next.was_withdrawn());
        loop {
            if let Some(turn) = unused {
                let notifier = lock(&self.queue).give_back(turn);
                drop(notifier);
            }
            let pause = lock(&self.pauses).queue_of(url);
            if let Some(pause) = pause {
                wait_in(&pause, call).await;
            }
            let turn = wait_in(&self.queue, call).await;
            // A 429 may have arrived during that wait.
            if !lock(&self.pauses).is_paused(url, turn) {
                *lock(last_turn) = Some(turn);
                return;
            }
            unused = Some(turn);
        }
    }
}

/// Returns the time at which the call took its turn.
async fn wait_in(queue: &Mutex<Queue>, call: &Call<'_>) -> Duration {
    let ticket = lock(queue).ticket(call);
    let waiter = Waiter { queue, ticket };
    match waiter.ask(call.adapter().now()) {
        Turn::Go { at } => at,
        turn if call.has_sent() => waiter.wait(call, turn).await,
        turn => call.outside_timeout(waiter.wait(call, turn)).await,
    }
}

/// When a call last took a turn.
#[derive(Default)]
struct LastTurn(Mutex<Option<Duration>>);

/// Leaves the queue however its call ends.
struct Waiter<'a> {
    queue: &'a Mutex<Queue>,
    ticket: Ticket,
}

impl Waiter<'_> {
    fn ask(&self, now: Duration) -> Turn {
        let (turn, notifiers) = lock(self.queue).ask(self.ticket, now);
        drop(notifiers);
        turn
    }

    async fn wait(&self, call: &Call<'_>, mut turn: Turn) -> Duration {
        let clock = call.adapter();
        loop {
            match turn {
                Turn::Go { at } => return at,
                Turn::Wait { at_most, called } => {
                    _ = select(pin!(clock.sleep(at_most)), called).await
                }
            }
            turn = self.ask(clock.now());
        }
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let notifiers = lock(self.queue).leave(self.ticket);
        drop(notifiers);
    }
}

/// Another origin's limits, such as a CDN's, say nothing of the API's. Without a base URL, the API is
/// wherever the call began.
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
            // A pause holds for all of a service's replicas.
            let url = request.service_origin();
            let reply = next.run_after(self.take_turn(url, next), request).await?;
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
