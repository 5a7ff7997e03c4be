//! An HTTP/3 server built on h3 and quinn, and a TCP server (its "twin") that advertises it in `Alt-Svc`.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::adapter::{Http3Adapter, Http3Builder, HyperAdapter, Tokio, TransportBuilder};
use axios::{Bytes, Client, http};
use http_body_util::{BodyExt, Full};
use hyper::body::Buf;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use quinn::crypto::rustls::QuicServerConfig;

use super::api::Background;
use super::certificates::Authority;

pub type Stream = h3::server::RequestStream<h3_quinn::BidiStream<Bytes>, Bytes>;

#[derive(Clone, Default)]
pub struct Options {
    pub max_streams: Option<u32>,
    pub idle_timeout: Option<Duration>,
    /// Sends GOAWAY once a connection has had this many requests.
    pub requests_per_connection: Option<usize>,
    pub asks_for_certificate: bool,
    /// The host name in the server's certificate. The default is `localhost`.
    pub name: Option<&'static str>,
}

pub struct Quic {
    pub ca: Authority,
    pub port: u16,
    pub connections: Arc<AtomicUsize>,
    pub background: Background,
}

impl Quic {
    /// Starts a server that passes each raw QUIC connection to `serve`, with no HTTP/3 handling.
    pub fn raw<F>(
        options: Options,
        serve: impl Fn(quinn::Connection) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let ca = Authority::new("ours");
        let background = Background::new();
        let mut tls =
            ca.config(options.name.unwrap_or("localhost"), 2200, options.asks_for_certificate);
        tls.alpn_protocols = vec![b"h3".to_vec()];
        let mut config =
            quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls).unwrap()));
        let transport = Arc::get_mut(&mut config.transport).unwrap();
        transport.max_concurrent_bidi_streams(options.max_streams.unwrap_or(100).into());
        if let Some(limit) = options.idle_timeout {
            transport.max_idle_timeout(Some(limit.try_into().unwrap()));
        }
        let entered = background.runtime().enter();
        let endpoint = quinn::Endpoint::server(config, ([127, 0, 0, 1], 0).into()).unwrap();
        let port = endpoint.local_addr().unwrap().port();
        let connections = Arc::<AtomicUsize>::default();
        let counted = connections.clone();
        let serve = Arc::new(serve);
        tokio::spawn(async move {
            while let Some(incoming) = endpoint.accept().await {
                let counted = counted.clone();
                let serve = serve.clone();
                tokio::spawn(async move {
                    if let Ok(connection) = incoming.await {
                        counted.fetch_add(1, SeqCst);
                        serve(connection).await;
                    }
                });
            }
        });
        drop(entered);
        Self { ca, port, connections, background }
    }

    pub fn new<F>(
        options: Options,
        answer: impl Fn(http::Request<()>, Stream) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let answer = Arc::new(answer);
        let limit = options.requests_per_connection;
        Self::raw(options, move |quic| {
            let answer = answer.clone();
            async move {
                let mut connection =
                    h3::server::Connection::new(h3_quinn::Connection::new(quic.clone()))
                        .await
                        .ok()?;
                let mut count = 0;
                while let Ok(Some(resolver)) = connection.accept().await {
                    let answer = answer.clone();
                    tokio::spawn(async move {
                        let (request, stream) = resolver.resolve_request().await.ok()?;
                        Some(answer(request, stream).await)
                    });
                    count += 1;
                    if Some(count) == limit {
                        connection.shutdown(0).await.ok()?;
                    }
                }
                Some(quic.closed().await)
            }
        })
    }

    pub fn url(&self) -> String {
        format!("https://localhost:{}", self.port)
    }

    pub fn connections(&self) -> usize {
        self.connections.load(SeqCst)
    }

    pub fn transport(&self) -> TransportBuilder<Tokio> {
        let builder = HyperAdapter::builder().proxy_env([]).root_certificates(self.ca.pem());
        builder.resolve("localhost", [[127, 0, 0, 1].into()])
    }

    pub fn adapter(&self) -> Http3Builder {
        Http3Adapter::builder(self.transport().build().unwrap())
    }

    /// Returns a client for this server that uses only HTTP/3.
    pub fn client(&self) -> Client {
        self.client_on(self.transport())
    }

    pub fn client_on(&self, transport: TransportBuilder<Tokio>) -> Client {
        let adapter = Http3Adapter::builder(transport.build().unwrap()).http3_only();
        axios::builder().adapter(adapter.build().unwrap()).base_url(self.url()).build().unwrap()
    }

    /// Starts a TCP server that responds with "tcp", and advertises HTTP/3 on the port `advertised`.
    pub fn twin(&self, advertised: u16) -> Twin {
        let mut config = self.ca.config("localhost", 2200, false);
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let tls = tokio_rustls::TlsAcceptor::from(Arc::new(config));
        let alt_svc = Arc::new(Mutex::new(format!("h3=\":{advertised}\"")));
        let requests = Arc::<AtomicUsize>::default();
        let state = (alt_svc.clone(), requests.clone());
        let answer = move |request: http::Request<hyper::body::Incoming>| {
            let response = http::Response::builder().header("alt-svc", &*state.0.lock().unwrap());
            state.1.fetch_add(1, SeqCst);
            async move {
                let _ = request.collect().await;
                response.body(Full::new(Bytes::from("tcp")))
            }
        };
        let port = self.background.listen("127.0.0.1:0", move |peer| {
            let accepting = tls.accept(peer);
            let service = hyper::service::service_fn(answer.clone());
            async move {
                let io = TokioIo::new(accepting.await.ok()?);
                auto::Builder::new(TokioExecutor::new()).serve_connection(io, service).await.ok()
            }
        });
        Twin { url: format!("https://localhost:{port}"), alt_svc, requests }
    }

    /// Starts a UDP relay in front of this server.
    pub fn relay(&self, is_swallowing: bool) -> Relay {
        let _entered = self.background.runtime().enter();
        let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_nonblocking(true).unwrap();
        let socket = tokio::net::UdpSocket::from_std(socket).unwrap();
        let port = socket.local_addr().unwrap().port();
        let state = Arc::new(Mutex::new(RelayState { is_swallowing, clients: Vec::new() }));
        let shared = state.clone();
        let server = SocketAddr::from(([127, 0, 0, 1], self.port));
        tokio::spawn(async move {
            let mut datagram = [0; 2048];
            loop {
                let Ok((size, from)) = socket.recv_from(&mut datagram).await else { continue };
                let to = shared.lock().unwrap().route(from, server);
                if let Some(to) = to {
                    let _ = socket.send_to(&datagram[..size], to).await;
                }
            }
        });
        Relay { port, state }
    }
}

