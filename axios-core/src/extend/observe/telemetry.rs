//! OpenTelemetry's HTTP client metrics, and W3C trace context.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};

use http::header::HeaderName;
use http::uri::Authority;
use http::{HeaderValue, Uri};
use opentelemetry::metrics::{AsyncInstrument, Histogram, Meter, UpDownCounter};
use opentelemetry::trace::TraceContextExt;
use opentelemetry::{Context, KeyValue};

use super::{Event, Exchange, Observer};
use crate::extend::{Call, PoolWatch};
use crate::formats::semconv;
use crate::platform::{Portable, lock, portable};
use crate::{Request, Stage};

const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
const TRACESTATE: HeaderName = HeaderName::from_static("tracestate");
/// The duration histogram's bucket boundaries in seconds, as OpenTelemetry's semantic conventions recommend.
const BUCKETS: [f64; 14] =
    [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0];
/// Limits label cardinality: at most this many servers, and this many URL templates, get distinct label
/// values.
const MAX_LABEL_VALUES: usize = 256;

/// Records OpenTelemetry's HTTP client metrics, and propagates the current span in the `traceparent` header.
///
/// The metrics are `http.client.request.duration`, `http.client.active_requests` and
/// `http.client.open_connections`. The first 256 servers, and separately the first 256 URL templates, get
/// their own label values. Later ones are labelled `_OTHER`. Labels never contain path parameter values,
/// query strings or headers. Connections are counted only for the built-in adapters' connection pools
/// outside the browser, which do not include WebSockets.
///
/// `traceparent` is sent only to origins that are allowed to receive the client's credentials, and never
/// replaces a `traceparent` header that you have set.
///
/// Create one `Telemetry` for the whole program, and pass it to each client.
///
/// ```
/// # use axios_core as axios;
/// let telemetry = axios::observe::Telemetry::new(&opentelemetry::global::meter("my-service"));
/// let config = axios::Config::new().telemetry(&telemetry);
/// ```
#[derive(Clone)]
#[doc(alias = "opentelemetry", alias = "metrics")]
pub struct Telemetry(Arc<Instruments>);

struct Instruments {
    duration: Histogram<f64>,
    active_requests: UpDownCounter<i64>,
    registry: Arc<Registry>,
}

struct Registry {
    servers: BoundedSet,
    templates: BoundedSet,
    pools: Portable<Mutex<Vec<PoolWatch>>>,
}

/// A set of at most `MAX_LABEL_VALUES` label values. Values are never removed, so a request gets the same
/// labels when it starts and when it ends.
#[derive(Default)]
struct BoundedSet(Mutex<HashSet<String>>);

impl BoundedSet {
    fn try_insert(&self, value: &str) -> bool {
        let mut values = lock(&self.0);
        values.contains(value) || (values.len() < MAX_LABEL_VALUES && values.insert(value.into()))
    }
}

impl Telemetry {
    /// Creates the instruments on this meter. Set the global meter provider before you take a meter from it.
    pub fn new(meter: &Meter) -> Self {
        let registry = Arc::new(Registry {
            servers: BoundedSet::default(),
            templates: BoundedSet::default(),
            pools: portable(Mutex::default()),
        });
        // The OpenTelemetry SDK keeps callbacks until it shuts down, so give the callback only a weak
        // reference.
        let weak_registry = Arc::downgrade(&registry);
        let _ = meter
            .i64_observable_up_down_counter("http.client.open_connections")
            .with_description("Number of outbound HTTP connections that are active or idle")
            .with_unit("{connection}")
            .with_callback(move |counter| {
                if let Some(registry) = weak_registry.upgrade() {
                    registry.count_connections(counter);
                }
            })
            .build();
        let duration = meter
            .f64_histogram("http.client.request.duration")
            .with_description("Duration of HTTP client requests")
            .with_unit("s")
            .with_boundaries(BUCKETS.into())
            .build();
        let active_requests = meter
            .i64_up_down_counter("http.client.active_requests")
            .with_description("Number of active HTTP requests")
            .with_unit("{request}")
            .build();
        Self(Arc::new(Instruments { duration, active_requests, registry }))
    }

    pub(crate) fn observer(&self) -> Arc<dyn Observer> {
        self.0.clone()
    }
}

