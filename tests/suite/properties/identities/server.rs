//! The mock servers for both origins, which check each request as it arrives.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use axios::mock::{MockReply, MockRequest};

use super::plan::{API, Call, Kind, Step, Target};
use crate::rig::ms;

/// Whose `Authorization` header the model allows a request to carry.
#[derive(Clone, Debug, PartialEq)]
pub enum Identity {
    Nobody,
    Fixed(String),
    /// Digest credentials for this user, sent only after a challenge.
    #[cfg(feature = "digest")]
    Digest(String),
    /// The user who is signed in when the call reaches the layers.
    SignedIn,
}

/// One awaited request: a call of the plan, or its resend.
pub struct Run {
    pub call: Call,
    pub client: usize,
    pub identity: Identity,
    /// The host of the run's first request.
    pub host: &'static str,
    pub steps_taken: usize,
    pub has_left_host: bool,
    /// The response status of each POST in this run.
    pub posts: Vec<u16>,
    pub may_be_cancelled: bool,
    pub is_cancelled: bool,
}

#[derive(Default)]
pub struct World {
    pub runs: Vec<Run>,
    pub account: u32,
    /// The refresh token that the program holds.
    pub vault: String,
    pub fails_next_refresh: bool,
    pub failures: Vec<String>,
    spent: HashSet<String>,
    issued: HashMap<String, u32>,
}

impl World {
    pub fn record_failure(&mut self, kind: &str, detail: impl std::fmt::Debug) {
        self.failures.push(format!("{kind}: {detail:?}"));
    }

    /// True if `sent` is the right `Authorization` for a run that has not been redirected to another host.
    pub fn is_identity(&self, run: usize, account: u32, sent: Option<&str>) -> bool {
        match &self.runs[run].identity {
            Identity::Nobody => sent.is_none(),
            Identity::Fixed(value) => sent == Some(value),
            #[cfg(feature = "digest")]
            Identity::Digest(name) => {
                sent.is_none_or(|sent| sent.starts_with(&format!("Digest username=\"{name}\"")))
            }
            Identity::SignedIn => {
                sent.is_some_and(|sent| sent.starts_with(&format!("Bearer user{account}-")))
            }
        }
    }

    fn refresh(&mut self, request: &MockRequest) -> MockReply {
        let secret = request.text().to_string();
        if request.request().url() != format!("{API}/token").as_str() {
            self.record_failure("the refresh token went astray", request.request().url());
        }
        if request.header("x-client") != Some("0") || request.header("authorization").is_some() {
            self.record_failure("the refresh ran on another client", request.header("x-client"));
        }
        if std::mem::take(&mut self.fails_next_refresh) {
            return MockReply::new(500).delay(ms(40));
        }
        if !self.spent.insert(secret.clone()) {
            self.record_failure("a refresh token was spent twice", &secret);
        }
        let user = secret.split('-').nth(1).unwrap().to_owned();
        let count = self.issued.entry(user.clone()).or_default();
        *count += 1;
        MockReply::new(200)
            .json(&[format!("{user}-{count}"), format!("secret-{user}-{count}")])
            .delay(ms(40))
    }

    fn judge(&mut self, id: usize, request: &MockRequest) {
        let sent = request.header("authorization");
        let run = &mut self.runs[id];
        run.has_left_host |=
            request.request().url().host() != Some(run.host) && run.steps_taken > 0;
        let (run, account) =
            (&self.runs[id], request.request().config().get_custom("account").unwrap());
        let is_token = sent.is_some_and(|sent| sent.starts_with("Bearer user"));
        let is_first_host = request.request().url().host() == Some(run.host);
        let failure = if run.call.target == Target::Disguised {
            Some("an absolute URL got through")
        } else if (is_token && request.request().url().host() != Some("api.test"))
            || (sent.is_some() && !is_first_host)
        {
            Some("a secret left its origin")
        } else if (sent.is_some() || !run.has_left_host) && !self.is_identity(id, account, sent) {
            Some(if run.identity == Identity::SignedIn {
                "a request went as another account"
            } else {
                "a request went with another's credentials"
            })
        } else if run.is_cancelled {
            Some("a cancelled call went on")
        } else if request.request().headers().get_all("x-layer").iter().count() != 1 {
            Some("a layer ran twice")
        } else if request.method() == "POST" && request.text() != "<order>" {
            Some("a transform ran twice")
        } else {
            None
        };
        if let Some(failure) = failure {
            self.record_failure(failure, (id, request.request().url(), sent));
        }
    }

    /// Checks for a duplicate POST. A repeat is allowed after a 401 or 307, or after a 503 with an
    /// idempotency key.
    fn count_post(&mut self, id: usize, status: u16) {
        let run = &mut self.runs[id];
        let has_key = run.call.kind == Kind::PostWithKey;
        let allows_another =
            |&earlier: &u16| matches!(earlier, 401 | 307) || (has_key && earlier == 503);
        let is_repeat = !run.posts.iter().all(allows_another);
        run.posts.push(status);
        if is_repeat {
            let posts = run.posts.clone();
            self.record_failure("a POST was made twice", (id, posts));
        }
    }
}

pub fn answer(world: &Mutex<World>, request: &MockRequest) -> MockReply {
    let mut world = world.lock().unwrap();
    let Some(id) = request
        .request()
        .config()
        .get_custom::<usize>("run")
        .filter(|_| !request.path().ends_with("/token"))
    else {
        return world.refresh(request);
    };
    world.judge(id, request);
    let run = &mut world.runs[id];
    let (delay, step) = run.call.script.get(run.steps_taken).copied().unwrap_or((10, Step::Answer));
    run.steps_taken += 1;
    let (status, reply) = match step {
        Step::Refuse => (401, MockReply::new(401).header("www-authenticate", "Digest nonce=1")),
        Step::Busy => (503, MockReply::new(503)),
        Step::Redirect(status, to) => {
            (status, MockReply::new(status).header("location", format!("{to}/moved")))
        }
        Step::Partly(_) if run.call.kind == Kind::Download => {
            (200, MockReply::new(200).header("etag", "\"1\"").body("a").cut())
        }
        Step::Partly(to) if run.call.kind == Kind::Pages => (
            200,
            MockReply::new(200).header("link", format!("<{to}/{}>; rel=next", run.steps_taken)),
        ),
        Step::Answer | Step::Partly(_) if run.call.kind == Kind::Events => (
            200,
            MockReply::new(200).header("content-type", "text/event-stream").body("retry: 50\n\n"),
        ),
        Step::Answer | Step::Partly(_) => (200, MockReply::new(200)),
    };
    if request.method() == "POST" {
        world.count_post(id, status);
    }
    reply.delay(ms(delay))
}
