//! Chooses a replica for each attempt, and fails over when one is unreachable.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use http::Uri;

use super::balance::Selection;
use super::routing::Choice;
use super::{Members, Replica, Routing};
use crate::adapter::Reply;
use crate::config::Streaming;
use crate::extend::health::breaker::circuit_open;
use crate::extend::health::state::{Health, Outcome};
use crate::extend::health::watch;
use crate::extend::{Call, HopLayer, Layer, Next, NextHop};
use crate::formats::url::Target;
use crate::platform::lock;
use crate::{BoxFuture, ByteStream, Error, Request, Response, Result, Stage};

/// The layer that chooses replicas. It is the innermost layer, so that each retry chooses again.
pub(super) struct Failover;

/// The replicas that a call has tried, with one entry for each attempt that has failed or is still running. An
/// event stream's reconnections share this list, and so do a download's requests.
#[derive(Clone, Default)]
struct Tried(Arc<Mutex<Vec<Arc<Replica>>>>);

/// An event stream can reconnect for ever, so `Tried` keeps only this many of the latest attempts.
const MAX_TRIED: usize = 64;

impl Tried {
    fn of(call: &Call<'_>) -> Self {
        match call.config.series.upgrade() {
            Some(series) => series.store.get::<Self>().clone(),
            None => call.state::<Self>().clone(),
        }
    }

    /// Records a failure of `replica` if `body` breaks, so that the next request prefers another replica.
    fn watch(self, replica: Arc<Replica>, mut body: ByteStream) -> ByteStream {
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx));
            if matches!(chunk, Some(Err(_))) {
                lock(&self.0).push(replica.clone());
            }
            Poll::Ready(chunk)
        })
    }

    /// Makes a download's next request prefer `replica` if `body` delivers any data, and another replica if
    /// not. Another replica might have a different `ETag`, which would restart the download.
    fn watch_download(
        self,
        replica: Arc<Replica>,
        mut body: ByteStream,
        members: Members,
    ) -> ByteStream {
        lock(&self.0).push(replica.clone());
        let mut members = Some(members);
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx));
            let has_data = matches!(&chunk, Some(Ok(bytes)) if !bytes.is_empty());
            if let Some(members) = members.take_if(|_| has_data) {
                let others = members.iter().filter(|other| !Arc::ptr_eq(other, &replica));
                *lock(&self.0) = others.cloned().collect();
            }
            Poll::Ready(chunk)
        })
    }
}

/// One attempt on a replica.
struct Attempt {
    replica: Arc<Replica>,
    choice: Arc<Choice>,
    selection: Option<Selection>,
    tried: Tried,
    has_failed: bool,
}

impl Drop for Attempt {
    fn drop(&mut self) {
        lock(&self.replica.load).in_flight -= 1;
        if let Some(selection) =
            self.selection.take().filter(|_| !self.choice.is_used.load(Relaxed))
        {
            selection.undo();
        }
        let mut tried = lock(&self.tried.0);
        let own = last_position(&tried, &self.replica);
        if let Some(own) = own.filter(|_| !self.has_failed) {
            tried.remove(own);
        }
    }
}

fn last_position(list: &[Arc<Replica>], replica: &Arc<Replica>) -> Option<usize> {
    list.iter().rposition(|other| Arc::ptr_eq(other, replica))
}

/// Chooses the replica for an attempt. Prefers one that is not ejected (out of use after failures), and
/// then one that this call has not tried, or else has tried least recently.
fn choose(
    routing: &Routing,
    original_url: &Uri,
    unreachable: &[Arc<Replica>],
    call: &Call<'_>,
) -> Option<Attempt> {
    let now = call.adapter().now();
    let tried = Tried::of(call);
    let mut attempts = lock(&tried.0);
    let excess = attempts.len().saturating_sub(MAX_TRIED);
    attempts.drain(..excess);
    let rank = |replica: &Arc<Replica>| {
        let is_ejected = !lock(&replica.health).is_available(now);
        (is_ejected, last_position(&attempts, replica))
    };
    let candidates =
        routing.members.iter().filter(|replica| last_position(unreachable, replica).is_none());
    let ranked: Vec<_> = candidates.map(|replica| (rank(replica), replica)).collect();
    let healthy = ranked.iter().filter(|((is_ejected, _), _)| !is_ejected).count();
    let best = ranked.iter().map(|(rank, _)| *rank).min()?;
    let mut tied = ranked.into_iter().filter(|(rank, _)| *rank == best).map(|(_, it)| it);

    let (replica, selection) = if routing.set.is_balanced {
        let tied: Vec<_> = tied.collect();
        let selection =
            Selection::choose(tied.iter().map(|replica| replica.load.clone()).collect())?;
        (tied[selection.chosen].clone(), Some(selection))
    } else {
        (tied.next()?.clone(), None)
    };
    lock(&replica.load).in_flight += 1;
    attempts.push(replica.clone());
    drop(attempts);
    let choice = Choice {
        original_url: original_url.clone(),
        has_alternative: healthy > 1,
        is_used: false.into(),
    };
    Some(Attempt { replica, choice: Arc::new(choice), selection, tried, has_failed: false })
}