impl Registry {
    fn server_of(&self, url: &Uri) -> Option<(String, u16)> {
        let is_known = self.servers.try_insert(url.authority().map_or("", Authority::as_str));
        is_known.then(|| (semconv::address(url).to_owned(), semconv::port(url)))
    }

    fn labels_of(&self, request: &Request) -> Vec<KeyValue> {
        let mut labels = server_labels(self.server_of(request.url()));
        labels.push(KeyValue::new("http.request.method", semconv::method(request.method())));
        if let Some(template) = request.url_template() {
            let is_known = self.templates.try_insert(&template);
            let template = if is_known { template } else { semconv::OTHER.to_owned() };
            labels.push(KeyValue::new("url.template", template));
        }
        labels
    }

    fn count_connections(&self, counter: &dyn AsyncInstrument<i64>) {
        let pools = lock(&self.pools).clone();
        let mut totals: HashMap<_, (usize, usize)> = HashMap::new();
        for count in pools.iter().flat_map(PoolWatch::connections) {
            let (active, idle) = totals.entry(self.server_of(&count.origin)).or_default();
            *active += count.active;
            *idle += count.idle;
        }
        for (server, (active, idle)) in totals {
            for (state, count) in [("active", active), ("idle", idle)] {
                let mut labels = server_labels(server.clone());
                labels.push(KeyValue::new("http.connection.state", state));
                counter.observe(count as i64, &labels);
            }
        }
    }
}

fn server_labels(server: Option<(String, u16)>) -> Vec<KeyValue> {
    let Some((address, port)) = server else {
        return vec![KeyValue::new("server.address", semconv::OTHER)];
    };
    vec![KeyValue::new("server.address", address), KeyValue::new("server.port", i64::from(port))]
}

impl Instruments {
    fn finish(&self, exchange: &Exchange) {
        let mut labels = self.registry.labels_of(exchange.request());
        self.active_requests.add(-1, &labels);
        let error = exchange.error().filter(|error| !error.is_cancel());
        // Record no duration for a request that was removed from a queue without being attempted.
        if exchange.stage() == Stage::NotSent && error.is_none() {
            return;
        }
        let status = exchange.status();
        if let Some(status) = status {
            labels.push(KeyValue::new("http.response.status_code", i64::from(status.as_u16())));
        }
        if let Some(version) = exchange.version() {
            labels.push(KeyValue::new("network.protocol.version", semconv::version(version)));
        }
        if let Some(error) = error {
            labels.push(KeyValue::new("error.type", error.code()));
        } else if let Some(status) = status.filter(|status| status.as_u16() >= 400) {
            labels.push(KeyValue::new("error.type", status.as_str().to_owned()));
        }
        self.duration.record(exchange.duration().as_secs_f64(), &labels);
    }
}

impl Observer for Instruments {
    fn on_event(&self, event: Event<'_>) {
        match event {
            Event::Started(request) => {
                self.active_requests.add(1, &self.registry.labels_of(request))
            }
            Event::Finished(exchange) => self.finish(exchange),
            _ => {}
        }
    }

    fn before_send(&self, request: &mut Request, call: &Call<'_>) {
        call.client().shared.watch_pools(&mut lock(&self.registry.pools));
        let first = request.redirects().first().unwrap_or(request.url());
        let origin = call.config.defaults().and_then(|defaults| defaults.absolute_base());
        let may_send_credentials = request.stays_on(origin.map_or(first, |base| &base.uri));
        // The browser's WebSocket API cannot send custom headers.
        let supports_headers = !request.in_browser() || call.config.upgrade.is_none();
        if may_send_credentials && supports_headers && !request.headers().contains_key(TRACEPARENT)
        {
            add_trace_context(request);
        }
    }
}

fn add_trace_context(request: &mut Request) {
    let context = Context::current();
    let span = context.span();
    let span = span.span_context();
    if !span.is_valid() {
        return;
    }
    let sampled = u8::from(span.is_sampled());
    let parent = format!("00-{}-{}-{sampled:02x}", span.trace_id(), span.span_id());
    for (name, text) in [(TRACEPARENT, parent), (TRACESTATE, span.trace_state().header())] {
        if let Some(value) = HeaderValue::try_from(text).ok().filter(|value| !value.is_empty()) {
            request.headers_mut().entry(name).or_insert(value);
        }
    }
}

impl fmt::Debug for Telemetry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Telemetry").finish_non_exhaustive()
    }
}
