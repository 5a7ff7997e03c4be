//! Holding a family of clients to so many requests in so much time.

mod queue;

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use futures_util::future::select;
use http::StatusCode;

use queue::{Queue, Ticket, Turn};

use super::retry::retry_after;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::scheme::{as_http, same_origin};
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result, parse_url};

/// The wait is outside the timeout, so a server must not be able to make it endless.
const MAX_PAUSE: Duration = Duration::from_secs(3600);

/// The innermost hop layer, so that it counts what reaches the adapter and nothing else.
pub(crate) struct RateLimit {
    pub(crate) count: u32,
    pub(crate) per: Duration,
    queue: Mutex<Queue>,
}

impl RateLimit {
    pub(crate) fn new(count: u32, per: Duration) -> Result<Self> {
        if count == 0 || per.is_zero() {
            return Err(Error::bad_option("rateLimit", "the count and the time must be above 0"));
        }
        Ok(Self { count, per, queue: Mutex::new(Queue::new(count as usize, per)) })
    }

    /// Gives the time at which the turn was taken.
    async fn wait(&self, call: &Call<'_>, waiter: &Waiter<'_>, mut turn: Turn) -> Duration {
        let clock = call.adapter();
        loop {
            match turn {
                Turn::Go { at } => return at,
                Turn::Wait { at_most, called } => {
                    _ = select(pin!(clock.sleep(at_most)), called).await
                }
            }
            turn = waiter.ask(clock.now());
        }
    }

    async fn take_turn(&self, next: NextHop<'_>) {
        let call = next.call();
        let last_turn = &call.state::<LastTurn>().0;
        let unused = lock(last_turn).take();
        let ticket = {
            let mut queue = lock(&self.queue);
            if let Some(unused) = unused
                && next.was_withdrawn()
            {
                queue.give_back(unused);
            }
            queue.ticket(call)
        };
        let waiter = Waiter { queue: &self.queue, ticket };
        let at = match waiter.ask(call.adapter().now()) {
            Turn::Go { at } => at,
            turn if call.has_sent() => self.wait(call, &waiter, turn).await,
            turn => call.outside_timeout(self.wait(call, &waiter, turn)).await,
        };
        *lock(last_turn) = Some(at);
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
    let url = request.url();
    origins.iter().flatten().any(|own| same_origin(own, url))
}

impl HopLayer for RateLimit {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let reply = next.run_after(self.take_turn(next), request).await?;
            let clock = next.call().adapter();
            if reply.status() == StatusCode::TOO_MANY_REQUESTS
                && is_for_own_api(request, next)
                && let Some(pause) = retry_after(reply.headers(), clock.wall_time())
            {
                let end = clock.now().saturating_add(pause.min(MAX_PAUSE));
                lock(&self.queue).pause_until(end);
            }
            Ok(reply)
        })
    }
}
