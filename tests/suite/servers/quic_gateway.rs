//! A gateway that lets any adapter test run over HTTP/3. It forwards each request to the test's
//! server on a separate connection, and aborts the response if that connection fails.

use std::sync::Arc;

use axios::adapter::{Adapter, Http3Adapter, Reply};
use axios::{BoxFuture, Bytes, Error, ErrorKind, Request, http};
use h3::error::Code;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Buf, Frame};
use hyper_util::rt::TokioIo;

use super::quic::{Options, Quic, Stream};

pub struct Through {
    adapter: Http3Adapter,
    gateway: Quic,
}

impl Through {
    pub fn new() -> Self {
        let gateway = Quic::new(Options::default(), pass_on);
        Self { adapter: gateway.adapter().http3_only().build().unwrap(), gateway }
    }
}

impl Adapter for Through {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async move {
            let meant = request.url().authority().unwrap().as_str();
            let mut moved = request.clone();
            moved.set_url(&format!("{}/", self.gateway.url()))?;
            let headers = moved.headers_mut();
            *headers = request.headers().clone();
            headers.entry("host").or_insert(meant.parse()?);
            headers.insert("x-meant", request.url().to_string().parse()?);
            let reply = self.adapter.send(&moved).await?;
            assert_eq!(reply.version(), http::Version::HTTP_3);
            if reply.headers().contains_key("x-refused") {
                return Err(Error::new(
                    ErrorKind::ConnectionRefused,
                    format!("connect ECONNREFUSED {meant}"),
                ));
            }
            Ok(reply)
        })
    }
}

async fn pass_on(request: http::Request<()>, stream: Stream) {
    let (mut head, ()) = request.into_parts();
    let meant: http::Uri = head.headers.remove("x-meant").unwrap().as_bytes().try_into().unwrap();
    head.headers.insert("host", head.uri.authority().unwrap().as_str().parse().unwrap());
    head.uri = meant.path_and_query().unwrap().clone().into();
    head.version = http::Version::HTTP_11;
    let (mut sender, mut receiver) = stream.split();
    assert!(matches!(meant.host(), Some("127.0.0.1" | "localhost")), "{meant}");
    let Ok(socket) = tokio::net::TcpStream::connect(("127.0.0.1", meant.port_u16().unwrap())).await
    else {
        let _ = sender
            .send_response(http::Response::builder().header("x-refused", "1").body(()).unwrap())
            .await;
        return;
    };

    let mut first = Some(
        receiver.recv_data().await.map(|it| it.map(|mut it| it.copy_to_bytes(it.remaining()))),
    );
    let has_body = !matches!(first, Some(Ok(None)));
    if has_body && !head.headers.contains_key("content-length") {
        head.headers.insert("transfer-encoding", "chunked".parse().unwrap());
    }
    let body = futures::stream::poll_fn(move |cx| {
        let chunk = match first.take() {
            Some(first) => first,
            None => std::task::ready!(receiver.poll_recv_data(cx))
                .map(|it| it.map(|mut it| it.copy_to_bytes(it.remaining()))),
        };
        std::task::Poll::Ready(
            chunk.map(|chunk| chunk.map(Frame::<Bytes>::data)).map_err(Arc::new).transpose(),
        )
    });
    let body = if has_body { StreamBody::new(body).boxed_unsync() } else { Default::default() };
    let relay = async {
        let (mut client, connection) = hyper::client::conn::http1::Builder::new()
            .max_headers(2000)
            .handshake(TokioIo::new(socket))
            .await
            .ok()?;
        tokio::spawn(connection);
        let answer = client.send_request(http::Request::from_parts(head, body));
        let (mut head, mut body) =
            while_wanted(&mut sender, answer, false).await?.ok()?.into_parts();
        let is_chunked = head.headers.get("transfer-encoding").is_some_and(|it| it == "chunked");
        if is_chunked {
            head.headers.remove("transfer-encoding");
            head.headers.remove("content-length");
        }
        sender.send_response(http::Response::from_parts(head, ())).await.ok()?;
        while let Some(frame) = while_wanted(&mut sender, body.frame(), true).await? {
            match frame.ok()?.into_data() {
                Ok(chunk) => sender.send_data(chunk).await.ok()?,
                Err(frame) => sender.send_trailers(frame.into_trailers().ok()?).await.ok()?,
            }
        }
        sender.finish().await.ok()
    };
    if relay.await.is_none() {
        // A QUIC reset can overtake data that was sent earlier, so let the data arrive first.
        tokio::time::sleep(crate::rig::ms(300)).await;
        sender.stop_stream(Code::H3_INTERNAL_ERROR);
    }
}

/// Runs `work` until the client disconnects. h3 reports a disconnect only on a write, so this
/// periodically writes an empty DATA frame or a 102 response.
async fn while_wanted<T>(
    sender: &mut h3::server::RequestStream<h3_quinn::SendStream<Bytes>, Bytes>,
    work: impl Future<Output = T>,
    is_in_body: bool,
) -> Option<T> {
    let mut work = std::pin::pin!(work);
    loop {
        match tokio::time::timeout(crate::rig::ms(100), work.as_mut()).await {
            Ok(outcome) => return Some(outcome),
            Err(_) if is_in_body => sender.send_data(Bytes::new()).await.ok()?,
            Err(_) => sender
                .send_response(http::Response::builder().status(102).body(()).unwrap())
                .await
                .ok()?,
        }
    }
}
