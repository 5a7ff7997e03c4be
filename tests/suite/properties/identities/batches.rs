//! Batches that queue while tokens expire, cookies rotate and users change, through signing layers,
//! the cache and `share()`. Each call must get its own user's response, and none may fail because
//! of its credentials.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axios::adapter::Reply;
use axios::cache::{Cache, CacheMode};
use axios::layer::{Duplicates, HopLayer, NextHop, Retry, TokenRefresh};
use axios::mock::{MockAdapter, MockReply, MockRequest};
use axios::{Body, BoxFuture, Client, Request};
use futures::executor::block_on;
use futures::future::{join, join_all};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;

use super::plan::RATE;
use crate::rig::ms;

const LATENCY: u64 = 10;
/// How many rotations a cookie stays valid for. This exceeds the number of requests that the limit
/// allows in flight.
const COOKIE_GRACE: u64 = 8;

#[derive(Clone, Debug)]
struct Plan {
    is_limited: bool,
    token_lifetime: u64,
    starts_with_token: bool,
    cookies: Option<Cookies>,
    signature: Option<Signature>,
    cache: Option<CacheMode>,
    shares: bool,
    interceptor_sets_token: bool,
    cuts_401s: bool,
    /// Each call's start time, its kind, and the tenant that it is signed for.
    calls: Vec<(u64, Kind, u8)>,
    switches: Vec<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cookies {
    Fixed,
    Rotating,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Signature {
    InUrl,
    InHeader,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Get,
    /// A PUT that has to be retried, because the server is busy on the first attempt.
    RetriedPut,
    Upload,
    Elsewhere,
}

prop_compose! {
    fn plan()(
        [is_limited, starts_with_token, shares, interceptor_sets_token, cuts_401s] in any::<[bool; 5]>(),
        token_lifetime in 150..500_u64,
        cookies in option::of(select(vec![Cookies::Fixed, Cookies::Rotating])),
        signature in option::of(select(vec![Signature::InUrl, Signature::InHeader])),
        cache in option::of(select(vec![CacheMode::Normal, CacheMode::PreferStored])),
        calls in vec((0..600_u64, prop_oneof![
            5 => Just(Kind::Get), 4 => Just(Kind::RetriedPut), 1 => Just(Kind::Upload), 1 => Just(Kind::Elsewhere),
        ], 0..3_u8), 1..60),
        switches in vec(1..900_u64, 0..3),
    ) -> Plan {
        Plan {
            is_limited, token_lifetime, starts_with_token, cookies, signature, cache, shares,
            interceptor_sets_token, cuts_401s, calls, switches,
        }
    }
}

/// The server's state. Tokens and cookies have the form `user.number`, and a token's number is its issue time.
#[derive(Default)]
struct World {
    user: u64,
    /// The user who was signed in when each call began.
    users: HashMap<usize, u64>,
    newest_cookies: HashMap<u64, u64>,
    was_busy: Vec<usize>,
    failures: Vec<String>,
}

fn parts(credential: Option<&str>, prefix: &str) -> Option<(u64, u64)> {
    let (user, number) = credential?.strip_prefix(prefix)?.split_once('.')?;
    Some((user.parse().ok()?, number.parse().ok()?))
}

impl World {
    fn answer(&mut self, plan: &Plan, request: &MockRequest) -> MockReply {
        let now = request.at().as_millis() as u64;
        let cacheable = MockReply::new(200).header("cache-control", "max-age=60");
        if request.path() == "/token" {
            return cacheable.body(format!("{}.{now}", request.param("user").unwrap()));
        }
        if request.request().url().host() != Some("api.test") {
            if request.param("api_key").is_some() || request.request().credentials().count() > 0 {
                self.failures.push("a secret left its origin".to_owned());
            }
            return 200.into();
        }
        let call: usize = request.request().config().get_custom("call").unwrap_or(usize::MAX);
        let token = parts(request.header("authorization"), "Bearer ");
        let cookie = parts(request.header("cookie"), "sid=");
        let mut senders = token.iter().chain(&cookie).map(|(user, _)| user);
        if self.users.get(&call).is_some_and(|own| senders.any(|sender| sender != own)) {
            self.failures.push("a request went as another user".to_owned());
        }
        if token.is_none() && request.path() == "/upload" {
            self.failures.push("a stream went without a token".to_owned());
        }
        let newest = self.newest_cookies.entry(cookie.unwrap_or_default().0).or_default();
        let is_cookie_old = cookie.is_some_and(|(_, number)| number + COOKIE_GRACE < *newest);
        let Some((user, _)) = token.filter(|(_, made)| now < made + plan.token_lifetime) else {
            let refusal = MockReply::new(401).body("expired");
            return if plan.cuts_401s { refusal.cut() } else { refusal };
        };
        if plan.is_limited && is_cookie_old {
            return 403.into();
        }
        if request.path() == "/busy" && !self.was_busy.contains(&call) {
            self.was_busy.push(call);
            return 503.into();
        }
        let tenant = request.param("tenant").or(request.header("x-api-key").map(str::to_owned));
        let reply = cacheable.body(format!("{user} {}", tenant.unwrap_or_default()));
        if plan.cookies != Some(Cookies::Rotating) {
            return reply;
        }
        *newest += 1;
        reply.header("set-cookie", format!("sid={user}.{newest}; Path=/"))
    }
}

/// A hop layer that signs a request for the call's tenant. Requests for tenant 0 are not signed.
struct Sign(Signature);

impl HopLayer for Sign {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        let mut signed = request.clone();
        let tenant: u8 = request.config().get_custom("tenant").unwrap_or(0);
        match self.0 {
            _ if tenant == 0 || request.url().host() != Some("api.test") => {}
            Signature::InUrl => signed.set_url(&format!("?tenant={tenant}")).unwrap(),
            Signature::InHeader => {
                drop(signed.headers_mut().insert("x-api-key", u16::from(tenant).into()))
            }
        }
        Box::pin(async move { next.run(&signed).await })
    }
}

struct Play<'a> {
    plan: &'a Plan,
    world: Arc<Mutex<World>>,
    mock: MockAdapter,
    refresh: TokenRefresh,
    api: Client,
}

