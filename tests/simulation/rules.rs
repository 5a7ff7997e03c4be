//! The rules of `docs/architecture.md`, checked against the servers' log and the calls' outcomes.

use std::time::Duration;

use axios::{ErrorKind, Stage};

use crate::app::{Logged, Loss, body_for};
use crate::callers::Outcome;
use crate::plan::{Call, Kind, Plan, Polling, Stop};
use crate::{net, world};

pub fn check(plan: &Plan, requests: &[Logged], outcomes: &[Outcome]) {
    for request in requests.iter().filter(|request| request.token.is_some()) {
        let users = [request.token, request.cookie].map(|credential| credential.map(|it| it.user));
        assert_eq!(users[0], users[1], "two users' credentials on {request:?}");
    }
    for (call, outcome) in plan.calls.iter().zip(outcomes) {
        let is_own = |request: &&Logged| request.path == format!("/call/{}", call.id);
        let own: Vec<_> = requests.iter().filter(is_own).collect();
        check_requests(call, outcome, &own);
        check_outcome(plan, call, outcome, requests);
        check_stall_timeout(plan, call, outcome, &own);
        check_shutdown(plan, call, outcome, &own);
        check_members(plan, call, outcome, &own);
        check_observer(plan, call, outcome, &own);
    }
    // Each replica has its own queue, so these checks do not apply to replicas.
    if plan.max_per_host == 1 && plan.service.is_none() {
        check_newest_credentials(plan, requests);
        check_order(plan, requests, outcomes);
    }
}

fn check_requests(call: &Call, outcome: &Outcome, own: &[&Logged]) {
    for request in own {
        assert_eq!(
            request.token.map(|token| token.user),
            Some(call.user),
            "another user on {call:?}"
        );
        let deadline = outcome.deadline_at(request.sent);
        assert!(
            request.sent <= deadline,
            "sent after its end at {deadline:?}: {call:?}, {request:?}"
        );
    }
    let processed = own.iter().filter(|request| request.status.is_success()).count();
    assert!(call.kind != Kind::Post || processed <= 1, "carried out twice: {call:?}");
}

/// Checks that a call received its own complete response, unless it was stopped or its host had an
/// injected failure.
fn check_outcome(plan: &Plan, call: &Call, outcome: &Outcome, requests: &[Logged]) {
    let is_polled = plan.batches[call.batch] == Polling::Always;
    let stop = call.stop.map(|(stop, _)| stop);
    match &outcome.result {
        None => assert_eq!(stop, Some(Stop::Drop)),
        Some(Ok(body)) => {
            assert_eq!(*body, body_for(call.host, call.user, &call.path()), "{call:?}")
        }
        Some(Err((ErrorKind::Cancelled, _)))
            if matches!(stop, Some(Stop::Token | Stop::Tag | Stop::Signal)) => {}
        Some(Err((ErrorKind::Cancelled, _)))
            if plan
                .shutdown_of(call)
                .is_some_and(|it| outcome.began >= it.at || outcome.ended >= it.at + it.grace) => {}
        Some(Err((ErrorKind::Timeout, _)))
            if matches!(stop, Some(Stop::Timeout | Stop::TotalTimeout | Stop::StallTimeout)) =>
        {
            assert!(
                outcome.ended >= outcome.began + call.stop.unwrap().1,
                "timed out early: {call:?}"
            );
        }
        Some(Err(error)) => {
            let may_have_hit_it = |request: &Logged| {
                let is_related = request.path == call.path() || request.token.is_none();
                let is_hit = request.loss.is_some_and(|loss| is_related || loss == Loss::Reset);
                is_hit
                    && plan.service_of(request.host) == call.host
                    && request.sent <= outcome.ended
            };
            assert!(
                requests.iter().any(may_have_hit_it),
                "failed for no reason: {call:?}, {error:?}"
            );
        }
    }
    if is_polled {
        let earlier = outcome.deadlines.iter().rfind(|(since, _)| *since < outcome.ended);
        assert!(
            earlier.is_none_or(|(_, deadline)| outcome.ended <= *deadline),
            "ended late: {call:?}"
        );
    }
}

/// Checks that the stall timeout fires for an unresponsive server, but not for a wait in a queue.
fn check_stall_timeout(plan: &Plan, call: &Call, outcome: &Outcome, own: &[&Logged]) {
    let Some((Stop::StallTimeout, limit)) = call.stop else { return };
    match &outcome.result {
        Some(Ok(_)) if plan.batches[call.batch] == Polling::Always => {
            // With hedging, the response may belong to either of the last two requests.
            let has_hedges = plan.service.is_some_and(|it| !it.hedge_after.is_zero());
            let mut answers = own.iter().rev().take(if has_hedges { 2 } else { 1 });
            let is_in_time = own.is_empty() || answers.any(|it| it.delay <= limit);
            assert!(is_in_time, "outlasted a stall: {call:?}");
        }
        Some(Err((ErrorKind::Timeout, _))) => {
            let is_calm =
                !plan.failures.stalls && !plan.failures.losses && plan.max_sockets.is_none();
            assert!(!is_calm || limit < Duration::from_secs(1), "nothing stalled: {call:?}");
        }
        _ => {}
    }
}

/// Checks that a request and its token are sent only to a host that was in the replica set during the call.
fn check_members(plan: &Plan, call: &Call, outcome: &Outcome, own: &[&Logged]) {
    let Some(service) = plan.service else { return };
    let [before, after] = plan.members();
    for request in own {
        let was_member = before.contains(&request.host) && outcome.began <= service.replaced_at;
        let is_member = after.contains(&request.host) && request.sent >= service.replaced_at;
        assert!(was_member || is_member, "sent outside the set: {call:?}, {request:?}");
    }
}