pub struct Twin {
    pub url: String,
    pub alt_svc: Arc<Mutex<String>>,
    pub requests: Arc<AtomicUsize>,
}

pub struct Relay {
    pub port: u16,
    pub state: Arc<Mutex<RelayState>>,
}

pub struct RelayState {
    pub is_swallowing: bool,
    /// The client addresses seen, one for each connection attempt. The server's datagrams are sent
    /// to the last one.
    pub clients: Vec<SocketAddr>,
}

impl RelayState {
    fn route(&mut self, from: SocketAddr, server: SocketAddr) -> Option<SocketAddr> {
        if from != server && !self.clients.contains(&from) {
            self.clients.push(from);
        }
        let to = if from == server { *self.clients.last()? } else { server };
        (!self.is_swallowing).then_some(to)
    }
}

pub async fn read_chunk(stream: &mut Stream) -> Result<Option<Bytes>, h3::error::StreamError> {
    Ok(stream.recv_data().await?.map(|mut chunk| chunk.copy_to_bytes(chunk.remaining())))
}

pub async fn respond(stream: &mut Stream, status: u16, body: impl Into<Bytes>) -> Option<()> {
    stream.send_response(http::Response::builder().status(status).body(()).unwrap()).await.ok()?;
    stream.send_data(body.into()).await.ok()?;
    stream.finish().await.ok()
}

/// A handler that reads the request body, and then responds with "quic".
pub async fn plainly(_: http::Request<()>, mut stream: Stream) -> Option<()> {
    while read_chunk(&mut stream).await.ok()?.is_some() {}
    respond(&mut stream, 200, "quic").await
}