impl<'a> Play<'a> {
    fn new(plan: &'a Plan) -> Self {
        let world = Arc::<Mutex<World>>::default();
        let mock = MockAdapter::new();
        let (served, rules) = (world.clone(), plan.clone());
        mock.on_any("*")
            .reply_with(move |it| served.lock().unwrap().answer(&rules, it).delay(ms(LATENCY)));
        let signed_in = world.clone();
        let refresh = TokenRefresh::new(move |api| {
            let call = api.get("/token").param("user", signed_in.lock().unwrap().user);
            async { Ok(call.await?.text().to_owned()) }
        });

        let mut api = axios::builder().adapter(mock.clone()).base_url("https://api.test");
        api = api.param("api_key", "k").token_refresh(refresh.clone());
        api = api
            .retry(Retry::new(2).delay(ms(100)).when(|it| it.status().is_some_and(|it| it == 503)));
        api = api.cookies(plan.cookies.is_some()).duplicates(plan.shares.then(Duplicates::share));
        if plan.is_limited {
            api = api.rate_limit(RATE.0, ms(RATE.1));
        }
        if let Some(mode) = plan.cache {
            api = api.hop_layer(Cache::in_memory(1 << 20)).extension(mode);
        }
        if let Some(signature) = plan.signature {
            api = api.hop_layer(Sign(signature));
        }
        let api = api.build().unwrap();
        if plan.interceptor_sets_token {
            let refresh = refresh.clone();
            api.interceptors().request().add(move |config| match refresh.token() {
                Some(token) if config.get_custom::<u8>("tenant").is_some() => {
                    Ok(config.bearer_auth(token))
                }
                _ => Ok(config),
            });
        }
        Self { plan, world, mock, refresh, api }
    }

    fn user(&self) -> u64 {
        self.world.lock().unwrap().user
    }

    fn sign_in(&self, has_token: bool) {
        self.world.lock().unwrap().user += 1;
        self.refresh.clear_token();
        if has_token {
            self.refresh.set_token(format!(
                "{}.{}",
                self.user(),
                self.mock.clock().elapsed().as_millis()
            ));
        }
        self.api.cookie_jar().clear();
        self.api
            .cookie_jar()
            .set("https://api.test", &format!("sid={}.0; Path=/", self.user()))
            .unwrap();
    }

    async fn call(&self, number: usize, (start, kind, tenant): (u64, Kind, u8)) {
        self.mock.clock().sleep(ms(start)).await;
        let user = self.user();
        self.world.lock().unwrap().users.insert(number, user);
        let call = match kind {
            // Calls with different custom values are never deduplicated, so a GET has no `call` value.
            Kind::Get => self.api.get("/me").custom("tenant", tenant),
            Kind::RetriedPut => {
                self.api.put("/busy").custom("tenant", tenant).custom("call", number)
            }
            Kind::Upload => {
                self.api.put("/upload").body(Body::reader(&b"once"[..])).custom("call", number)
            }
            Kind::Elsewhere => self.api.get("https://files.test/"),
        };
        let outcome = call.await;
        let is_signed = self.plan.signature.is_some() && tenant > 0;
        let wanted =
            format!("{user} {}", if is_signed { tenant.to_string() } else { String::new() });
        let failure = match outcome {
            Ok(response) if kind == Kind::Get && response.text() != wanted => {
                "a call got another's answer"
            }
            Ok(_) => return,
            // A failure is allowed if the user has changed: the old user's token is not renewed,
            // and a stream cannot be replayed.
            Err(_) if self.user() != user => return,
            Err(error) if error.status().is_some_and(|it| it == 403) => {
                "a call left with an old cookie"
            }
            Err(_) if kind == Kind::Upload => return,
            Err(_) => "a call failed for its token",
        };
        self.world.lock().unwrap().failures.push(failure.to_owned());
    }
}

fn failures(plan: &Plan) -> Vec<String> {
    let play = Play::new(plan);
    play.sign_in(plan.starts_with_token);
    let calls = plan.calls.iter().enumerate().map(|(number, &call)| play.call(number, call));
    let switches = plan.switches.iter().map(async |&time| {
        play.mock.clock().sleep(ms(time)).await;
        play.sign_in(true);
    });
    block_on(join(join_all(calls), join_all(switches)));
    let mut failures = std::mem::take(&mut play.world.lock().unwrap().failures);
    let times: Vec<_> = play.mock.history().iter().map(|request| request.at()).collect();
    let is_crowded = |run: &[std::time::Duration]| run[RATE.0 as usize] - run[0] < ms(RATE.1);
    if plan.is_limited && times.windows(RATE.0 as usize + 1).any(is_crowded) {
        failures.push("the rate limit was passed".to_owned());
    }
    failures
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("IDENTITY_PLANS").map_or(300, |count| count.parse().unwrap()) / 5,
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_iters: 500,
        ..Default::default()
    })]

    #[test]
    fn while_the_issuer_works_each_call_gets_its_own_users_response(plan in plan()) {
        prop_assert_eq!(failures(&plan), Vec::<String>::new());
    }
}
