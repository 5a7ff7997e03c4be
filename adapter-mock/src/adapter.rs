use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use axios_core::__private::lock;
use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Error, ErrorKind, Request, Result};

use crate::route::{HeadMatch, Route};
use crate::{MockClock, MockPath, MockReply, MockRequest, MockRoute};

/// Answers requests from routes, in memory. Clones are the same mock.
///
/// The newest route that matches wins, so a test can override a fixture; but routes limited by
/// [`once`](MockRoute::once) or [`times`](MockRoute::times) go first, oldest first, and a
/// [`fallback`](MockRoute::fallback) last. Relative URLs resolve against `http://mock.test`. A request
/// that matches no route fails, with the nearest one and how it differs.
///
/// ```
/// # use axios_adapter_mock::MockAdapter;
/// # async fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<()> {
/// let mock = MockAdapter::new();
/// mock.on_delete("/users/{id}").reply(204);
/// let api = builder.adapter(mock.clone()).build()?;
///
/// api.delete("/users/7").await?;
/// mock.verify()
/// # }
/// ```
#[derive(Clone, Default)]
pub struct MockAdapter {
    state: Arc<Mutex<State>>,
    clock: MockClock,
}

#[derive(Default)]
struct State {
    routes: Vec<Arc<Route>>,
    history: Vec<MockRequest>,
    unmatched: Vec<String>,
}

macro_rules! verbs {
    ($($name:ident $method:literal),*) => {$(
        #[doc = concat!("Starts a route for ", $method, " requests.")]
        pub fn $name(&self, path: impl Into<MockPath>) -> MockRoute {
            self.on($method, path)
        }
    )*};
}

impl MockAdapter {
    /// A mock with no routes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts a route for a method.
    pub fn on(&self, method: impl AsRef<str>, path: impl Into<MockPath>) -> MockRoute {
        MockRoute::new(self, Some(method.as_ref().to_ascii_uppercase()), path.into())
    }

    /// Starts a route for every method.
    pub fn on_any(&self, path: impl Into<MockPath>) -> MockRoute {
        MockRoute::new(self, None, path.into())
    }

    verbs!(on_get "GET", on_post "POST", on_put "PUT", on_patch "PATCH", on_delete "DELETE");
    verbs!(on_head "HEAD", on_options "OPTIONS");

    /// Every request that has arrived, matched or not, in order. Each hop and attempt is one.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// mock.on_post("/users").reply(201);
    /// api.post("/users").bearer_auth("abc").await?;
    /// assert_eq!(mock.history()[0].header("authorization"), Some("Bearer abc"));
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn history(&self) -> Vec<MockRequest> {
        lock(&self.state).history.clone()
    }

    /// Checks that every route was used, those with a count or a sequence in full, and that every
    /// request was matched.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// mock.on_get("/users").times(2).reply(200);
    /// api.get("/users").await?;
    /// assert!(mock.verify().is_err());
    /// api.get("/users").await?;
    /// mock.verify()?;
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    /// A list of what went otherwise.
    pub fn verify(&self) -> Result<()> {
        let state = lock(&self.state);
        let unmet = state.routes.iter().filter_map(|route| route.unmet());
        let errors: Vec<_> = unmet.chain(state.unmatched.iter().cloned()).collect();
        if errors.is_empty() { Ok(()) } else { Err(Error::custom(errors.join("\n"))) }
    }

    /// Forgets the routes and the history.
    pub fn reset(&self) {
        let old = std::mem::take(&mut *lock(&self.state));
        drop(old);
    }

    /// Forgets the history and keeps the routes.
    pub fn reset_history(&self) {
        let old = std::mem::take(&mut lock(&self.state).history);
        drop(old);
    }

    /// The clock that delays, timeouts and retries run on.
    pub fn clock(&self) -> &MockClock {
        &self.clock
    }

    pub(crate) fn add(&self, route: Route) {
        lock(&self.state).routes.push(Arc::new(route));
    }

    /// In the order in which they are tried.
    fn routes(&self) -> Vec<Arc<Route>> {
        let state = lock(&self.state);
        let limited = state.routes.iter().filter(|route| route.is_limited());
        let unlimited = state.routes.iter().filter(|route| !route.is_limited());
        let mut routes: Vec<_> = limited.chain(unlimited.rev()).cloned().collect();
        routes.sort_by_key(|route| route.is_fallback());
        routes
    }

    pub(crate) fn add_to_history(&self, request: &MockRequest) {
        let record = request.for_history();
        self.clock.note_activity();
        lock(&self.state).history.push(record);
    }

    /// A refused connection takes nothing of a body.
    fn refuse_unread(&self, request: &Request) -> Option<(MockRequest, MockReply)> {
        let in_memory = request.body().as_bytes().cloned().unwrap_or_default();
        let unread = MockRequest::new(request, in_memory, self.clock.elapsed());
        for route in self.routes() {
            match route.match_head(&unread) {
                HeadMatch::Miss => {}
                HeadMatch::Refused(reply) => return Some((unread, reply)),
                HeadMatch::NeedsBody => break,
            }
        }
        None
    }

    fn choose(&self, request: &MockRequest) -> Result<MockReply> {
        let routes = self.routes();
        if let Some(reply) = routes.iter().find_map(|route| route.answer(request)) {
            return Ok(reply);
        }
        let misses = routes.iter().map(|route| route.explain_miss(request));
        let hint = match misses.min_by_key(|(distance, _)| *distance) {
            Some((_, explanation)) => explanation,
            None => "it has no routes".to_owned(),
        };
        let message = format!("the mock has no route for {request}: {hint}");
        lock(&self.state).unmatched.push(message.clone());
        // Not a network error, which would be retried and might be expected.
        Err(Error::new(ErrorKind::NotSupported, message))
    }
}

impl Adapter for MockAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            if let Some((request, refusal)) = self.refuse_unread(request) {
                self.add_to_history(&request);
                return refusal.play(&request, &self.clock).await;
            }
            let body = request.open_body().concat().await?;
            let request = MockRequest::new(request, body, self.clock.elapsed());
            self.add_to_history(&request);
            let reply = self.choose(&request)?;
            reply.play(&request, &self.clock).await
        })
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        self.send(request)
    }

    fn name(&self) -> &'static str {
        "mock"
    }

    /// The code under test may set these, and the history shows them in each request's config.
    fn has(&self, capability: Capability) -> bool {
        matches!(capability, Capability::Proxy | Capability::UnixSocket)
    }

    fn base_url(&self) -> Option<String> {
        Some(axios_core::__private::MOCK_BASE_URL.to_owned())
    }

    fn now(&self) -> Duration {
        self.clock.elapsed()
    }

    fn wall_time(&self) -> SystemTime {
        self.clock.wall_time()
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(self.clock.sleep(duration))
    }

    fn alarm(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.clock.alarm(duration)
    }

    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        Some(Box::pin(self.clock.add_job(work)))
    }
}

impl fmt::Debug for MockAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockAdapter").field("clock", &self.clock).finish_non_exhaustive()
    }
}
