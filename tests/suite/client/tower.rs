use std::convert::Infallible;

use axios::adapter::ServiceAdapter;
use axios::http::{Request, Response};
use axios::mock::MockReply;
use axios::{Body, Bytes, HeaderValue, HttpBody};
use axum::response::Redirect;
use axum::routing::{get, post};
use futures::channel::mpsc;
use futures::{SinkExt, stream};
use http_body_util::{BodyExt, Full};
use tower::{ServiceBuilder, ServiceExt};
use tower_http::set_header::SetRequestHeaderLayer;

use crate::rig::{assert_fails, mocked};

fn app() -> axios::Client {
    let app = axum::Router::new()
        .route("/echo", post(async |body: axum::body::Body| body))
        .route("/length", post(async |body: Bytes| body.len().to_string()))
        .route(
            "/host",
            get(async |headers: axios::HeaderMap| headers["host"].to_str().unwrap().to_owned()),
        )
        .route("/moved", post(async || Redirect::temporary("/echo")));
    axios::builder().adapter(ServiceAdapter::new(app)).build().unwrap()
}

#[tokio::test]
async fn a_tower_http_layer_wraps_the_client_and_any_status_is_ok() {
    let (api, mock) = mocked();
    mock.on_any("*").reply(MockReply::new(418).header("x-a", 1).body("tea"));
    let layer =
        SetRequestHeaderLayer::overriding(axios::header::FROM, HeaderValue::from_static("layer"));
    let service = ServiceBuilder::new().layer(layer).service(api);
    let request =
        Request::put("/x?q=1").header("x-b", 1).header("x-b", 2).body(Full::new(&b"abc"[..]));
    let response = service.oneshot(request.unwrap()).await.unwrap();
    assert_eq!((response.status().as_u16(), &response.headers()["x-a"]), (418, &1.into()));
    assert_eq!(response.into_body().collect().await.unwrap().to_bytes(), "tea");
    let seen = &mock.history()[0];
    assert_eq!(
        ["from", "content-length", "content-type"].map(|name| seen.header(name)),
        [Some("layer"), Some("3"), None]
    );
    assert_eq!(seen.request().headers().get_all("x-b").iter().count(), 2);
}

#[tokio::test]
async fn an_empty_body_stays_empty_and_a_path_never_names_a_host() {
    let (api, mock) = mocked();
    mock.on_any("*").reply(200);
    let of_unknown_length =
        axum::body::Body::from_stream(stream::empty::<Result<Bytes, Infallible>>());
    for body in [axum::body::Body::empty(), of_unknown_length] {
        api.clone().oneshot(Request::get("//other.test/x").body(body).unwrap()).await.unwrap();
        let seen = mock.history().pop().unwrap();
        assert_eq!(
            (
                seen.request().body().length(),
                seen.header("content-type"),
                seen.header("content-length")
            ),
            (Some(0), None, None)
        );
        assert_eq!(seen.request().url(), "https://api.test//other.test/x");
    }
}

#[tokio::test]
async fn both_bodies_stream_through_the_service_and_the_adapter() {
    let (mut feed, chunks) = mpsc::channel::<Result<Bytes, Infallible>>(1);
    let request = Request::post("/echo").body(axum::body::Body::from_stream(chunks)).unwrap();
    let mut echo = app().oneshot(request).await.unwrap().into_body();
    for text in ["a", "b"] {
        feed.send(Ok(text.into())).await.unwrap();
        assert_eq!(echo.frame().await.unwrap().unwrap().into_data().unwrap(), text);
    }
    drop(feed);
    assert!(echo.frame().await.is_none());
}

#[tokio::test]
async fn a_router_behaves_as_a_server_would() {
    let api = app();
    assert_eq!(api.get("/host").await.unwrap().text(), "localhost");
    assert_eq!(api.head("https://a.test/host").await.unwrap().text(), "");
    assert_fails(api.get("/missing").await, "ERR_BAD_REQUEST", "404");
    let small = Request::post("/moved").body("again".to_owned()).unwrap();
    assert_eq!(
        api.clone().oneshot(small).await.unwrap().into_body().collect().await.unwrap().to_bytes(),
        "again"
    );
    let broken = Body::stream(stream::iter([Err::<Bytes, _>("the disk is gone")]));
    assert_fails(api.post("/length").body(broken).await, "ERR_IO", "the disk is gone");
}

