use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use axios_core::__private::lock;
use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Error, ErrorKind, Request, Result};

use crate::route::{HeadMatch, Route};
use crate::{MockClock, MockPath, MockReply, MockRequest, MockRoute};

/// An adapter that responds to requests in memory, from the routes that a test has added. Clones share one
/// mock.
///
/// The newest matching route wins, so a test can override a fixture. There are two exceptions: routes
/// limited by [`once`](MockRoute::once) or [`times`](MockRoute::times) are tried first, oldest first, and a
/// [`fallback`](MockRoute::fallback) is tried last. Relative URLs resolve against `http://mock.test`. If no
/// route matches, the request fails with an error that names the closest route and how it differs.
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
    /// Creates a mock with no routes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts a route for requests with the given method.
    pub fn on(&self, method: impl AsRef<str>, path: impl Into<MockPath>) -> MockRoute {
        MockRoute::new(self, Some(method.as_ref().to_ascii_uppercase()), path.into())
    }

    /// Starts a route for requests with any method.
    pub fn on_any(&self, path: impl Into<MockPath>) -> MockRoute {
        MockRoute::new(self, None, path.into())
    }

    verbs!(on_get "GET", on_post "POST", on_put "PUT", on_patch "PATCH", on_delete "DELETE");
    verbs!(on_head "HEAD", on_options "OPTIONS");

    /// Returns every request that the mock has received, matched or not, in order. Each redirect and each
    /// retry is a separate request.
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

    /// Checks that every route was used, and that every request matched a route. A route with a count or a
    /// sequence of responses must have been used in full.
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
    /// If either check fails. The message lists each unused route and each unmatched request.
    pub fn verify(&self) -> Result<()> {
        let state = lock(&self.state);
        let unmet = state.routes.iter().filter_map(|route| route.unmet());
        let errors: Vec<_> = unmet.chain(state.unmatched.iter().cloned()).collect();
        if errors.is_empty() { Ok(()) } else { Err(Error::custom(errors.join("\n"))) }
    }

    /// Removes all routes and clears the history.
    pub fn reset(&self) {
        let old = std::mem::take(&mut *lock(&self.state));
        drop(old);
    }

    /// Clears the history, and keeps the routes.
    pub fn reset_history(&self) {
        let old = std::mem::take(&mut lock(&self.state).history);
        drop(old);
    }

    /// Returns the virtual clock that the mock's delays and the client's timeouts and retries use.
    pub fn clock(&self) -> &MockClock {
        &self.clock
    }

    pub(crate) fn add(&self, route: Route) {
        lock(&self.state).routes.push(Arc::new(route));
    }

    /// Returns the routes in the order in which they are tried.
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

    /// Finds a matching route that simulates a refused connection. This runs before the request body is
    /// read, because a real refused connection consumes none of the body.
    fn match_connection_refused(&self, request: &Request) -> Option<(MockRequest, MockReply)> {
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
        if let Some(reply) = routes.iter().find_map(|route| route.respond(request)) {
            return Ok(reply);
        }
        let misses = routes.iter().map(|route| route.describe_mismatch(request));
        let hint = match misses.min_by_key(|(distance, _)| *distance) {
            Some((_, explanation)) => explanation,
            None => "it has no routes".to_owned(),
        };
        let message = format!("the mock has no route for {request}: {hint}");
        lock(&self.state).unmatched.push(message.clone());
        // Do not report an unmatched request as a network error. The client would retry it, and a test that
        // expects a network error would pass by mistake.
        Err(Error::new(ErrorKind::NotSupported, message))
    }
}

impl Adapter for MockAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            if let Some((request, reply)) = self.match_connection_refused(request) {
                self.add_to_history(&request);
                return reply.play(&request, &self.clock).await;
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

    /// Accepts proxy and Unix socket options, since the code under test may set them. A test can check them
    /// in the config of each request in the history.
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
