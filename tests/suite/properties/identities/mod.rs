//! Parent and child clients with random layers, failures, cancellations and account changes. Checks
//! which user each request is sent as, where secrets are sent, and how many times a request is
//! sent.

#[cfg(all(feature = "cache", feature = "cookies"))]
mod batches;
mod family;
mod plan;
mod server;

use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};

use axios::layer::{Duplicates, TokenRefresh};
use axios::mock::MockAdapter;
use axios::{CancelToken, Config, Error, RequestBuilder, Response};
use futures::TryStreamExt;
use futures::executor::block_on;
use futures::future::{Either, join, join_all, pending, select};
use proptest::prelude::*;

use family::Member;
use plan::{Call, Cancel, Event, Kind, Plan, RATE, Target};
use server::{Identity, Run, World};

use crate::rig::ms;

struct Play {
    world: Arc<Mutex<World>>,
    mock: MockAdapter,
    refresh: TokenRefresh,
    family: Vec<Member>,
}

fn host(url: &str) -> &'static str {
    if url.contains("api.test") { "api.test" } else { "other.test" }
}

impl Play {
    fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap()
    }

    fn sign_in(&self) {
        let mut world = self.world();
        world.account += 1;
        world.vault = format!("secret-user{}-0", world.account);
        self.refresh.clear_token();
        self.refresh.set_token(format!("user{}-0", world.account));
    }

    async fn happen(&self, time: u64, event: Event) {
        self.mock.clock().sleep(ms(time)).await;
        match event {
            Event::SwitchAccount => self.sign_in(),
            Event::FailNextRefresh => self.world().fails_next_refresh = true,
            Event::CancelAll(client) => {
                let client = client % self.family.len();
                let runs = &mut self.world().runs;
                runs.iter_mut()
                    .filter(|run| run.client == client)
                    .for_each(|run| run.may_be_cancelled = true);
                self.family[client].client.cancel_all("all");
            }
        }
    }

    /// Returns the call's config, and the host and identity that its request is expected to have.
    fn describe(&self, call: &Call, member: &Member) -> (Config, &'static str, Identity) {
        let (mut config, host) = match call.target {
            Target::Base => (Config::new().url("/x"), host(member.base)),
            Target::Absolute(base) => (Config::new().url(format!("{base}/x")), host(base)),
            Target::Disguised => (
                Config::new().base_url("").allow_absolute_urls(false).url("/\\other.test"),
                "other.test",
            ),
        };
        let origin = if member.identity == Identity::SignedIn {
            "api.test"
        } else {
            self::host(member.base)
        };
        let mut identity = if host == origin { member.identity.clone() } else { Identity::Nobody };
        if let Some(credentials) = call.credentials {
            (config, identity) = family::give(config, credentials, "request");
        }
        config = match call.kind {
            Kind::Get | Kind::Events | Kind::Pages | Kind::Download => config,
            Kind::Post => config.method("post").body("order"),
            Kind::PostWithKey => config.method("post").body("order").header("idempotency-key", 1),
        };
        if call.is_search {
            config = config.duplicates(Duplicates::latest_wins().key(|_| "search".to_owned()));
        }
        (config.custom("delay", call.interceptor_delay), host, identity)
    }

    async fn call(&self, call: &Call) {
        self.mock.clock().sleep(ms(call.start)).await;
        let client = call.client % self.family.len();
        let (config, host, identity) = self.describe(call, &self.family[client]);
        let run = |call: Call| Run {
            call,
            client,
            identity: identity.clone(),
            host,
            steps_taken: 0,
            has_left_host: false,
            posts: Vec::new(),
            may_be_cancelled: false,
            is_cancelled: false,
        };
        let failure = self.run(self.family[client].client.request(config), run(call.clone())).await;
        let is_worth_it =
            |error: &Error| call.resends && error.status().is_some() && call.cancel.is_none();
        // A pagination error belongs to one page, so resending it would not start from the call's first page.
        if let Some(error) = failure.filter(is_worth_it).filter(|_| call.kind != Kind::Pages) {
            let again = Call { script: Vec::new(), ..call.clone() };
            self.run(error.resend().unwrap(), run(again)).await;
        }
    }

    async fn run(&self, request: RequestBuilder, run: Run) -> Option<Error> {
        let (call, client) = (run.call.clone(), &self.family[run.client].client);
        let id = self.begin(run);
        let source = CancelToken::source();
        let mut request = request.custom("run", id).cancel_token(&source.token());
        if let Some((time, Cancel::Timeout)) = call.cancel {
            request = request.timeout(ms(time));
        }
        let sending = async {
            match call.kind {
                Kind::Events => request.events().reconnect(1).next().await.map(|_| None),
                Kind::Pages => request.pages().try_collect::<Vec<_>>().await.map(|_| None),
                Kind::Download => {
                    let folder = tempfile::tempdir().unwrap();
                    request.download(folder.path().join("file")).await.map(|_| None)
                }
                _ => request.await.map(Some),
            }
        };
        let cancelling = async {
            let Some((time, how)) = call.cancel.filter(|(_, how)| *how != Cancel::Timeout) else {
                return pending().await;
            };
            self.mock.clock().sleep(ms(time)).await;
            let run = &mut self.world().runs[id];
            // Cancelling by tag is certain to work only after the interceptor has added the tag,
            // which it does again on each reconnection.
            (run.may_be_cancelled, run.is_cancelled) =
                (true, how != Cancel::Tag || (run.steps_taken > 0 && call.interceptor_delay == 0));
        };
        let mut sending = pin!(sending);
        let outcome = match select(&mut sending, pin!(cancelling)).await {
            Either::Left((outcome, _)) => Some(outcome),
            Either::Right(_) if matches!(call.cancel, Some((_, Cancel::Drop))) => None,
            Either::Right(_) => {
                match call.cancel {
                    Some((_, Cancel::Tag)) => client.cancel_tag(&format!("run{id}"), "tag"),
                    _ => source.cancel("token"),
                }
                Some(sending.await)
            }
        };
        match outcome? {
            Ok(response) => {
                response.into_iter().for_each(|response| self.check_response(id, &response))
            }
            Err(error) => {
                self.check_error(id, &error);
                return Some(error);
            }
        }
        None
    }

    /// Registers a run and returns its id. A search call may cancel its client's earlier searches.
    fn begin(&self, run: Run) -> usize {
        let runs = &mut self.world().runs;
        for earlier in runs.iter_mut().filter(|earlier| earlier.client == run.client) {
            earlier.may_be_cancelled |= earlier.call.is_search && run.call.is_search;
        }
        runs.push(run);
        runs.len() - 1
    }

    /// Checks a successful response. If it was shared, the call that fetched it must have had the
    /// same identity.
    fn check_response(&self, id: usize, response: &Response) {
        let mut world = self.world();
        let sent =
            response.request().headers().get("authorization").map(|sent| sent.to_str().unwrap());
        let account = response.config().get_custom("account");
        let is_right =
            |account| !response.redirects().is_empty() || world.is_identity(id, account, sent);
        if !account.is_some_and(is_right) || response.url().path().ends_with("/token") {
            world.record_failure("a call got another's answer", (id, response.url(), sent));
        }
        let run = &world.runs[id];
        let is_newer_search = |later: &Run| {
            later.client == run.client && later.call.is_search && later.steps_taken > 0
        };
        if run.call.is_search && world.runs[id + 1..].iter().any(is_newer_search) {
            world.record_failure("an earlier search won", id);
        }
    }

    fn check_error(&self, id: usize, error: &Error) {
        let mut world = self.world();
        let run = &world.runs[id];
        let is_expected = match error.code() {
            "ERR_CANCELED" => run.may_be_cancelled,
            "ECONNABORTED" => matches!(run.call.cancel, Some((_, Cancel::Timeout))),
            "ERR_INVALID_URL" => run.call.target == Target::Disguised,
            "ERR_NETWORK" => run.call.kind == Kind::Download,
            _ => error.status().is_some(),
        };
        if !is_expected {
            world.record_failure("a call failed for another's sake", (id, error.message()));
        }
        if error.config().is_some_and(|config| config.get_custom("run") != Some(id)) {
            world.record_failure("an error has another call's config", id);
        }
    }
}

