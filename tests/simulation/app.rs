//! The simulated servers' request handler, shared by all protocols, and its request log.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use axios::header::{AUTHORIZATION, CACHE_CONTROL, COOKIE, SET_COOKIE};
use axios::http::Response;
use axios::{HeaderMap, StatusCode};

use crate::plan::Plan;
use crate::world::{self, millis, one_in, one_of};

/// A token or a cookie: the user it belongs to, and its sequence number for that user.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Credential {
    pub user: usize,
    pub number: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Reset,
    CutBody,
    Unavailable,
}

#[derive(Clone, Debug)]
pub struct Logged {
    /// When the client sent the request.
    pub sent: Duration,
    /// How long the server waited before sending the response head.
    pub delay: Duration,
    pub host: usize,
    pub path: String,
    pub token: Option<Credential>,
    pub cookie: Option<Credential>,
    pub status: StatusCode,
    pub sets_cookie: Option<Credential>,
    pub loss: Option<Loss>,
}

pub struct Answer {
    pub delay: Duration,
    pub head: Response<()>,
    pub body: String,
    pub loss: Option<Loss>,
}

pub struct App {
    pub plan: Plan,
    log: RefCell<Vec<Logged>>,
    /// Accounts, keyed by host and user.
    accounts: RefCell<BTreeMap<(usize, usize), Account>>,
}

#[derive(Default)]
struct Account {
    token_uses: usize,
    tokens: usize,
    cookies: usize,
}

pub fn body_for(host: usize, user: usize, path: &str) -> String {
    format!("{path} of host {host} for user {user}{}", ".".repeat(100))
}

fn credential(headers: &HeaderMap, name: axios::HeaderName, prefix: &str) -> Option<Credential> {
    let (user, number) = headers.get(name)?.to_str().ok()?.strip_prefix(prefix)?.split_once('-')?;
    Some(Credential { user: user.parse().ok()?, number: number.parse().ok()? })
}

impl App {
    pub fn new(plan: Plan) -> Self {
        Self { plan, log: RefCell::default(), accounts: RefCell::default() }
    }

    pub fn requests(&self) -> Vec<Logged> {
        self.log.borrow().clone()
    }

    /// Processes a request immediately. The server applies the delay before it sends the response.
    pub fn handle(&self, host: usize, path: &str, headers: &HeaderMap) -> Answer {
        let failures = self.plan.failures;
        let token = credential(headers, AUTHORIZATION, "Bearer ");
        let cookie = credential(headers, COOKIE, "sid=");
        let asking_user = path.strip_prefix("/token/").map(|user| user.parse().unwrap());
        let user = asking_user.or(token.map(|token| token.user)).expect("a request has no token");
        let mut accounts = self.accounts.borrow_mut();
        let account = accounts.entry((self.plan.service_of(host), user)).or_default();

        let losses = [Loss::Reset, Loss::CutBody, Loss::Unavailable];
        let loss = (failures.losses && one_in(10)).then(|| one_of(&losses));
        let mut head = Response::builder();
        let mut body = body_for(self.plan.service_of(host), user, path);
        let mut sets_cookie = None;
        account.token_uses += 1;
        let has_expired = failures.token_uses.is_some_and(|uses| account.token_uses > uses);
        if loss == Some(Loss::Unavailable) {
            head = head.status(503);
        } else if asking_user.is_some() {
            account.tokens += 1;
            body = format!("{user}-{}", account.tokens);
        } else if has_expired && token.is_some_and(|token| token.number == 0) {
            head = head.status(401);
        } else if path == "/cached" {
            head = head.header(CACHE_CONTROL, "private, max-age=1");
        } else if path != "/shared" && failures.rotates_cookies {
            account.cookies += 1;
            sets_cookie = Some(Credential { user, number: account.cookies });
            head = head.header(SET_COOKIE, format!("sid={user}-{}; Path=/", account.cookies));
        }
        let head = head.header("content-length", body.len()).body(()).unwrap();
        let sent = world::now() - self.plan.latency;
        let delay = if failures.stalls && one_in(10) { millis(1000..8000) } else { millis(0..60) };
        let path = path.to_owned();
        self.log.borrow_mut().push(Logged {
            sent,
            delay,
            host,
            path,
            token,
            cookie,
            status: head.status(),
            sets_cookie,
            loss,
        });
        Answer { delay, head, body, loss }
    }
}