#[tokio::test]
async fn a_services_error_or_short_body_is_a_network_error() {
    let service =
        tower::service_fn(async |request: Request<HttpBody>| match request.uri().path() {
            "/short" => {
                Ok(Response::builder().header("content-length", 5).body("abc".to_owned()).unwrap())
            }
            _ => Err("overloaded"),
        });
    let api = axios::builder().adapter(ServiceAdapter::new(service)).build().unwrap();
    assert_fails(api.get("/").await, "ERR_NETWORK", "overloaded");
    assert_fails(api.get("/short").await, "ERR_NETWORK", "shorter than its Content-Length");
}

/// A hop layer that signals when the response head has arrived.
#[cfg(feature = "hyper")]
struct NoteHead(std::sync::Mutex<Option<futures::channel::oneshot::Sender<()>>>);

#[cfg(feature = "hyper")]
impl axios::layer::HopLayer for NoteHead {
    fn send<'a>(
        &'a self,
        request: &'a axios::Request,
        next: axios::layer::NextHop<'a>,
    ) -> axios::BoxFuture<'a, axios::Result<axios::adapter::Reply>> {
        let note = self.0.lock().unwrap().take().unwrap();
        Box::pin(futures::FutureExt::inspect(next.run(request), |_| note.send(()).unwrap()))
    }
}

#[cfg(feature = "hyper")]
#[tokio::test]
async fn a_response_of_known_length_ends_only_with_the_upload() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    for (answer, text) in [
        ("202 OK\r\nContent-Length: 2\r\n\r\nok", "ok"),
        ("202 OK\r\nContent-Length: 0\r\n\r\n", ""),
        ("204 OK\r\n\r\n", ""),
    ] {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (mut feed, chunks) = mpsc::channel::<Result<Bytes, Infallible>>(1);
        let (note_head, head_is_read) = futures::channel::oneshot::channel();
        let upstream = async {
            let (mut socket, _) = listener.accept().await.unwrap();
            let mut received = vec![socket.read_u8().await.unwrap()];
            socket.write_all(format!("HTTP/1.1 {answer}").as_bytes()).await.unwrap();
            head_is_read.await.unwrap();
            feed.send(Ok("late".into())).await.unwrap();
            drop(feed);
            while !received.ends_with(b"late\r\n0\r\n\r\n") {
                received.push(socket.read_u8().await.unwrap());
            }
        };
        // The gateway reads the response body the same way as hyper's server.
        let gateway = async {
            let request = Request::put(url).body(axum::body::Body::from_stream(chunks)).unwrap();
            let api = axios::builder().no_proxy().hop_layer(NoteHead(Some(note_head).into()));
            let api = api.build().unwrap();
            let (mut body, mut read) =
                (api.oneshot(request).await.unwrap().into_body(), Vec::new());
            while read.len() < text.len() {
                read.extend(body.frame().await.unwrap().unwrap().into_data().unwrap());
            }
            assert_eq!(read, text.as_bytes());
        };
        tokio::join!(upstream, gateway);
    }
}

#[tokio::test]
async fn the_service_returns_only_what_a_server_can_forward() {
    let upstream = tower::service_fn(async |request: Request<HttpBody>| {
        let status = if request.uri().path() == "/socket" { 101 } else { 200 };
        let head = Response::builder().version(axios::http::Version::HTTP_3).status(status);
        head.body(Full::<Bytes>::default())
    });
    let api = axios::builder().adapter(ServiceAdapter::new(upstream)).build().unwrap();
    let ask = |path| api.clone().oneshot(Request::get(path).body(String::new()).unwrap());
    assert_eq!(ask("/").await.unwrap().version(), axios::http::Version::HTTP_2);
    assert_fails(ask("/socket").await, "ERR_NOT_SUPPORT", "upgraded connection");
}

