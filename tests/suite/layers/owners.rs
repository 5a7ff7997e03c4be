//! Which client owns a layer, and what a layer can find out about its call.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axios::layer::{Duplicates, Layer, Next, TokenRefresh};
use axios::mock::MockAdapter;
use axios::{BoxFuture, CancelToken, Client, ClientBuilder, Config, Request, Response};

use crate::refresh::after_401::{count, granted, usual, with};
use crate::rig::{Log, assert_fails, mocked_with, ms};

fn tokens(mock: &MockAdapter) -> Vec<String> {
    let token =
        |it: &axios::mock::MockRequest| it.header("authorization").unwrap_or("-").to_owned();
    mock.history().iter().map(token).collect()
}

fn holding(token: &str) -> TokenRefresh {
    let refresh = usual();
    refresh.set_token(token);
    refresh
}

#[tokio::test]
async fn the_nearest_of_a_refresh_and_fixed_credentials_wins() {
    type Change = fn(ClientBuilder) -> ClientBuilder;
    let rows: [(Change, &str); 9] = [
        (|it| it, "Bearer parent"),
        (|it| it.bearer_auth("bob"), "Bearer bob"),
        (|it| it.bearer_auth("fixed"), "Bearer fixed"),
        (|it| it.basic_auth("a", "b"), "Basic YTpi"),
        (|it| it.base_url("https://a:b@api.test"), "Basic YTpi"),
        (|it| it.remove_header("authorization"), "-"),
        (|it| it.header_for("post", "authorization", "posts"), "Bearer parent"),
        (|it| it.layer(holding("child")), "Bearer child"),
        (|it| it.bearer_auth("bob").token_refresh(holding("child")), "Bearer child"),
    ];
    let ways: [Change; 2] =
        [|it| it.token_refresh(holding("parent")), |it| it.layer(holding("parent"))];
    for (way, (change, expected)) in ways.into_iter().flat_map(|way| rows.map(|row| (way, row))) {
        let (api, mock) = mocked_with(|it| way(it).bearer_auth("fixed"));
        mock.on_get("/").reply(200);
        let child = change(api.create()).build().unwrap();
        let grandchild = child.create().build().unwrap();
        grandchild.update_defaults(grandchild.defaults().timeout(ms(9000))).unwrap();
        for client in [child, grandchild, api] {
            client.get("/").await.unwrap();
        }
        assert_eq!(tokens(&mock), [expected, expected, "Bearer parent"]);
    }
}

#[tokio::test]
async fn a_refresh_runs_with_its_owners_present_base_headers_and_interceptors() {
    let (api, mock) = with(usual(), granted());
    let child =
        api.create().base_url("https://api.test/users").header("x-who", "child").build().unwrap();
    api.update_defaults(Config::new().header("x-who", "parent")).unwrap();
    api.interceptors().request().add(|config| Ok(config.header("x-seen", "parent")));
    child.get("/7").await.unwrap();
    let refresh = &mock.history()[1];
    assert_eq!(
        (refresh.path(), refresh.header("x-who"), refresh.header("x-seen")),
        ("/token", Some("parent"), Some("parent"))
    );
}

#[tokio::test]
async fn without_a_base_url_the_first_descendant_that_has_one_decides_the_origin() {
    let mock = MockAdapter::new();
    mock.on_get("*").reply(200);
    let template =
        axios::builder().adapter(mock.clone()).token_refresh(holding("t")).build().unwrap();
    let at = |parent: &Client, base: &str| parent.create().base_url(base).build().unwrap();
    let first = at(&template, "https://api.test");
    let copy =
        axios::builder().config(first.defaults()).base_url("https://other.test").build().unwrap();
    for client in [
        &first,
        &at(&template, "https://api.test/v2"),
        &at(&template, "https://other.test"),
        &at(&first, "https://other.test"),
        &copy,
    ] {
        client.get("/").await.unwrap();
    }
    assert_eq!(tokens(&mock), ["Bearer t", "Bearer t", "-", "-", "-"]);
}

#[tokio::test]
async fn nothing_that_cancels_the_owners_calls_reaches_its_refresh() {
    let (api, mock) = with(usual(), granted());
    let child = api.create().build().unwrap();
    let source = CancelToken::source();
    let latest = Duplicates::latest_wins().key(|_| String::new());
    api.update_defaults(Config::new().cancel_token(&source.token()).tag("a").duplicates(latest))
        .unwrap();
    api.interceptors().request().add(|config| Ok(config.tag("b")));
    let cancelling = async {
        mock.clock().sleep(ms(20)).await;
        assert_fails(api.get("/").timeout(ms(5)).await, "ECONNABORTED", "");
        api.cancel_all("");
        api.cancel_tag("a", "");
        api.cancel_tag("b", "");
        source.cancel("");
    };
    tokio::join!(child.get("/").into_future(), cancelling).0.unwrap();
    assert_eq!(count(&mock, "/token"), 1);
}