fn was_unreachable(error: &Error) -> bool {
    let is_server_failure = error.is_connect() || error.is_transient() || error.is_circuit_open();
    is_server_failure && error.stage() == Stage::NotSent
}

/// For a retry of a POST that was redirected to a GET, returns a copy of the request with the URL that the
/// POST was first sent to. The saved redirect is relative to that URL. With another replica's URL, the
/// retry would repeat the POST instead of only the GET.
fn pin_to_redirected_post(request: &Request) -> Option<Request> {
    let redirected = request.0.redirected_to_get.as_ref()?;
    if redirected.method != request.method()
        || redirected.original_url.path() != request.original_url().path()
    {
        return None;
    }
    let mut replay = request.clone();
    replay.move_to(&Target { uri: redirected.url.clone(), authorization: None, on_base: false });
    Some(replay)
}

async fn run(
    request: &Request,
    first: &Routing,
    from: &Replica,
    next: Next<'_>,
) -> Result<Response> {
    let mut unreachable = Vec::new();
    let mut last_error = None;
    loop {
        let mut routing = Routing { members: first.set.members(), ..first.clone() };
        let Some(mut attempt) = choose(&routing, request.url(), &unreachable, next.call()) else {
            return Err(last_error.expect("a set is never empty"));
        };
        routing.choice = Some(attempt.choice.clone());
        let mut routed = request.clone();
        routed.edit().url = attempt.replica.base.rebase(request.url(), &from.base)?;
        routed.edit().routing = Some(Arc::new(routing));
        if let Some(replay) = pin_to_redirected_post(&routed) {
            drop(attempt);
            return next.run(&replay).await;
        }

        let outcome = next.run(&routed).await;
        let status = outcome.as_ref().map(|response| response.status().as_u16());
        attempt.has_failed = !status.is_ok_and(|it| watch::classify_status(it) == Outcome::Success);
        let can_resend = request.body().is_replayable();
        match outcome {
            Err(error) if can_resend && was_unreachable(&error) => last_error = Some(error),
            Ok(response) if response.is_stream() => {
                let tried = attempt.tried.clone();
                let replica = attempt.replica.clone();
                return Ok(response.map_stream(|body| match next.call().config.streaming {
                    Streaming::ForDownload => {
                        tried.watch_download(replica, body, first.set.members())
                    }
                    _ => tried.watch(replica, body),
                }));
            }
            outcome => return outcome,
        }
        unreachable.push(attempt.replica.clone());
    }
}

impl Layer for Failover {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        // An outer layer may have changed the URL to a server that is not one of the replicas.
        if let Some(routing) = request.0.routing.as_ref().filter(|it| it.is_for_any_replica)
            && let Some(from) = routing.replica_of(request.url())
        {
            return Box::pin(run(request, routing, from, next));
        }
        next.run(request)
    }
}

/// The hop layer that records each replica's health and latency. It runs inside the cache layer, so cache
/// hits are not recorded.
pub(super) struct WatchReplica;

/// On drop, records the replica's latency: the time since the request reached the adapter.
struct Stopwatch<'a> {
    replica: &'a Replica,
    next: NextHop<'a>,
    is_complete: bool,
}

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        let now = self.next.call().adapter().wall_time();
        if let Some(took) = self.next.last_sent_at().and_then(|sent| now.duration_since(sent).ok())
        {
            lock(&self.replica.load).record_latency(took, self.is_complete);
        }
    }
}

impl HopLayer for WatchReplica {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let Some(routing) = &request.0.routing else { return next.run(request) };
        let Some(replica) = routing.replica_of(request.url()) else { return next.run(request) };
        if let Some(choice) = request.choice() {
            choice.is_used.store(true, Relaxed);
        }
        let admit = move |health: &mut Health, now| match health.admit(now) {
            Some(admission) => Ok(admission),
            None if request.can_fail_over() && next.hop.sends.get() == 0 => {
                Err(circuit_open(request))
            }
            None => Ok(health.force()),
        };
        Box::pin(async move {
            let mut stopwatch = Stopwatch { replica, next, is_complete: false };
            let reply = watch::send(&replica.health, admit, request, next).await?;
            stopwatch.is_complete =
                watch::classify_status(reply.status().as_u16()) == Outcome::Success;
            Ok(reply)
        })
    }
}
