//! Serves `App` over HTTP/1, HTTP/2 and HTTP/3. Each response body is sent in two parts, with a pause between.

use std::future::poll_fn;
use std::rc::Rc;

use axios::{Bytes, HeaderMap, HeaderName};
use tokio::io::AsyncReadExt;

use crate::app::{Answer, App, Loss};
use crate::listen::{self, spawn_fallible};
use crate::net::{self, Tcp};
use crate::plan::{Plan, Protocol};
use crate::world::{millis, one_of, sleep};

pub fn start(plan: &Plan) -> Rc<App> {
    net::LATENCY.set(plan.latency);
    net::MAX_CLIENT_SOCKETS.set(plan.max_sockets.unwrap_or(usize::MAX));
    let app = Rc::new(App::new(plan.clone()));
    let down = plan.service.and_then(|service| service.down);
    for host in (0..plan.hosts).filter(|&host| Some(host) != down) {
        let server = Server { app: app.clone(), host };
        match plan.protocol {
            Protocol::Http1 => listen::tcp(host, move |tcp| server.clone().http1(tcp)),
            Protocol::Http2 => listen::tcp(host, move |tcp| server.clone().http2(tcp)),
            Protocol::Http3 => {
                listen::quic(host, Default::default(), move |quic| server.clone().http3(quic))
            }
        }
    }
    app
}

#[derive(Clone)]
struct Server {
    app: Rc<App>,
    host: usize,
}

fn halves(body: String) -> [Bytes; 2] {
    let mut first = Bytes::from(body);
    let second = first.split_off(first.len() / 2);
    [first, second]
}

impl Server {
    fn max_requests(&self) -> usize {
        self.app.plan.failures.requests_per_connection.unwrap_or(usize::MAX)
    }

    /// A minimal HTTP/1 server. It assumes that requests have no body.
    async fn http1(self, mut tcp: Tcp) -> Option<()> {
        let sender = tcp.sender();
        for left in (0..self.max_requests()).rev() {
            let mut received = Vec::new();
            while !received.ends_with(b"\r\n\r\n") {
                tcp.read_buf(&mut received).await.ok().filter(|&count| count > 0)?;
            }
            let mut lines = [httparse::EMPTY_HEADER; 32];
            let mut request = httparse::Request::new(&mut lines);
            request.parse(&received).unwrap();
            let header = |line: &httparse::Header<'_>| {
                (HeaderName::try_from(line.name).unwrap(), line.value.try_into().unwrap())
            };
            let headers: HeaderMap = request.headers.iter().map(header).collect();
            let Answer { delay, head, body, loss } =
                self.app.handle(self.host, request.path?, &headers);
            sleep(delay).await;
            if loss == Some(Loss::Reset) {
                sender.reset();
                return None;
            }
            let mut text = format!("HTTP/1.1 {}\r\n", head.status());
            for (name, value) in head.headers() {
                text += &format!("{name}: {}\r\n", value.to_str().unwrap());
            }
            text += if left == 0 { "connection: close\r\n\r\n" } else { "\r\n" };
            let [first, second] = halves(body);
            sender.write(&[text.as_bytes(), &first].concat());
            sleep(millis(0..10)).await;
            if loss == Some(Loss::CutBody) {
                return None;
            }
            sender.write(&second);
        }
        Some(())
    }

    async fn http2(self, tcp: Tcp) -> Option<()> {
        let sender = tcp.sender();
        let mut builder = h2::server::Builder::new();
        builder.max_concurrent_streams(one_of(&[2, 100])).max_pending_accept_reset_streams(1000);
        let mut connection = builder.handshake::<_, Bytes>(tcp).await.ok()?;
        let mut last_stream = 0;
        for _ in 0..self.max_requests() {
            let (request, mut respond) = connection.accept().await?.ok()?;
            last_stream = respond.stream_id().as_u32();
            let Answer { delay, head, body, loss } =
                self.app.handle(self.host, request.uri().path(), request.headers());
            let sender = sender.clone();
            spawn_fallible(async move {
                sleep(delay).await;
                if loss == Some(Loss::Reset) {
                    sender.reset();
                }
                let [first, second] = halves(body);
                let mut stream = respond.send_response(head, false).ok()?;
                stream.send_data(first, false).ok()?;
                sleep(millis(0..10)).await;
                if loss == Some(Loss::CutBody) {
                    return None;
                }
                stream.send_data(second, true).ok()
            });
        }
        // Send a single GOAWAY, as nginx does. h2's graceful shutdown would accept requests for
        // another round trip.
        let goaway = [0, 0, 8, 7, 0, 0, 0, 0, 0];
        sender.write(&[&goaway[..], &last_stream.to_be_bytes(), &[0; 4]].concat());
        poll_fn(|cx| connection.poll_closed(cx)).await.ok()
    }

    async fn http3(self, quic: quinn::Connection) -> Option<()> {
        let mut builder = h3::server::builder();
        let building =
            builder.send_grease(false).build::<_, Bytes>(h3_quinn::Connection::new(quic.clone()));
        let mut connection = building.await.ok()?;
        for count in 1.. {
            let Ok(Some(resolver)) = connection.accept().await else { break };
            if count == self.max_requests() {
                connection.shutdown(1).await.ok()?;
            }
            let server = self.clone();
            let quic = quic.clone();
            spawn_fallible(async move {
                let (request, mut stream) = resolver.resolve_request().await.ok()?;
                // h3 still yields the stream whose id is in its GOAWAY, so reject that stream here.
                if count > server.max_requests() {
                    stream.stop_stream(h3::error::Code::H3_REQUEST_REJECTED);
                    return None;
                }
                let Answer { delay, head, body, loss } =
                    server.app.handle(server.host, request.uri().path(), request.headers());
                sleep(delay).await;
                if loss == Some(Loss::Reset) {
                    quic.close(0x102_u32.into(), b"");
                }
                let [first, second] = halves(body);
                stream.send_response(head).await.ok()?;
                stream.send_data(first).await.ok()?;
                sleep(millis(0..10)).await;
                if loss != Some(Loss::CutBody) {
                    stream.send_data(second).await.ok()?;
                }
                stream.finish().await.ok()
            });
        }
        // Dropping h3's connection now would close it while responses are still in transit.
        quic.closed().await;
        Some(())
    }
}