#[tokio::test]
async fn the_handed_client_is_the_refreshs_own_on_another_task_too() {
    let refresh = TokenRefresh::new(|api| async move {
        tokio::spawn(api.post("/token").into_future()).await.unwrap()?.json()
    });
    let (api, mock) = with(refresh, 401.into());
    assert_fails(api.get("/").await, "ERR_BAD_REQUEST", "401");
    assert_eq!(tokens(&mock), ["Bearer old", "-"]);
}

struct Asks<F>(F);

impl<F: Fn(Next<'_>) + Send + Sync + 'static> Layer for Asks<F> {
    fn call<'a>(
        &'a self,
        request: &'a Request,
        next: Next<'a>,
    ) -> BoxFuture<'a, axios::Result<Response>> {
        (self.0)(next);
        next.run(request)
    }
}

#[tokio::test]
async fn state_is_kept_for_a_call_a_client_and_a_family() {
    let log = Log::new();
    let note = log.writer();
    let counts = Asks(move |next: Next<'_>| {
        let call = next.call();
        let counters: [&AtomicUsize; 3] = [call.state(), call.client_state(), call.family_state()];
        note(counters.map(|counter| counter.fetch_add(1, Ordering::Relaxed)));
    });
    let (api, mock) = mocked_with(|it| it.layer(axios::layer::Retry::new(1)).layer(counts));
    mock.on_get("/").reply_sequence([503, 200, 200, 200]);
    for client in [&api, &api.clone(), &api.create().build().unwrap()] {
        client.get("/").await.unwrap();
    }
    assert_eq!(log.read(), [[0, 0, 0], [1, 1, 1], [0, 2, 2], [0, 0, 3]]);
}

#[tokio::test]
async fn a_layers_own_calls_carry_its_label_and_can_outlive_the_call() {
    let reports = Asks(|next: Next<'_>| {
        if next.call().task_labels::<&str>().next().is_none() {
            next.call()
                .spawn(next.owner().task("report", async |api| drop(api.post("/report").await)));
        }
    });
    let (api, mock) = mocked_with(|it| it.layer(reports));
    mock.on_any("*").reply(200);
    api.create().base_url("https://other.test").build().unwrap().get("/").await.unwrap();
    mock.clock().sleep(ms(1)).await;
    let urls: Vec<_> = mock.history().iter().map(|it| it.request().url().to_string()).collect();
    assert_eq!(urls, ["https://other.test/", "https://api.test/report"]);
}

#[test]
fn a_client_can_be_used_inside_catch_unwind() {
    let (api, _) = mocked_with(|it| it);
    assert_eq!(std::panic::catch_unwind(|| api.in_flight()).unwrap(), 0);
}

#[tokio::test]
async fn a_child_keeps_its_refresh_when_the_owner_is_dropped_or_moves_away() {
    for moves in [false, true] {
        let (api, mock) = with(usual(), granted());
        api.interceptors().request().add(|config| Ok(config.header("x-seen", "parent")));
        let child = api.create().base_url("https://api.test/users").build().unwrap();
        let _kept = moves.then_some(api).inspect(|api| {
            api.update_defaults(Config::new().base_url("https://other.test")).unwrap();
        });
        child.get("/7").await.unwrap();
        let refresh = &mock.history()[1];
        assert_eq!(refresh.request().url(), "https://api.test/token");
        assert_eq!(refresh.header("x-seen"), Some("parent"));
    }
}

#[test]
fn a_child_that_is_moved_into_its_parents_interceptor_is_freed() {
    let witness = Arc::new(());
    let (api, _) = mocked_with(|it| it.token_refresh(usual()).extension(witness.clone()));
    let held = (api.create().build().unwrap(), api.defaults());
    api.interceptors().request().add(move |config| {
        Ok(config.header("x-busy", held.0.in_flight()).tag(held.1.get_base_url().unwrap()))
    });
    drop(api);
    assert_eq!(Arc::strong_count(&witness), 1);
}

#[tokio::test]
async fn a_descendant_away_from_the_named_origin_is_never_handed_to_the_function() {
    let (_, mock) = with(usual(), granted());
    let refresh = holding("old").origin("https://api.test");
    let template =
        axios::builder().adapter(mock.clone()).token_refresh(refresh.clone()).build().unwrap();
    for base in ["https://other.test", "https://api.test"] {
        refresh.set_token("old");
        template.create().base_url(base).build().unwrap().get("https://api.test/").await.unwrap();
    }
    let posts = mock.history().into_iter().filter(|it| it.method() == "POST");
    assert!(
        posts
            .map(|it| it.request().url().to_string())
            .eq(["http://mock.test/token", "https://api.test/token"])
    );
}
