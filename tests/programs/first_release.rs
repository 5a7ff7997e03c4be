//! A program written against the first release, with closures and conversions left to inference.
//! Never edit it: it must compile and pass in every later release.
#![cfg(all(not(target_arch = "wasm32"), feature = "mock", feature = "hyper"))]

use std::collections::HashMap;
use std::time::Duration;

use axios::adapter::{Adapter, HyperAdapter, Reply};
use axios::interceptor::Interceptor;
use axios::layer::{Duplicates, Layer, Next, Retry, TokenRefresh};
use axios::mock::{MockAdapter, MockReply};
use axios::*;
use futures::{AsyncReadExt, StreamExt, TryStreamExt, stream};

fn mocked() -> (Client, MockAdapter) {
    let mock = MockAdapter::new();
    mock.on_any("*").reply_with(|request| (200, request.text()));
    (builder().adapter(mock.clone()).base_url("https://api.test/v1").build().unwrap(), mock)
}

#[tokio::test]
async fn bodies_and_values_convert() -> Result<()> {
    let (api, mock) = mocked();
    let owned = String::from("a");
    for call in [
        api.post("/").body("a"),
        api.post("/").body(owned.clone()),
        api.post("/").body(&*owned),
        api.post("/").body(&b"a"[..]),
        api.post("/").body(b"a".as_slice()),
        api.post("/").body(vec![97]),
        api.post("/").body(Bytes::from_static(b"a")),
        api.post("/").body(Body::reader(&b"a"[..])),
        api.post("/").body(Body::stream(stream::iter(["a"]).map(std::io::Result::Ok))),
        api.post("/").body(1.to_string()).transform_request(|_, _| Ok("a".into())),
        api.post("/").transform_response(|_, _| Ok(vec![97].into())),
    ] {
        assert_eq!(call.await?.text(), "a");
    }
    mock.reset_history();
    let call = api
        .put("/{id}")
        .path_param("id", 7)
        .param("a", [1, 2])
        .params(&HashMap::from([("b", 1.5)]));
    let call = call.header("x-a", 1).header(header::ACCEPT, &owned).header("x-b", owned.len());
    let numbers: Vec<u8> =
        call.max_content_length(99).max_body_length(None).json(&[1]).await?.json()?;
    assert_eq!(numbers, [1]);
    assert_eq!(mock.history()[0].request().url(), "https://api.test/v1/7?a[]=1&a[]=2&b=1.5");
    let form = api.post_form("/", &json!({"k": "v"})).proxy("proxy.test:1").await?;
    assert!(form.text().contains("name=\"k\""));
    Ok(())
}

#[tokio::test]
async fn closures_need_no_annotations() -> Result<()> {
    let (api, mock) = mocked();
    mock.on_get("/me").reply(401);
    mock.on_get("/me").header("authorization", "Bearer new").reply_sequence([503, 200]);
    let refresh =
        TokenRefresh::new(|api| async move { api.post("/token").json("new").await?.json() });
    let retry = Retry::new(1)
        .when(|attempt| attempt.is_retryable())
        .on_retry(|_, wait| assert!(!wait.is_zero()));
    let api = api
        .create()
        .token_refresh(refresh)
        .retry(retry)
        .duplicates(Duplicates::share().key(|request| request.url().to_string()))
        .build()?;
    api.interceptors()
        .request()
        .add(|config| Ok(config.header("x", std::str::from_utf8(b"1").map_err(Error::custom)?)));
    api.interceptors().request().add_async(|config| async move {
        futures::io::empty().read_to_end(&mut Vec::new()).await?;
        Ok(config)
    });
    api.interceptors().response().add(Ok);
    api.interceptors().response().catch_async(|error| async move { error.resend()?.await });
    api.interceptors().response().add_pair(
        Interceptor::new().rejected(Err).run_when(|config| config.get_custom("x") == Some(1)),
    );
    let call = api
        .get("/me")
        .validate_status(|status| status == 200)
        .before_redirect(|_| Ok(()))
        .on_download_progress(drop);
    let (me, others) = all((call, all(vec![api.post("/")]))).await?;
    assert_eq!((me.status().as_u16(), others.len()), (200, 1));

    let transport = HyperAdapter::builder().resolver(|_| async { Ok(vec![[127, 0, 0, 1].into()]) });
    transport
        .connector(|host, port| async move { smol::net::TcpStream::connect((host, port)).await })
        .build()?;
    Ok(())
}

#[tokio::test]
async fn streams_keep_their_methods() -> std::io::Result<()> {
    let (api, mock) = mocked();
    mock.on_get("/events")
        .reply(MockReply::new(200).header("content-type", "text/event-stream").body("data: 1\n\n"));
    let mut text = String::new();
    api.post("/").body("ab").stream().await?.read_to_string(&mut text).await?;
    let chunks: Vec<_> = api.post("/").body("ab").stream().await?.try_collect().await?;
    let rows: Vec<u8> = api.post("/").body("1\n2\n").ndjson::<u8>().try_collect().await?;
    let event = api.get("/events").events().next().await?.unwrap();
    assert_eq!(
        (&*text, chunks.concat(), rows, event.data()),
        ("ab", b"ab".to_vec(), vec![1, 2], "1")
    );
    assert!(tokio::spawn(api.get("/").into_future()).await?.is_ok());
    Ok(())
}

struct Echo;
struct Created;

impl Adapter for Echo {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async { Ok(Reply::new(request.open_body().concat().await?.into())) })
    }
}

impl Layer for Created {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(async move {
            next.adapter().sleep(Duration::ZERO).await;
            let response = next.run(request).await?;
            Ok(Response::new(
                request.clone(),
                StatusCode::CREATED,
                Default::default(),
                response.bytes().clone(),
            ))
        })
    }
}

#[tokio::test]
async fn an_adapter_and_a_layer_need_one_method_each() {
    let response = post("http://a.test").adapter(Echo).layer(Created).body("a").await.unwrap();
    assert_eq!((response.status().as_u16(), response.text()), (201, "a"));
}

#[tokio::test]
async fn errors_keep_their_codes_and_messages() {
    let ((api, mock), source) = (mocked(), CancelToken::source());
    mock.on_get("/404").reply(404);
    mock.on_get("/slow").reply(MockReply::timeout());
    source.cancel("enough");
    for (call, code, message) in [
        (api.get("/404"), "ERR_BAD_REQUEST", "Request failed with status code 404"),
        (
            api.request(Config::from_json(r#"{"url": "/slow", "timeout": 200}"#).unwrap()),
            "ECONNABORTED",
            "timeout of 200ms exceeded",
        ),
        (api.get("/").cancel_token(&source.token()), "ERR_CANCELED", "enough"),
        (
            api.post("/").body("ab").max_content_length(1),
            "ERR_BAD_RESPONSE",
            "maxContentLength size of 1 exceeded",
        ),
        (
            api.post("/").body("ab").max_body_length(1),
            "ERR_BAD_REQUEST",
            "Request body larger than maxBodyLength limit",
        ),
    ] {
        let error = call.await.unwrap_err();
        assert_eq!((error.code(), error.to_string()), (code, message.to_owned()));
        assert_eq!(
            json!(error)["name"],
            if error.is_cancel() { "CanceledError" } else { "AxiosError" }
        );
    }
}