/// Checks that the observer is notified once of each request that a server saw, with that server's status.
fn check_observer(plan: &Plan, call: &Call, outcome: &Outcome, own: &[&Logged]) {
    let finished = &outcome.observed.finished;
    assert_eq!(outcome.observed.started, finished.len(), "starts and ends differ: {call:?}");
    if !matches!(call.kind, Kind::Get | Kind::Post) {
        return;
    }
    let mut unmatched = own.to_vec();
    for exchange in finished.iter().filter(|it| it.stage == Stage::Responded) {
        let is_same = |it: &&Logged| it.host == exchange.host && Some(it.status) == exchange.status;
        let seen = unmatched.iter().position(is_same);
        unmatched.remove(seen.unwrap_or_else(|| panic!("no server sent {exchange:?}: {call:?}")));
    }
    // After a reset, the transport sends a GET once more, within the same exchange.
    let per_exchange = if plan.failures.losses && call.kind == Kind::Get { 2 } else { 1 };
    let sent = finished.iter().filter(|it| it.stage != Stage::NotSent).count();
    assert!(own.len() <= sent * per_exchange, "a request went unreported: {call:?}");
    // A request that a server rejected unread is reported as sent if its call ends before the resend.
    let is_undisturbed = !plan.failures.losses && plan.failures.requests_per_connection.is_none();
    let has_hedges = plan.service.is_some_and(|it| !it.hedge_after.is_zero());
    let runs_to_end = call.stop.is_none() && plan.shutdown_of(call).is_none() && !has_hedges;
    assert!(!is_undisturbed || !runs_to_end || sent == own.len(), "reported too many: {call:?}");
    let has_succeeded = matches!(outcome.result, Some(Ok(_)));
    assert!(!has_succeeded || finished.iter().any(|it| it.is_complete), "none complete: {call:?}");
}

fn check_shutdown(plan: &Plan, call: &Call, outcome: &Outcome, own: &[&Logged]) {
    let Some(shutdown) = plan.shutdown_of(call) else { return };
    let end = shutdown.at + shutdown.grace;
    assert!(own.iter().all(|request| request.sent <= end), "sent after the grace period: {call:?}");
    if outcome.began > shutdown.at {
        let has_succeeded = matches!(outcome.result, Some(Ok(_)));
        assert!(own.is_empty() && !has_succeeded, "admitted after the shutdown: {call:?}");
    } else if plan.batches[call.batch] == Polling::Always {
        assert!(outcome.ended <= end, "outlasted the grace period: {call:?}");
    }
}

/// Checks that each request has the newest credentials. With one permit, each response arrives
/// before the next request is sent, unless its call has already ended.
fn check_newest_credentials(plan: &Plan, requests: &[Logged]) {
    let is_received = |request: &Logged| {
        let id = request.path.strip_prefix("/call/").map(|id| id.parse::<usize>().unwrap());
        let runs_to_end = |call: &Call| call.stop.is_none() && plan.shutdown_of(call).is_none();
        !plan.failures.losses && id.is_some_and(|id| runs_to_end(&plan.calls[id]))
    };
    for (index, earlier) in requests.iter().enumerate().filter(|(_, request)| is_received(request))
    {
        let user = earlier.token.unwrap().user;
        let is_same_user = |later: &&Logged| {
            later.host == earlier.host && later.token.is_some_and(|it| it.user == user)
        };
        for later in requests[index + 1..].iter().filter(is_same_user) {
            assert!(
                later.cookie >= earlier.sets_cookie,
                "an old cookie on {later:?} after {earlier:?}"
            );
            let is_rejected = earlier.status == 401 && later.token == earlier.token;
            // A call waits 5 s for a new token, or a quarter of its timeout, and is then sent with the old one.
            let first_rejected =
                requests.iter().filter(is_same_user).find(|request| request.status == 401);
            let has_waited = first_rejected
                .is_some_and(|first| later.sent >= first.sent + Duration::from_secs(5));
            let may_have_given_up = !is_received(later) || has_waited;
            assert!(
                !is_rejected || may_have_given_up,
                "a rejected token on {later:?} after {earlier:?}"
            );
        }
    }
}

/// Checks that calls which wait only for a host's permit are sent in the order in which they began.
fn check_order(plan: &Plan, requests: &[Logged], outcomes: &[Outcome]) {
    if plan.failures.rotates_cookies
        || plan.failures.token_uses.is_some()
        || plan.rate_limit.is_some()
    {
        return;
    }
    for host in 0..plan.hosts {
        let ids =
            requests.iter().filter_map(|request| request.path.strip_prefix("/call/")?.parse().ok());
        let posts = ids
            .map(|id: usize| &plan.calls[id])
            .filter(|call| call.host == host && call.kind == Kind::Post)
            .filter(|call| !outcomes[call.id].was_retried);
        let posts: Vec<_> = posts.collect();
        for pair in posts.windows(2) {
            let [first, second] = [pair[0], pair[1]].map(|call| outcomes[call.id].began);
            // At time zero a batch begins its calls in the plan's order.
            let is_same_burst = second.is_zero() && pair[0].batch == pair[1].batch;
            let is_in_order = first <= second && (!is_same_burst || pair[0].id <= pair[1].id);
            assert!(is_in_order, "sent out of order: {pair:?}");
        }
    }
}

pub async fn check_nothing_is_left() {
    world::sleep(Duration::from_secs(60)).await;
    assert_eq!(net::client_sockets(), 0, "sockets are open after the clients were dropped");
    assert_eq!(world::client_tasks(), 0, "tasks run after the clients were dropped");
}
