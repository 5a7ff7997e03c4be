//! Routes: the conditions that a request must meet, and the response that it then gets.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axios_core::adapter::Adapter;
use axios_core::{Bytes, MaybeSend, MaybeSync, Params, Value, build_url};
use serde::Serialize;

use crate::request::pairs;
use crate::{MockAdapter, MockPath, MockReply, MockRequest};

/// Returns `None` if a request meets the condition. Otherwise describes the mismatch, without quoting
/// values, which may be secrets.
type Condition = Box<shared_dyn!(Fn(&MockRequest) -> Option<String>)>;

enum Responder {
    /// Responses that are returned in order. The last one then repeats.
    Replies(Vec<MockReply>),
    Function(Box<shared_dyn!(Fn(&MockRequest) -> MockReply)>),
}

/// The result of matching a route against a request whose body has not been read yet.
pub(crate) enum HeadMatch {
    Miss,
    Refused(MockReply),
    NeedsBody,
}

/// A builder for a route. The route takes effect when you call `reply` or one of its variants.
///
/// ```
/// # use axios_adapter_mock::MockAdapter;
/// # futures::executor::block_on(async {
/// # let mock = MockAdapter::new();
/// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
/// mock.on_get("/me").reply(401);
/// mock.on_get("/me").header("authorization", "Bearer abc").once().reply(200);
///
/// assert!(api.get("/me").bearer_auth("abc").await.is_ok());
/// assert!(api.get("/me").bearer_auth("abc").await.is_err());
/// # Ok::<(), axios_core::Error>(()) }).unwrap();
/// ```
#[must_use = "a route does nothing until it is given a reply"]
pub struct MockRoute {
    mock: MockAdapter,
    matcher: RequestMatcher,
    times: Option<usize>,
    is_fallback: bool,
}

struct RequestMatcher {
    method: Option<String>,
    path: MockPath,
    conditions: Vec<Condition>,
    /// True if any condition may read the request body.
    needs_body: bool,
}

pub(crate) struct Route {
    matcher: RequestMatcher,
    responder: Responder,
    limit: Option<usize>,
    is_fallback: bool,
    expected: usize,
    calls: AtomicUsize,
}

impl MockRoute {
    pub(crate) fn new(mock: &MockAdapter, method: Option<String>, path: MockPath) -> Self {
        let (_, query) = path.split();
        let query = pairs(query);
        let matcher = RequestMatcher { method, path, conditions: Vec::new(), needs_body: false };
        Self { mock: mock.clone(), matcher, times: None, is_fallback: false }
            .require(move |request| missing_param(&query, request))
    }

    /// Requires these query parameters, serialized in the request's `params_format`. The request may have
    /// others too.
    pub fn params(self, params: &(impl Serialize + ?Sized)) -> Self {
        let params = Params::new(params);
        self.require(move |request| match &params {
            Ok(params) => {
                let format = request.request().config().get_params_format();
                let url = build_url("", params, &format);
                missing_param(&pairs(url.trim_start_matches('?')), request)
            }
            Err(error) => Some(format!("the route has a {error}")),
        })
    }

    /// Requires a header with this value.
    pub fn header(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        let name = name.into();
        let value = value.into();
        self.require(move |request| {
            let mut values = request.request().headers().get_all(name.as_str()).iter().peekable();
            let how = if values.peek().is_none() { "is missing" } else { "has another value" };
            if values.any(|found| *found == value) {
                return None;
            }
            Some(format!("the header {name} {how}"))
        })
    }

    /// Requires exactly this body.
    pub fn body(self, body: impl Into<Bytes>) -> Self {
        let body = body.into();
        self.require_of_body(move |request| {
            if *request.bytes() == body {
                return None;
            }
            let same = body.iter().zip(request.bytes()).take_while(|(a, b)| a == b).count();
            Some(format!("the body differs from byte {same}"))
        })
    }

    /// Requires a JSON body equal to this value, whatever the order of its keys.
    pub fn json(self, value: &(impl Serialize + ?Sized)) -> Self {
        // Round-trip through text, so that an `f32` is compared as it would be sent.
        let wanted =
            serde_json::to_vec(value).and_then(|json| serde_json::from_slice::<Value>(&json));
        self.require_of_body(move |request| match (&wanted, request.json::<Value>()) {
            (Ok(wanted), Ok(found)) => {
                difference(wanted, &found).map(|at| format!("the JSON differs at ${at}"))
            }
            (Err(error), _) => Some(format!("the route's JSON is bad: {error}")),
            (_, Err(_)) => Some("the body is not JSON".to_owned()),
        })
    }

