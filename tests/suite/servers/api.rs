//! A hyper server for HTTP/1 and HTTP/2, running on its own runtime.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::{Bytes, json};
use futures::{StreamExt, stream};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;

/// A runtime that can be dropped from async code.
pub struct Background(Option<Runtime>);

impl Background {
    pub fn new() -> Self {
        Self(Some(
            tokio::runtime::Builder::new_multi_thread()
                .worker_threads(1)
                .enable_all()
                .build()
                .unwrap(),
        ))
    }

    pub fn runtime(&self) -> &Runtime {
        self.0.as_ref().unwrap()
    }

    /// Listens on `address`, spawns a task to serve each connection, and returns the port.
    pub fn listen<F>(
        &self,
        address: &str,
        serve: impl Fn(tokio::net::TcpStream) -> F + Send + 'static,
    ) -> u16
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let _entered = self.runtime().enter();
        let address: std::net::SocketAddr = address.parse().unwrap();
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(address).unwrap();
        let listener: TcpListener = socket.listen(2048).unwrap();
        let port = listener.local_addr().unwrap().port();
        tokio::spawn(async move {
            while let Ok((peer, _)) = listener.accept().await {
                let _ = peer.set_nodelay(true);
                tokio::spawn(serve(peer));
            }
        });
        port
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.0.take().unwrap().shutdown_background();
    }
}

#[derive(Default)]
pub struct Counts {
    pub connections: AtomicUsize,
    /// Connections that have carried a request. Abandoned connection attempts are not counted.
    pub used: AtomicUsize,
    /// Bytes that `/endless` has produced.
    pub poured: AtomicUsize,
    /// Requests that are currently waiting in `/hang`.
    pub held: AtomicUsize,
    /// The total number of requests that `/hang` has received.
    pub hung: AtomicUsize,
}

#[derive(Clone, Default)]
pub struct Options {
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub max_streams: Option<u32>,
    /// Sends GOAWAY once a connection has had this many requests.
    pub requests_per_connection: Option<usize>,
}

pub struct Api {
    pub port: u16,
    pub counts: Arc<Counts>,
    pub background: Background,
}

impl Api {
    pub fn start(options: Options) -> Self {
        let (background, counts) = (Background::new(), Arc::<Counts>::default());
        let shared = counts.clone();
        let port = background.listen("127.0.0.1:0", move |peer| {
            let (options, counts) = (options.clone(), shared.clone());
            async move {
                match options.tls.clone().map(tokio_rustls::TlsAcceptor::from) {
                    Some(tls) => serve(tls.accept(peer).await.ok()?, options, counts).await,
                    None => serve(peer, options, counts).await,
                }
                Some(())
            }
        });
        Self { port, counts, background }
    }

    pub fn plain() -> Self {
        Self::start(Options::default())
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    pub fn connections(&self) -> usize {
        self.counts.connections.load(SeqCst)
    }

    pub fn used_connections(&self) -> usize {
        self.counts.used.load(SeqCst)
    }
}

pub async fn serve(
    io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    options: Options,
    counts: Arc<Counts>,
) {
    counts.connections.fetch_add(1, SeqCst);
    let (served, mut count) = tokio::sync::watch::channel(0);
    let service = hyper::service::service_fn(move |request| {
        if *served.borrow() == 0 {
            counts.used.fetch_add(1, SeqCst);
        }
        served.send_modify(|count| *count += 1);
        answer(request, counts.clone())
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http2().max_concurrent_streams(options.max_streams.unwrap_or(200));
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(io), service));
    let limit = options.requests_per_connection.unwrap_or(usize::MAX);
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = count.wait_for(|&count| count >= limit) => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = connection.await;
}

struct Held(Arc<Counts>);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.held.fetch_sub(1, SeqCst);
    }
}

async fn answer(
    request: Request<Incoming>,
    counts: Arc<Counts>,
) -> hyper::Result<Response<UnsyncBoxBody<Bytes, Infallible>>> {
    let (head, body) = request.into_parts();
    let whole = |bytes: Bytes| Response::new(Full::new(bytes).boxed_unsync());
    let path = match head.uri.path() {
        "/hang-if-first" if counts.hung.load(SeqCst) == 0 => "/hang",
        path => path,
    };
    Ok(match path {
        "/echo" => whole(body.collect().await?.to_bytes()),
        "/duplex" => {
            let echoed =
                body.into_data_stream().map(|chunk| Ok(Frame::data(chunk.unwrap_or_default())));
            Response::new(StreamBody::new(echoed).boxed_unsync())
        }
        "/hang" => {
            counts.held.fetch_add(1, SeqCst);
            counts.hung.fetch_add(1, SeqCst);
            let _held = Held(counts);
            std::future::pending().await
        }
        "/endless" => Response::new(
            StreamBody::new(stream::iter((0..32_768).map(move |_| {
                counts.poured.fetch_add(65_536, SeqCst);
                Ok(Frame::data(Bytes::from_static(&[0; 65_536])))
            })))
            .boxed_unsync(),
        ),
        "/headers" => {
            let mut response = whole(Bytes::new());
            let (count, size) = head.uri.query().unwrap().split_once('x').unwrap();
            for n in 0..count.parse().unwrap() {
                let name = hyper::header::HeaderName::try_from(format!("x-{n}")).unwrap();
                response
                    .headers_mut()
                    .insert(name, "v".repeat(size.parse().unwrap()).parse().unwrap());
            }
            response
        }
        _ => {
            let headers = head
                .headers
                .iter()
                .map(|(name, value)| (name.to_string(), json!(value.to_str().ok())));
            let headers: serde_json::Map<_, _> = headers.collect();
            let about = json!({"version": format!("{:?}", head.version), "uri": head.uri.to_string(), "headers": headers});
            whole(about.to_string().into())
        }
    })
}
