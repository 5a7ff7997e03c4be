//! A program written against the third release, with closures and conversions left to inference.
//! Never edit it: it must compile and pass in every later release.
#![cfg(all(
    not(target_arch = "wasm32"),
    feature = "cookies",
    feature = "http3",
    feature = "mock",
    feature = "websocket",
))]

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::adapter::{self, Adapter, Http3Adapter, HyperAdapter, Reply, Trailers, Waited};
use axios::layer::*;
use axios::mock::{MockAdapter, MockReply};
use axios::ws::Message;
use axios::*;

const SECOND: Duration = Duration::from_secs(1);

fn mocked() -> (ClientBuilder, MockAdapter) {
    let mock = MockAdapter::new();
    (builder().adapter(mock.clone()).base_url("https://api.test"), mock)
}

#[tokio::test]
async fn tokens_and_retries_need_no_annotations() -> Result<()> {
    let (api, mock) = mocked();
    mock.on_post("/token").reply((200, r#"{"access_token": "a", "token_type": "bearer"}"#));
    mock.on_get("/me").reply_sequence([418.into(), MockReply::new(200).trailer("x-sum", 1)]);
    let auth = OAuth2::client_credentials("/token", "id", "secret").scope("read").secret_in_body();
    let auth = auth.on_token(|token| assert_eq!(token.access_token(), "a")).build();
    let auth = auth.refused_when(|response| response.status() == 403);
    let retry = Retry::new(1).also_statuses([418]).delay_by(|_| SECOND);
    let api = api.token_refresh(auth.clone()).retry(retry).https_only(true).build()?;
    assert_eq!(api.get("/me").await?.trailers().unwrap()["x-sum"], "1");

    auth.sign_in(Token::new("b").expires_in(SECOND).with_refresh_token("r"));
    assert_eq!(auth.token().as_deref(), Some("b"));
    let keyed = TokenRefresh::fetch(async |_| Ok(Token::new("c"))).header("x-key");
    let response = api.get("/me").token_refresh(keyed).await?;
    assert_eq!(response.request().headers()["x-key"], "c");
    assert!(!api.get("http://api.test").await.unwrap_err().is_transient());
    Ok(())
}

#[tokio::test]
async fn a_websocket_echoes() -> Result<()> {
    let (api, mock) = mocked();
    mock.on_get("/chat").reply(MockReply::socket(|mut socket| async move {
        while let Some(message) = socket.next().await {
            socket.send(message).await;
        }
    }));
    let request = api.build()?.get("/chat").websocket().keep_alive(SECOND, SECOND);
    let mut socket = request.max_message_size(100).await?;
    socket.send(Message::text("hi")).await?;
    assert_eq!(socket.next().await.unwrap()?.as_text(), Some("hi"));
    Ok(())
}

#[tokio::test]
async fn a_transport_shares_its_settings() -> Result<()> {
    let tcp = HyperAdapter::builder().resolve("api.test", [[127, 0, 0, 1].into()]);
    let tcp = tcp.address_filter(|ip| !adapter::is_public_address(ip)).build()?;
    let settings = tcp.settings()?;
    assert_eq!(settings.addresses("api.test", 443).await?, [([127, 0, 0, 1], 443).into()]);
    assert_eq!((settings.max_connections_per_host(), settings.is_on_its_runtime()), (256, true));
    Http3Adapter::around(tcp.clone(), settings).known_origin("https://api.test").build()?;
    let quic = Http3Adapter::builder(tcp).head_start(SECOND).http3_only().build()?;
    let error = builder().adapter(quic).build()?.get("http://api.test").await.unwrap_err();
    assert_eq!(error.code(), "ERR_NOT_SUPPORT");
    Ok(())
}

struct Sign(Arc<AtomicU32>);

impl HopLayer for Sign {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let mut _place: Place;
            loop {
                let key = self.0.clone();
                let used = key.load(SeqCst);
                let mut signed = request.clone();
                signed.headers_mut().insert("x-key", used.into());
                match next.run_while(&signed, move || key.load(SeqCst) == used).await {
                    Ok(outcome) => return outcome,
                    Err(kept) => _place = kept,
                }
            }
        })
    }
}