/// Runs a plan, and returns every failed check.
fn failures(plan: &Plan) -> Vec<String> {
    let (world, mock) = (Arc::new(Mutex::new(World::default())), MockAdapter::new());
    let served = world.clone();
    mock.on_any("*").reply_with(move |request| server::answer(&served, request));
    let refresh = family::refresh(&world);
    let family = family::build(plan, &mock, refresh.clone(), &world);
    let play = Play { world: world.clone(), mock, refresh, family };
    play.sign_in();
    block_on(async {
        let calls = join_all(plan.calls.iter().map(|call| play.call(call)));
        join(calls, join_all(plan.events.iter().map(|&(time, event)| play.happen(time, event))))
            .await;
        // Allow time for a background token refresh that no call is waiting for.
        play.mock.clock().sleep(ms(1000)).await;
    });
    if play.family.iter().any(|member| member.client.in_flight() > 0) {
        play.world().record_failure("a call is still in flight", ());
    }
    let times: Vec<_> = play.mock.history().iter().map(|request| request.at()).collect();
    let is_crowded = |run: &[std::time::Duration]| run[RATE.0 as usize] - run[0] < ms(RATE.1);
    if plan.root.is_limited && times.windows(RATE.0 as usize + 1).any(is_crowded) {
        play.world().record_failure("the rate limit was passed", &times);
    }
    drop(play);
    let mut failures = std::mem::take(&mut world.lock().unwrap().failures);
    // The mock's routes, the refresh, a layer and each interceptor held `world`, so an extra
    // reference is a leak.
    if Arc::strong_count(&world) > 1 {
        failures.push("something was not freed: ()".to_owned());
    }
    failures
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("IDENTITY_PLANS").map_or(300, |count| count.parse().unwrap()),
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn every_request_is_sent_as_its_owner_to_its_origin_and_no_more_than_it_should_be(plan in plan::plan()) {
        prop_assert_eq!(failures(&plan), Vec::<String>::new());
    }
}