    /// Requires a URL-encoded form with exactly these fields, in any order.
    pub fn form(self, fields: &(impl Serialize + ?Sized)) -> Self {
        let fields = Params::new(fields);
        self.require_of_body(move |request| {
            let wanted = match &fields {
                Ok(fields) => request.request().config().encode_form(fields),
                Err(error) => return Some(format!("the route has a {error}")),
            };
            let [mut wanted, mut found] = [wanted, request.text()].map(|text| pairs(&text));
            // The sort is stable, so the order of a repeated field's values still matters.
            wanted.sort_by(|a, b| a.0.cmp(&b.0));
            found.sort_by(|a, b| a.0.cmp(&b.0));
            let same = wanted.iter().zip(&found).take_while(|(a, b)| a == b).count();
            let (name, _) = wanted.get(same).into_iter().chain(found.get(same)).min()?;
            Some(format!("the form differs at {name}"))
        })
    }

    /// Requires that `test` returns true for the request.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// mock.on_post("/notes").reply(201);
    /// mock.on_post("/notes").matching(|request| request.bytes().is_empty()).reply(400);
    /// assert_eq!(api.post("/notes").await.unwrap_err().status().unwrap(), 400);
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn matching(
        self,
        test: impl Fn(&MockRequest) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.require_of_body(move |request| {
            if test(request) { None } else { Some("its closure refuses it".to_owned()) }
        })
    }

    /// Limits the route to one request.
    pub fn once(self) -> Self {
        self.times(1)
    }

    /// Limits the route to `count` requests. `verify` fails if it received fewer.
    pub fn times(self, count: usize) -> Self {
        Self { times: Some(count), ..self }
    }

    /// Uses this route only if no other matches, regardless of the order in which they were added. `verify`
    /// does not require a fallback to be used.
    pub fn fallback(self) -> Self {
        Self { is_fallback: true, ..self }
    }

    /// Replies with a status, a `(status, body)` pair or a [`MockReply`].
    pub fn reply(self, reply: impl Into<MockReply>) {
        self.reply_sequence([reply]);
    }

    /// Replies with a value as JSON.
    pub fn reply_json(self, status: u16, value: &(impl Serialize + ?Sized)) {
        self.reply(MockReply::new(status).json(value));
    }

    /// Replies with the response that `make` builds for each request.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// mock.on_post("/echo").reply_with(|request| MockReply::new(200).body(request.bytes().to_vec()));
    /// assert_eq!(api.post("/echo").body("hello").await?.text(), "hello");
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn reply_with<R: Into<MockReply>>(
        self,
        make: impl Fn(&MockRequest) -> R + MaybeSend + MaybeSync + 'static,
    ) {
        self.finish(1, Responder::Function(Box::new(move |request| make(request).into())));
    }

    /// Replies with each of these responses in order, and then repeats the last one.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// mock.on_get("/job").reply_sequence([202, 200]);
    /// for status in [202, 200, 200] {
    ///     assert_eq!(api.get("/job").await?.status(), status);
    /// }
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn reply_sequence(self, replies: impl IntoIterator<Item = impl Into<MockReply>>) {
        let replies: Vec<MockReply> = replies.into_iter().map(Into::into).collect();
        self.finish(replies.len(), Responder::Replies(replies));
    }

    /// Forwards the request to another adapter, for example to reach a real server.
    pub fn pass_through(self, adapter: impl Adapter) {
        self.reply(MockReply::from_adapter(Arc::new(adapter)));
    }

    fn require(
        mut self,
        condition: impl Fn(&MockRequest) -> Option<String> + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.matcher.conditions.push(Box::new(condition));
        self
    }

    fn require_of_body(
        mut self,
        condition: impl Fn(&MockRequest) -> Option<String> + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        self.matcher.needs_body = true;
        self.require(condition)
    }

    fn finish(self, expected: usize, responder: Responder) {
        let Self { mock, matcher, times, is_fallback } = self;
        let expected = if is_fallback { 0 } else { expected };
        mock.add(Route {
            matcher,
            responder,
            limit: times,
            is_fallback,
            expected: times.unwrap_or(expected),
            calls: 0.into(),
        });
    }
}

fn missing_param(wanted: &[(String, String)], request: &MockRequest) -> Option<String> {
    let found = request.query();
    let (name, _) = wanted.iter().find(|pair| !found.contains(pair))?;
    let how =
        if found.iter().any(|(key, _)| key == name) { "has another value" } else { "is missing" };
    Some(format!("the param {name} {how}"))
}

/// Returns the JSON path of the first difference between two values, or `None` if they are equal.
fn difference(a: &Value, b: &Value) -> Option<String> {
    match (a, b) {
        (Value::Object(a), Value::Object(b)) => a.keys().chain(b.keys()).find_map(|key| {
            let rest = match (a.get(key), b.get(key)) {
                (Some(a), Some(b)) => difference(a, b)?,
                _ => String::new(),
            };
            Some(format!(".{key}{rest}"))
        }),
        (Value::Array(a), Value::Array(b)) if a.len() == b.len() => (0..a.len()).find_map(|at| {
            let rest = difference(&a[at], &b[at])?;
            Some(format!("[{at}]{rest}"))
        }),
        _ if a == b => None,
        _ => Some(String::new()),
    }
}