/// An adapter with a queue, in which the key changes. It logs what happens to each request.
struct Queue(Arc<AtomicU32>, Arc<Mutex<Vec<String>>>);

impl Adapter for Queue {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let permit = request.take_permit();
            let turn = permit.and_then(|permit| permit.downcast_ref::<u8>().copied());
            self.1.lock().unwrap().push(format!("{:?} {turn:?}", request.headers()["x-key"]));
            if turn.is_none() {
                adapter::sleep(Duration::from_millis(1)).await;
                self.0.fetch_add(1, SeqCst);
                if request.is_outdated() {
                    return Err(request.withdraw(Arc::new(7_u8)));
                }
            }
            request.note_connection(None, None, Some(Waited::default()));
            request.keep_until_answered(|| Arc::new(8_u8));
            let mut reply = Reply::new(request.multiplexed_head()?.uri().to_string().into());
            reply.extensions_mut().insert(Trailers::default());
            Ok(reply)
        })
    }
}

#[tokio::test]
async fn an_adapters_queue_has_a_request_signed_again() -> Result<()> {
    let key = Arc::new(AtomicU32::new(1));
    let log = Arc::new(Mutex::new(Vec::new()));
    let api = ClientBuilder::new(Queue(key.clone(), log.clone())).hop_layer(Sign(key)).build()?;
    assert_eq!(api.get("https://api.test/a").await?.text(), "https://api.test/a");
    assert_eq!(*log.lock().unwrap(), [r#""1" None"#, r#""2" Some(7)"#]);
    Ok(())
}

#[derive(Default)]
struct Once(SingleFlight<String, Response>, SingleFlight<u8, bool>, Arc<AtomicBool>);

impl Layer for Once {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(async move {
            let call = next.call();
            let is_ready = self.2.clone();
            self.1.run_to_end(0, call, async move { is_ready.swap(true, SeqCst) }).await;
            let key = request.url().to_string();
            if let Some(response) = self.0.follow(&key, call).await {
                return Ok(response.shared_with(request));
            }
            let leader = self.0.lead(key).unwrap();
            let response = leader.run(call, call.within(9 * SECOND, next.run(request))).await?;
            leader.finish(response.clone());
            Ok(response)
        })
    }
}

#[tokio::test]
async fn a_layer_has_calls_wait_for_one() -> Result<()> {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::new(200).delay(SECOND));
    let api = api.layer(Once::default()).build()?;
    all(vec![api.get("/"); 3]).await?;
    assert_eq!(mock.history().len(), 1);

    let jar = CookieJar::new();
    let url = parse_url("/", Some("https://api.test"))?;
    jar.store(&url, &HeaderMap::from_iter([(header::SET_COOKIE, "a=1".parse().unwrap())]));
    assert_eq!(jar.header_for(&url).unwrap(), "a=1");
    let echo = adapter::from_fn(async |request| Ok(Reply::new(request.open_body())));
    assert_eq!(
        ClientBuilder::new(echo).build()?.post(url.to_string()).body("b").await?.text(),
        "b"
    );
    Ok(())
}

/// The library has hidden functions of these names, which only improve the compiler's messages.
#[test]
fn a_users_trait_may_add_reqwests_names() {
    trait Constructor {
        fn new() -> Self;
    }
    trait Setter {
        fn connect_timeout(self, seconds: u64) -> Self;
    }
    impl Constructor for axios::Client {
        fn new() -> Self {
            axios::builder().connect_timeout(7).build().unwrap()
        }
    }
    impl Setter for axios::ClientBuilder {
        fn connect_timeout(self, seconds: u64) -> Self {
            self.custom("connect", seconds)
        }
    }
    assert_eq!(axios::Client::new().defaults().get_custom("connect"), Some(7));
}
