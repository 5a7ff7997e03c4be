//! The HTTP/3 adapter, which chooses between QUIC and TCP for each request.

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use axios_core::__private::{ConnectionCount, PoolClients, PoolShare, SharedPool};
use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Error, Request, Result, Stage};
use http::header::{AGE, ALT_SVC};
use http::uri::{Authority, Scheme};
use http::{HeaderMap, StatusCode};

use crate::alt_svc::{self, Advertisement};
use crate::builder::Settings;
use crate::exchange::Codec;
use crate::origin::{Origin, Origins};
use crate::runtime::Runtime;
use crate::send::{Call, Failed};

/// An adapter that uses HTTP/3 if the server offers it and it works, and otherwise falls back to TCP.
///
/// With the feature `http3`, this is the default adapter. Clones share their connections and their cache of
/// `Alt-Svc` advertisements.
///
/// # Details
///
/// - The `Alt-Svc` cache is in memory, and holds the 1,024 most recently used origins. An open connection is
///   still used after its advertisement has expired. The `Alt-Used` header is not sent.
/// - Connections share one UDP socket for each runtime and IP version.
/// - `max_connections_per_host` limits the requests that are waiting for response headers. Each runtime is
///   counted separately, and so are QUIC and TCP. `max_idle_connections` also counts QUIC and TCP separately.
/// - By default a connection carries up to 127 responses at once, and further calls open another connection.
///   Each unread response can buffer up to 2 MiB of data, which takes about 3 MiB of memory.
/// - A response can have at most 6,000 headers, even if `max_headers` is higher.
/// - If nothing has been received on a connection for a second, the adapter pings the server before it sends
///   a request that may have side effects. That costs one round trip. A connection that is close to its idle
///   timeout is replaced.
/// - A GOAWAY frame names the first request that the server will not process, but servers built on h3 0.0.8
///   process that request anyway. So if that request is not idempotent, the adapter waits 2 s for a response
///   before it resends the request, as RFC 9114 allows.
#[derive(Clone)]
pub struct Http3Adapter {
    tcp: Arc<dyn Adapter>,
    shared: Arc<Shared>,
}

pub(crate) struct Shared {
    pub(crate) settings: Arc<Settings>,
    pub(crate) codec: Codec,
    origins: Origins,
    clients: PoolClients,
}

impl Http3Adapter {
    pub(crate) fn new(tcp: Arc<dyn Adapter>, settings: Settings) -> Self {
        let settings = Arc::new(settings);
        let shared = Shared {
            codec: Codec::new(settings.transport.max_head_size(), settings.transport.max_headers()),
            origins: Origins::new(settings.clone()),
            settings,
            clients: PoolClients::default(),
        };
        Self { tcp, shared: Arc::new(shared) }
    }

    async fn send_https(&self, authority: &Authority, request: &Request) -> Result<Reply> {
        let Shared { settings, origins, .. } = &*self.shared;
        let reply = match origins.with_http3(authority) {
            Some(origin) if settings.transport.is_direct(request)? => {
                Box::pin(self.prefer_quic(origin, request)).await?
            }
            _ if settings.is_http3_only => return Err(needs_tcp_error("a proxy or a Unix socket")),
            _ => self.tcp.send(request).await?,
        };
        // RFC 7838, section 6: `Alt-Svc` in a 421 response must be ignored.
        if !settings.is_http3_only
            && reply.status() != StatusCode::MISDIRECTED_REQUEST
            && let Some(advertisement) = advertisement(reply.headers())
            && settings.transport.is_direct(request).unwrap_or(false)
        {
            origins.record_advertisement(authority, advertisement);
        }
        Ok(reply)
    }

    async fn prefer_quic(&self, origin: Arc<Origin>, request: &Request) -> Result<Reply> {
        let settings = &self.shared.settings;
        let mut call = Call {
            shared: self.shared.clone(),
            runtime: Runtime::for_caller(settings)?,
            origin,
            request: request.clone(),
            may_use_tcp: !settings.is_http3_only,
        };
        let quic_error = match call.clone().send().await {
            Ok(reply) => return Ok(reply),
            Err(Failed::Final(error)) => return Err(error),
            Err(Failed::UseTcp(error)) => error,
        };
        let was_sent = quic_error.stage() > Stage::NotSent;
        match self.tcp.send(request).await {
            Err(error) if was_sent => Err(error.with_sent(true)),
            // A `known_origin` may serve only HTTP/3. So if TCP cannot connect, wait for QUIC after all.
            Err(error)
                if error.is_connect() && call.origin.is_known && call.origin.may_connect() =>
            {
                call.may_use_tcp = false;
                call.send().await.map_err(
                    |(Failed::Final(second_error) | Failed::UseTcp(second_error))| {
                        if second_error.is_connect() { error } else { second_error }
                    },
                )
            }
            outcome => outcome,
        }
    }
}

struct WeakShared(Weak<Shared>);

impl SharedPool for WeakShared {
    fn close_idle(&self) {
        if let Some(shared) = self.0.upgrade() {
            shared.origins.clear();
        }
    }

    fn connections(&self) -> Vec<ConnectionCount> {
        self.0.upgrade().map(|shared| shared.origins.count_connections()).unwrap_or_default()
    }
}

fn advertisement(headers: &HeaderMap) -> Option<Advertisement> {
    headers.get(ALT_SVC)?;
    let age = headers.get(AGE).and_then(|age| age.to_str().ok()?.parse().ok());
    let lines = headers.get_all(ALT_SVC).iter().map(http::HeaderValue::as_bytes);
    alt_svc::parse(lines, Duration::from_secs(age.unwrap_or(0)))
}

fn needs_tcp_error(what: &str) -> Error {
    Error::not_supported(&format!("{what}, with http3_only,"), "http3")
}

impl Adapter for Http3Adapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        match request.url().authority() {
            Some(authority) if request.url().scheme() == Some(&Scheme::HTTPS) => {
                Box::pin(self.send_https(authority, request))
            }
            _ if self.shared.settings.is_http3_only => {
                Box::pin(async { Err(needs_tcp_error("a URL that is not https")) })
            }
            _ => self.tcp.send(request),
        }
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        if self.shared.settings.is_http3_only {
            return Box::pin(async { Err(needs_tcp_error("an upgrade")) });
        }
        self.tcp.send_upgrade(request)
    }

    fn name(&self) -> &'static str {
        "http3"
    }

    fn has(&self, capability: Capability) -> bool {
        let needs_tcp = capability != Capability::AddressFilter;
        self.tcp.has(capability) && !(needs_tcp && self.shared.settings.is_http3_only)
    }

    fn join_pools(&self, shares: &mut Vec<PoolShare>) {
        shares.push(self.shared.clients.join(WeakShared(Arc::downgrade(&self.shared))));
        self.tcp.join_pools(shares);
    }

    fn keeps_heads(&self) -> bool {
        self.tcp.keeps_heads()
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.tcp.sleep(duration)
    }
}

impl fmt::Debug for Http3Adapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Http3Adapter").field("tcp", &self.tcp.name()).finish_non_exhaustive()
    }
}
