//! Choosing between QUIC and TCP.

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

/// Uses HTTP/3 where a server offers it and it works, and TCP everywhere else.
///
/// With the feature `http3` a default client has one. Clones share their connections, and what they
/// have learnt.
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

    async fn send_securely(&self, authority: &Authority, request: &Request) -> Result<Reply> {
        let Shared { settings, origins, .. } = &*self.shared;
        let reply = match origins.with_http3(authority) {
            Some(origin) if settings.transport.is_direct(request)? => {
                Box::pin(self.prefer_quic(origin, request)).await?
            }
            _ if settings.is_http3_only => return Err(refuse("a proxy or a Unix socket")),
            _ => self.tcp.send(request).await?,
        };
        // Section 6 of RFC 7838 has a 421's header ignored.
        if !settings.is_http3_only
            && reply.status() != StatusCode::MISDIRECTED_REQUEST
            && let Some(advertisement) = advertisement(reply.headers())
            && settings.transport.is_direct(request).unwrap_or(false)
        {
            origins.learn(authority, advertisement);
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
            Err(Failed::ForGood(error)) => return Err(error),
            Err(Failed::UseTcp(error)) => error,
        };
        let was_sent = quic_error.stage() > Stage::NotSent;
        match self.tcp.send(request).await {
            Err(error) if was_sent => Err(error.with_sent(true)),
            // The user has said that it speaks HTTP/3, and it may speak nothing else.
            Err(error)
                if error.is_connect() && call.origin.is_known && call.origin.may_connect() =>
            {
                call.may_use_tcp = false;
                call.send().await.map_err(
                    |(Failed::ForGood(late) | Failed::UseTcp(late))| {
                        if late.is_connect() { error } else { late }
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

fn refuse(what: &str) -> Error {
    Error::not_supported(&format!("{what}, with http3_only,"), "http3")
}

impl Adapter for Http3Adapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        match request.url().authority() {
            Some(authority) if request.url().scheme() == Some(&Scheme::HTTPS) => {
                Box::pin(self.send_securely(authority, request))
            }
            _ if self.shared.settings.is_http3_only => {
                Box::pin(async { Err(refuse("a URL that is not https")) })
            }
            _ => self.tcp.send(request),
        }
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        if self.shared.settings.is_http3_only {
            return Box::pin(async { Err(refuse("an upgrade")) });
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
