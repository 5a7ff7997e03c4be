use axios::layer::{Duplicates, Retry};
use axios::mock::{MockAdapter, MockReply};
use axios::{Client, Multipart, RequestBuilder};
use futures::future::{FutureExt, OptionFuture, join_all};

use crate::rig::{assert_fails, mocked_with, ms};

fn with(policy: Duplicates) -> (Client, MockAdapter) {
    let (api, mock) = mocked_with(|it| it.duplicates(policy));
    mock.on_any("*").reply(MockReply::new(200).delay(ms(100)).chunks(["a", "b"], ms(10)));
    (api, mock)
}

async fn outcomes<const N: usize>(calls: [RequestBuilder; N]) -> Vec<&'static str> {
    join_all(calls.map(IntoFuture::into_future))
        .await
        .iter()
        .map(|it| it.as_ref().map_or_else(|it| it.code(), |_| "ok"))
        .collect()
}

#[tokio::test]
async fn the_latest_wins_by_method_url_and_body() {
    let (api, _) = with(Duplicates::latest_wins());
    let form = || api.post_form("/", Multipart::new().text("a", "b"));
    let calls = [
        api.post("/").json(&1),
        form(),
        api.post("/").json(&2),
        api.put("/").json(&1),
        api.post("/").json(&1),
        form(),
    ];
    assert_eq!(outcomes(calls).await, ["ERR_CANCELED", "ERR_CANCELED", "ok", "ok", "ok", "ok"]);
}

#[tokio::test]
async fn a_key_groups_different_urls_and_ends_an_earlier_stream() {
    let (api, _) = with(Duplicates::latest_wins().key(|request| request.url().path().to_owned()));
    let mut earlier = api.get("/search?q=a").stream().await.unwrap();
    assert_eq!(
        outcomes([api.get("/search?q=ab"), api.get("/search?q=abc")]).await,
        ["ERR_CANCELED", "ok"]
    );
    assert_fails(earlier.chunk().await, "ERR_CANCELED", "superseded");
}

#[tokio::test]
async fn the_first_wins_and_frees_its_key_however_it_ends() {
    let (api, mock) = with(Duplicates::first_wins());
    assert_eq!(outcomes([api.get("/"), api.get("/")]).await, ["ok", "ERR_CANCELED"]);
    assert_eq!(mock.history().len(), 1);
    assert!(futures::poll!(api.get("/").into_future()).is_pending());
    assert_fails(api.get("/").timeout(ms(5)).await, "ECONNABORTED", "");
    assert_fails(api.get("/").signal(mock.clock().sleep(ms(5))).await, "ERR_CANCELED", "canceled");
    api.get("/").await.unwrap();
}

#[tokio::test]
async fn equal_gets_share_a_response_but_keep_their_own_configs() {
    let (api, mock) = with(Duplicates::share());
    let responses =
        axios::all((0..20).map(|n| api.get("/").custom("n", n)).collect::<Vec<_>>()).await.unwrap();
    assert!(
        responses
            .iter()
            .zip(0..)
            .all(|(it, n)| it.text() == "ab" && it.config().get_custom("n") == Some(n))
    );
    assert_eq!(mock.history().len(), 1);
}

#[tokio::test]
async fn a_follower_sends_its_own_request_if_its_leader_fails_or_gets_what_it_would_retry() {
    let polling = Retry::new(1).when(|attempt| attempt.status().is_some_and(|it| it == 202));
    for (first, retry, wanted) in [
        (MockReply::network_error(), None, 200),
        (503.into(), None, 200),
        (202.into(), Some(polling), 200),
        (202.into(), Some(Retry::new(1)), 202),
        (404.into(), None, 404),
    ] {
        let (api, mock) = with(Duplicates::share());
        mock.on_get("/").reply_sequence([first.delay(ms(100)), 200.into()]);
        let call = || api.get("/").validate_status(|_| true);
        let (_, follower) = tokio::join!(call().send(), call().retry(retry).send());
        assert_eq!(follower.unwrap().status(), wanted);
    }
}

#[tokio::test]
async fn calls_that_could_get_different_responses_never_share() {
    let (api, mock) = with(Duplicates::share().key(|_| "same".to_owned()));
    let get = || api.get("/");
    let calls = [
        get(),
        get().bearer_auth("a"),
        get().bearer_auth("b"),
        get().header("cookie", "s=1"),
        get().max_redirects(0),
        get().proxy("a:1@proxy.test"),
        get().proxy("b:2@proxy.test"),
        api.post("/"),
        api.post("/"),
    ];
    assert_eq!((outcomes(calls).await.len(), mock.history().len()), (9, 9));
}

#[tokio::test]
async fn followers_get_a_response_when_the_leader_stops_waiting() {
    let (api, mock) = with(Duplicates::share());
    let calls = [
        api.get("/").timeout(ms(10)),
        api.get("/").signal(mock.clock().sleep(ms(20))),
        api.get("/"),
        api.get("/"),
    ];
    assert_eq!(outcomes(calls).await, ["ECONNABORTED", "ERR_CANCELED", "ok", "ok"]);
    assert_eq!(mock.history().len(), 3);
}

fn searches() -> Duplicates {
    Duplicates::latest_wins().key(|_| "search".to_owned())
}

