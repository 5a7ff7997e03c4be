//! Test servers and clients for one simulated host with 10 ms of latency.

use std::convert::Infallible;
use std::rc::Rc;
use std::time::Duration;

use axios::adapter::{
    Adapter, Http3Adapter, Http3Builder, Reply, Transport, TransportBuilder, from_fn,
};
use axios::http::{Request, Response};
use axios::{ByteStream, Bytes, Client};
use axum::body::Body;
use futures::FutureExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsAcceptor;

use crate::listen::{self, IDENTITY, spawn_fallible};
use crate::net::{self, Simulated};
use crate::world::{self, sleep};

pub const SOON: Duration = Duration::from_millis(100);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HTTPS_URL: &str = "https://10.0.0.1";

pub type H3Stream = h3::server::RequestStream<h3_quinn::BidiStream<Bytes>, Bytes>;

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn scene(play: impl AsyncFn() + Copy + Send + 'static) {
    for seed in 0..4 {
        world::run(seed, async move || {
            net::LATENCY.set(ms(10));
            play().await;
        });
    }
}

pub fn transport() -> TransportBuilder<Simulated> {
    Transport::builder().proxy_env([]).root_certificates_only(IDENTITY.0.pem())
}

pub fn client_on(transport: TransportBuilder<Simulated>) -> Client {
    let builder = axios::builder().adapter(transport.build().unwrap());
    builder.base_url("http://10.0.0.1:443").build().unwrap()
}

pub fn http3(transport: TransportBuilder<Simulated>) -> Http3Builder {
    Http3Adapter::builder(transport.build().unwrap()).simulated_udp(net::bind_client)
}

pub fn http3_client_on(adapter: Http3Builder) -> Client {
    axios::builder().adapter(adapter.build().unwrap()).base_url(HTTPS_URL).build().unwrap()
}

/// An adapter that responds after `delay`. It ignores the request's ticket (queue order and deadline).
pub fn slow_adapter(delay: Duration) -> impl Adapter {
    from_fn(move |_| sleep(delay).map(|()| Ok(Reply::new(ByteStream::empty()))))
}

pub fn response(status: u16, body: impl Into<Body>) -> Response<Body> {
    Response::builder().status(status).body(body.into()).unwrap()
}

pub async fn ok(_: Request<Incoming>) -> Response<Body> {
    response(200, "")
}

#[derive(Clone)]
struct Spawn;

impl<F: Future + 'static> hyper::rt::Executor<F> for Spawn {
    fn execute(&self, task: F) {
        world::spawn(task.map(drop));
    }
}

/// Serves one HTTP/1 or HTTP/2 connection with hyper.
pub async fn serve_connection<F: Future<Output = Response<Body>> + 'static>(
    io: impl AsyncRead + AsyncWrite + Unpin + 'static,
    handle: Rc<impl Fn(Request<Incoming>) -> F>,
) -> Option<()> {
    let service = hyper::service::service_fn(|request| handle(request).map(Ok::<_, Infallible>));
    let mut builder = auto::Builder::new(Spawn);
    // hyper would read the real clock to write the `Date` header.
    builder.http1().auto_date_header(false);
    builder.http2().auto_date_header(false);
    builder.serve_connection(TokioIo::new(io), service).await.ok()
}

pub fn serve_http<F: Future<Output = Response<Body>> + 'static>(
    handle: impl Fn(Request<Incoming>) -> F + 'static,
) {
    let handle = Rc::new(handle);
    listen::tcp(0, move |tcp| serve_connection(tcp, handle.clone()));
}

pub fn serve_https<F: Future<Output = Response<Body>> + 'static>(
    requires_client_certificate: bool,
    handle: impl Fn(Request<Incoming>) -> F + 'static,
) {
    let tls = TlsAcceptor::from(listen::tls_config("h2", requires_client_certificate));
    let handle = Rc::new(handle);
    listen::tcp(0, move |tcp| {
        let accepting = tls.accept(tcp);
        let handle = handle.clone();
        async { serve_connection(accepting.await.ok()?, handle).await }
    });
}

pub fn serve_http3<F: Future<Output = Option<()>> + 'static>(
    config: quinn::TransportConfig,
    handle: impl Fn(Request<()>, H3Stream) -> F + Clone + 'static,
) {
    serve_http3_on(0, config, handle);
}

pub fn serve_http3_on<F: Future<Output = Option<()>> + 'static>(
    host: usize,
    config: quinn::TransportConfig,
    handle: impl Fn(Request<()>, H3Stream) -> F + Clone + 'static,
) {
    listen::quic(host, config, move |quic| {
        let handle = handle.clone();
        async move {
            let connecting = h3::server::Connection::new(h3_quinn::Connection::new(quic));
            let mut connection = connecting.await.ok()?;
            loop {
                let resolver = connection.accept().await.ok()??;
                let handle = handle.clone();
                spawn_fallible(async move {
                    let (request, stream) = resolver.resolve_request().await.ok()?;
                    handle(request, stream).await
                });
            }
        }
    });
}

pub async fn respond(mut stream: H3Stream, head: Response<()>) -> Option<()> {
    stream.send_response(head).await.ok()?;
    stream.finish().await.ok()
}

#[track_caller]
pub fn assert_fails<T>(result: axios::Result<T>, code: &str, words: &str) -> axios::Error {
    let Err(error) = result else { panic!("wanted {code}, but it succeeded") };
    assert_eq!(error.code(), code, "{error:?}");
    assert!(error.message().contains(words), "{error:?}");
    error
}