#[tokio::test]
async fn a_services_trailers_reach_the_response() {
    let upstream = tower::service_fn(async |_| {
        let trailers = [("grpc-status".parse().unwrap(), HeaderValue::from(13))];
        let trailers = std::future::ready(Some(Ok(axios::HeaderMap::from_iter(trailers))));
        Response::builder().body(Full::new(Bytes::from("a")).with_trailers(trailers))
    });
    let api = axios::builder().adapter(ServiceAdapter::new(upstream)).build().unwrap();
    let response = api.get("/").await.unwrap();
    assert_eq!(response.text(), "a");
    assert_eq!(response.trailers().unwrap()["grpc-status"], "13");
}

fn grpc_status() -> axios::HeaderMap {
    axios::HeaderMap::from_iter([("grpc-status".parse().unwrap(), HeaderValue::from(14))])
}

#[tokio::test]
async fn a_responses_trailers_come_through_whatever_its_length() {
    use hyper::body::Body as _;

    for (content, length) in [("ab", None), ("ab", Some(2)), ("", Some(0))] {
        let (api, mock) = mocked();
        let mut reply = MockReply::new(200).body(content).trailer("grpc-status", 14);
        if let Some(length) = length {
            reply = reply.header("content-length", length);
        }
        mock.on_get("/").reply(reply);
        let mut body =
            api.oneshot(Request::new(Full::<Bytes>::default())).await.unwrap().into_body();
        let mut trailers = None;
        // Read the body as a server does: stop as soon as `is_end_stream` is true.
        while !body.is_end_stream() {
            trailers = body.frame().await.unwrap().unwrap().into_trailers().ok();
        }
        assert_eq!(trailers, Some(grpc_status()), "{length:?}");
    }
}

#[tokio::test]
async fn a_requests_trailers_are_an_error() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    let body =
        Full::new(Bytes::from("a")).with_trailers(std::future::ready(Some(Ok(grpc_status()))));
    assert_fails(api.oneshot(Request::post("/").body(body).unwrap()).await, "ERR_IO", "trailers");
}

#[tokio::test]
async fn a_config_among_the_extensions_sets_a_requests_options() {
    let (api, mock) = mocked();
    mock.on_put("/x").reply(MockReply::hang());
    let config = axios::Config::new()
        .timeout(crate::rig::ms(5))
        .param("a", 1)
        .header("content-type", "text/csv");
    let request = Request::put("/x").extension(config).body(Full::new(Bytes::from("a"))).unwrap();
    assert_fails(api.oneshot(request).await, "ECONNABORTED", "5ms");
    let sent = &mock.history()[0];
    assert_eq!(
        (sent.param("a").as_deref(), sent.header("content-type")),
        (Some("1"), Some("text/csv"))
    );
}

#[tokio::test]
async fn a_large_body_in_memory_follows_a_307() {
    for (pieces, size) in [(1, 5 << 20), (1, 65 << 20), (640, 8 << 10)] {
        let (api, mock) = mocked();
        mock.on_put("/a").reply(MockReply::new(307).header("location", "/b"));
        mock.on_put("/b").reply(200);
        let body = InPieces(vec![Bytes::from(vec![7; size]); pieces]);
        let response = api.oneshot(Request::put("/a").body(body).unwrap()).await.unwrap();
        assert_eq!(
            (response.status().as_u16(), mock.history()[1].bytes().len()),
            (200, pieces * size)
        );
    }
}

struct InPieces(Vec<Bytes>);

impl hyper::body::Body for InPieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: std::pin::Pin<&mut Self>,
        _: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Option<Result<hyper::body::Frame<Bytes>, Infallible>>> {
        self.0.pop().map(|piece| Ok(hyper::body::Frame::data(piece))).into()
    }

    fn size_hint(&self) -> hyper::body::SizeHint {
        hyper::body::SizeHint::with_exact(self.0.iter().map(|piece| piece.len() as u64).sum())
    }
}