impl RequestMatcher {
    fn matches_method(&self, request: &MockRequest) -> bool {
        self.method.as_ref().is_none_or(|method| method == request.method().as_str())
    }

    /// If the method and the path match, returns a copy of the request with its path parameters filled in.
    fn match_method_and_path(&self, request: &MockRequest) -> Option<MockRequest> {
        if !self.matches_method(request) {
            return None;
        }
        let mut request = request.clone();
        request.captures = self.path.captures(&request)?;
        Some(request)
    }

    fn matches_conditions(&self, request: &MockRequest) -> bool {
        self.conditions.iter().all(|condition| condition(request).is_none())
    }
}

fn nth_reply(replies: &[MockReply], before: usize) -> MockReply {
    let reply = replies.get(before).or(replies.last());
    reply.cloned().unwrap_or_else(|| MockReply::invalid("the sequence is empty"))
}

impl Route {
    pub(crate) fn is_limited(&self) -> bool {
        self.limit.is_some()
    }

    pub(crate) fn is_fallback(&self) -> bool {
        self.is_fallback
    }

    pub(crate) fn respond(&self, request: &MockRequest) -> Option<MockReply> {
        let request = self.matcher.match_method_and_path(request)?;
        if !self.matcher.matches_conditions(&request) {
            return None;
        }
        let before = self.claim(|_| true).ok()?;
        Some(match &self.responder {
            Responder::Replies(replies) => nth_reply(replies, before),
            Responder::Function(make) => make(&request),
        })
    }

    pub(crate) fn match_head(&self, request: &MockRequest) -> HeadMatch {
        let Some(request) = self.matcher.match_method_and_path(request) else {
            return HeadMatch::Miss;
        };
        if !self.has_room(self.calls.load(Ordering::SeqCst)) {
            return HeadMatch::Miss;
        }
        if self.matcher.needs_body {
            return HeadMatch::NeedsBody;
        }
        if !self.matcher.matches_conditions(&request) {
            return HeadMatch::Miss;
        }
        let Responder::Replies(replies) = &self.responder else { return HeadMatch::NeedsBody };
        match self.claim(|before| nth_reply(replies, before).is_connection_refused()) {
            Ok(before) => HeadMatch::Refused(nth_reply(replies, before)),
            Err(_) => HeadMatch::NeedsBody,
        }
    }

    fn has_room(&self, calls: usize) -> bool {
        self.limit.is_none_or(|limit| calls < limit)
    }

    /// Counts one more request for this route, unless the route has reached its request limit or `wanted`
    /// returns false. Returns the previous count, as `Ok` if the request was counted and as `Err` if not.
    fn claim(&self, wanted: impl Fn(usize) -> bool) -> Result<usize, usize> {
        let claim = |calls| (self.has_room(calls) && wanted(calls)).then_some(calls + 1);
        self.calls.fetch_update(Ordering::SeqCst, Ordering::SeqCst, claim)
    }

    /// Returns a score for how far the request is from matching this route (lower is closer), and a
    /// description of the differences.
    pub(crate) fn describe_mismatch(&self, request: &MockRequest) -> (usize, String) {
        let RequestMatcher { path, conditions, .. } = &self.matcher;
        let mut distance = 0;
        let mut reasons = Vec::new();
        if path.captures(request).is_none() {
            distance = 10 + path.distance(request);
            reasons.push(match path.regex_error() {
                Some(error) => format!("its regex is bad: {error}"),
                None => "the path differs".to_owned(),
            });
        }
        if !self.matcher.matches_method(request) {
            distance += 5;
            reasons.push("the method differs".to_owned());
        }
        // Check the conditions only if the method and the path match, since a user's closure may assume
        // that they do.
        if reasons.is_empty() {
            reasons.extend(conditions.iter().filter_map(|condition| condition(request)));
        }
        if reasons.is_empty() {
            reasons.push("it is used up".to_owned());
        }
        let explanation =
            format!("the nearest is {:?}, but {}", self.matcher, reasons.join(" and "));
        (distance + reasons.len(), explanation)
    }

    pub(crate) fn unmet(&self) -> Option<String> {
        let calls = self.calls.load(Ordering::SeqCst);
        if calls >= self.expected {
            return None;
        }
        Some(format!("{:?} got {calls} of {} expected requests", self.matcher, self.expected))
    }
}

impl fmt::Debug for RequestMatcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.method.as_deref().unwrap_or("ANY"), self.path)
    }
}

impl fmt::Debug for MockRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MockRoute").field(&self.matcher).finish()
    }
}
