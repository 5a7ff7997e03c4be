//! Callbacks that panic, or that call back into the client.

use std::panic::AssertUnwindSafe;

use axios::interceptor::Interceptor;
use axios::layer::{Duplicates, Retry, TokenRefresh};
use axios::mock::MockReply;
use axios::{CancelToken, Client, Config, ParamsFormat, RequestBuilder};
use futures::FutureExt;

use crate::rig::{Log, mocked, ms};

/// Returns one call for each kind of callback. Every callback runs `act`.
fn calls(api: &Client, act: impl Fn() + Clone + Send + Sync + 'static) -> Vec<RequestBuilder> {
    macro_rules! acting {
        (|$($argument:tt),*| $result:expr) => {{
            let act = act.clone();
            move |$($argument),*| { act(); $result }
        }};
    }
    let on = |url: &'static str| move |config: &Config| config.get_url() == Some(url);
    api.interceptors()
        .request()
        .add_pair(Interceptor::new().fulfilled(acting!(|it| Ok(it))).run_when(on("/before")));
    api.interceptors()
        .response()
        .add_pair(Interceptor::new().fulfilled(acting!(|it| Ok(it))).run_when(on("/after")));
    let get = |url| api.get(url).tag("t").duplicates(Duplicates::first_wins());
    vec![
        get("/before"),
        get("/after"),
        get("/").validate_status(acting!(|_| true)),
        get("/").param("a", 1).params_format(ParamsFormat::custom(acting!(|_| String::new()))),
        get("/").transform_request(acting!(|body, _| Ok(body))),
        get("/").transform_response(acting!(|body, _| Ok(body))),
        get("/").body("x").on_upload_progress(acting!(|_| ())),
        get("/").on_download_progress(acting!(|_| ())),
        get("/302").before_redirect(acting!(|_| Ok(()))),
        get("/503").retry(Retry::new(1).when(acting!(|_| true))),
        get("/503").retry(Retry::new(1).on_retry(acting!(|_, _| ()))),
        get("/").duplicates(Duplicates::share().key(acting!(|_| String::new()))),
        get("/401").token_refresh(TokenRefresh::new(acting!(|_| async { Ok(String::new()) }))),
    ]
}

fn client() -> Client {
    let (api, mock) = mocked();
    mock.on_get("*").reply_with(|it| {
        MockReply::new(it.path()[1..].parse().unwrap_or(200)).header("location", "/").body("ok")
    });
    api
}

#[tokio::test]
async fn a_panic_in_any_callback_leaves_the_client_usable() {
    let api = client();
    api.on_activity(|_| std::panic::resume_unwind(Box::new(())));
    for call in calls(&api, || std::panic::resume_unwind(Box::new(()))) {
        let outcome = AssertUnwindSafe(call.into_future()).catch_unwind().await;
        assert!(outcome.is_err() || outcome.unwrap().unwrap_err().message().contains("panicked"));
        assert_eq!(api.in_flight(), 0);
        api.get("/").duplicates(Duplicates::first_wins()).await.unwrap();
    }
}

#[tokio::test]
async fn any_callback_may_change_cancel_and_use_the_client() {
    let (api, log) = (client(), Log::new());
    let (inner, write) = (api.clone(), log.writer());
    let act = move || {
        inner.interceptors().request().eject(inner.interceptors().request().add(Ok));
        inner.update_defaults(Config::new().timeout(ms(5000))).unwrap();
        inner.cancel_tag("t", "from inside");
        write(
            inner
                .get("/nested")
                .duplicates(Duplicates::latest_wins())
                .into_future()
                .now_or_never()
                .unwrap()
                .is_ok(),
        );
    };
    for call in calls(&api, act) {
        let before = log.read().len();
        let _ = call.await;
        assert!(log.read().len() > before && log.read().iter().all(|&worked| worked));
        assert_eq!(api.in_flight(), 0);
    }
}

#[tokio::test]
async fn a_listener_that_panics_does_not_keep_calls_from_being_cancelled() {
    let ((api, mock), source) = (mocked(), CancelToken::source());
    mock.on_get("/").reply(MockReply::hang());
    source.token().subscribe(|_| std::panic::resume_unwind(Box::new(())));
    let call =
        tokio::spawn(api.get("/").cancel_token(&source.token().child().token()).into_future());
    tokio::task::yield_now().await;
    assert!(std::panic::catch_unwind(AssertUnwindSafe(|| source.cancel("x"))).is_err());
    assert!(call.await.unwrap().unwrap_err().is_cancel());
}
