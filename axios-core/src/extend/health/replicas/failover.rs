//! Choosing a replica for each attempt, and moving on from one that cannot be reached.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use http::Uri;

use super::balance::Turn;
use super::routing::Choice;
use super::{Replica, Routing};
use crate::adapter::Reply;
use crate::extend::health::breaker::circuit_open;
use crate::extend::health::state::{Health, Outcome};
use crate::extend::health::watch;
use crate::extend::{Call, HopLayer, Layer, Next, NextHop};
use crate::formats::url::Target;
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Response, Result, Stage};

/// The innermost layer.
pub(super) struct Failover;

/// A call's attempts that have failed or are still running, by their replicas.
#[derive(Default)]
struct Tried(Mutex<Vec<Arc<Replica>>>);

/// One attempt on a replica.
struct Attempt<'a> {
    replica: Arc<Replica>,
    choice: Arc<Choice>,
    turn: Option<Turn>,
    tried: &'a Tried,
    has_failed: bool,
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        lock(&self.replica.load).in_flight -= 1;
        if let Some(turn) = self.turn.take().filter(|_| !self.choice.is_used.load(Relaxed)) {
            turn.give_back();
        }
        let mut tried = lock(&self.tried.0);
        let own = tried.iter().position(|replica| Arc::ptr_eq(replica, &self.replica));
        if let Some(own) = own.filter(|_| !self.has_failed) {
            tried.swap_remove(own);
        }
    }
}

fn count(list: &[Arc<Replica>], replica: &Arc<Replica>) -> usize {
    list.iter().filter(|other| Arc::ptr_eq(other, replica)).count()
}

/// Prefers a replica that is not ejected, and then one that the call has tried least.
fn choose<'a>(
    routing: &Routing,
    asked: &Uri,
    unreachable: &[Arc<Replica>],
    call: &'a Call<'_>,
) -> Option<Attempt<'a>> {
    let now = call.adapter().now();
    let tried: &Tried = call.state();
    let mut attempts = lock(&tried.0);
    let rank = |replica: &Arc<Replica>| {
        let is_ejected = !lock(&replica.health).is_available(now);
        (is_ejected, count(&attempts, replica))
    };
    let candidates = routing.members.iter().filter(|replica| count(unreachable, replica) == 0);
    let ranked: Vec<_> = candidates.map(|replica| (rank(replica), replica)).collect();
    let healthy = ranked.iter().filter(|((is_ejected, _), _)| !is_ejected).count();
    let best = ranked.iter().map(|(rank, _)| *rank).min()?;
    let mut equals = ranked.into_iter().filter(|(rank, _)| *rank == best).map(|(_, it)| it);

    let (replica, turn) = if routing.set.is_balanced {
        let equals: Vec<_> = equals.collect();
        let turn = Turn::take(equals.iter().map(|replica| replica.load.clone()).collect())?;
        (equals[turn.chosen].clone(), Some(turn))
    } else {
        (equals.next()?.clone(), None)
    };
    lock(&replica.load).in_flight += 1;
    attempts.push(replica.clone());
    let choice =
        Choice { asked: asked.clone(), has_alternative: healthy > 1, is_used: false.into() };
    Some(Attempt { replica, choice: Arc::new(choice), turn, tried, has_failed: false })
}

fn was_unreachable(error: &Error) -> bool {
    let is_about_server = error.is_connect() || error.is_transient() || error.is_circuit_open();
    is_about_server && error.stage() == Stage::NotSent
}

/// A replay that starts at a redirect's GET must keep the URL of the POST that was redirected. The redirect is
/// relative to that URL, and with any other the POST would be sent again.
fn at_answered_url(request: &Request) -> Option<Request> {
    let answered = request.0.answered.as_ref()?;
    if answered.method != request.method() || answered.asked.path() != request.asked_url().path() {
        return None;
    }
    let mut replay = request.clone();
    replay.move_to(&Target { uri: answered.url.clone(), authorization: None, on_base: false });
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
        routed.edit().url = attempt.replica.base.adopt(request.url(), &from.base)?;
        routed.edit().routing = Some(Arc::new(routing));
        if let Some(replay) = at_answered_url(&routed) {
            drop(attempt);
            return next.run(&replay).await;
        }

        let outcome = next.run(&routed).await;
        let status = outcome.as_ref().map(|response| response.status().as_u16());
        attempt.has_failed = !status.is_ok_and(|it| watch::of_status(it) == Outcome::Success);
        let may_move = request.body().is_replayable();
        match outcome {
            Err(error) if may_move && was_unreachable(&error) => last_error = Some(error),
            outcome => return outcome,
        }
        unreachable.push(attempt.replica.clone());
    }
}

impl Layer for Failover {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        // A layer outside may have moved the request to another server.
        if let Some(routing) = request.0.routing.as_ref().filter(|it| it.is_for_any_replica)
            && let Some(from) = routing.replica_of(request.url())
        {
            return Box::pin(run(request, routing, from, next));
        }
        next.run(request)
    }
}

/// The hop layer that records each replica's health and latency. It is inside the cache, so a hit counts for nothing.
pub(super) struct WatchReplica;

/// Notes the time since the request reached the adapter, when it is dropped.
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
            lock(&self.replica.load).note_latency(took, self.is_complete);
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
            stopwatch.is_complete = watch::of_status(reply.status().as_u16()) == Outcome::Success;
            Ok(reply)
        })
    }
}