#[tokio::test]
async fn a_call_that_an_interceptor_held_up_loses_to_a_later_one_even_if_that_has_ended() {
    for delay in [50, 500] {
        let (api, mock) = with(searches());
        let clock = mock.clock().clone();
        api.interceptors().request().add_async(move |config| {
            clock.sleep(ms(config.get_custom("delay").unwrap_or(0))).map(|()| Ok(config))
        });
        let calls = [api.get("/a").custom("delay", delay), api.get("/b")];
        assert_eq!((outcomes(calls).await, mock.history().len()), (vec!["ERR_CANCELED", "ok"], 1));
    }
}

#[tokio::test]
async fn an_interceptors_resend_is_as_old_as_its_call_and_the_callers_resend_is_new() {
    let (api, mock) = with(searches());
    mock.on_get("/a").reply(409);
    let clock = mock.clock().clone();
    let resends = api.interceptors().response().catch_async(move |error| {
        let pause = clock.sleep(ms(50));
        async move {
            pause.await;
            if error.is_cancel() { Err(error) } else { error.resend()?.url("/again").await }
        }
    });
    let (earlier, later) = tokio::join!(api.get("/a").into_future(), api.get("/b").into_future());
    later.unwrap();
    let error = assert_fails(earlier, "ERR_CANCELED", "superseded");
    api.interceptors().response().eject(resends);
    error.resend().unwrap().await.unwrap();
}

#[tokio::test]
async fn an_event_stream_that_reconnects_does_not_cancel_a_later_call() {
    let (api, mock) = with(searches());
    mock.on_get("/events").reply(
        MockReply::new(200).header("content-type", "text/event-stream").body("retry: 50\n\n"),
    );
    let mut events = api.get("/events").events().reconnect(1);
    let (earlier, later) = tokio::join!(events.next(), api.get("/").into_future());
    assert_fails(earlier, "ERR_CANCELED", "superseded");
    later.unwrap();
}

#[tokio::test]
async fn calls_share_only_if_a_refresh_gives_them_the_same_account() {
    let (api, mock) = with(Duplicates::share());
    let refresh = crate::refresh::after_401::usual();
    refresh.set_token("alice");
    let get = || api.get("/").token_refresh(refresh.clone());
    let as_bob = async {
        refresh.set_token("bob");
        get().await
    };
    axios::all((get(), get(), get().remove_header("authorization"), as_bob)).await.unwrap();
    let history = mock.history();
    let sent: Vec<_> = history.iter().map(|it| it.header("authorization")).collect();
    assert_eq!(sent, [Some("Bearer alice"), None, Some("Bearer bob")]);
}

#[tokio::test]
async fn a_call_does_not_lose_to_a_look_ahead_by_its_own_interceptor() {
    let (api, _) = with(searches());
    let same = api.clone();
    api.interceptors().request().add_async(move |config| {
        let look = (config.get_method() == "PUT").then(|| same.head("/").into_future());
        OptionFuture::from(look).map(|looked| looked.transpose().map(|_| config))
    });
    api.put("/").await.unwrap();
    api.interceptors().request().clear();
}

#[tokio::test]
async fn a_read_after_a_write_does_not_share_one_from_before_it() {
    for written in ["/x", "/x/1"] {
        let (api, mock) = crate::rig::mocked_with(|api| api);
        let slow = MockReply::new(200).body("before").delay(ms(100));
        mock.on_any("*").reply_sequence([slow, 204.into(), (200, "after").into()]);
        let read = || api.get("/x").duplicates(Duplicates::share());
        let later = async {
            api.create().build()?.put(written).await?;
            read().await
        };
        assert_eq!(axios::all((read(), later)).await.unwrap().1.text(), "after");
    }
}

#[tokio::test]
async fn a_follower_waits_no_longer_than_for_an_attempt_of_its_own() {
    let (api, mock) = crate::rig::mocked_with(|api| api.duplicates(Duplicates::share()));
    mock.on_get("/x").reply_sequence([MockReply::hang(), (200, "own").into()]);
    let follower = api.get("/x").retry(axios::layer::Retry::new(1).attempt_timeout(ms(200)));
    let (_, followed) =
        tokio::join!(api.get("/x").timeout(ms(9000)).send(), follower.timeout(ms(1000)).send());
    assert_eq!((followed.unwrap().text(), mock.history()[1].at()), ("own", ms(200)));
}

#[tokio::test]
async fn the_order_of_a_hash_map_makes_no_other_call() {
    let (api, mock) = crate::rig::mocked_with(|api| api.duplicates(Duplicates::first_wins()));
    mock.on_any("*").reply(MockReply::new(200).delay(ms(100)));
    let map = || (0..9).map(|key| (key, key)).collect::<std::collections::HashMap<_, _>>();
    let calls = (0..5).flat_map(|_| {
        [api.get("/x").params(&map()), api.post("/x").form(&map()), api.put("/x").json(&map())]
    });
    futures::future::join_all(calls.map(|call| call.send())).await;
    assert_eq!(mock.history().len(), 3);
}

#[tokio::test]
#[expect(deprecated)]
async fn calls_whose_options_shape_the_exchange_differently_share_nothing() {
    let options: [fn(RequestBuilder) -> RequestBuilder; 7] = [
        |call| call.https_only(true),
        |call| call.stall_timeout(ms(500)),
        |call| call.read_timeout(ms(500)),
        |call| call.max_content_codings(1),
        |call| call.max_rate(None, 1000),
        |call| call.xsrf_cookie_name("other"),
        |call| call.max_redirects(1),
    ];
    for option in options {
        let (api, mock) = with(Duplicates::share());
        let calls = [api.get("/"), option(api.get("/")), option(api.get("/"))];
        assert_eq!(outcomes(calls).await, ["ok"; 3]);
        assert_eq!(mock.history().len(), 2);
    }
}
