use axios::mock::MockReply;
use axios::{Error, Stage};

use crate::rig::{assert_fails, mocked};

fn to(status: u16, location: &str) -> MockReply {
    MockReply::new(status).header("location", location)
}

#[tokio::test]
async fn methods_change_by_the_fetch_standard() {
    for (status, method, then) in [
        (301, "POST", "GET"),
        (302, "POST", "GET"),
        (301, "PUT", "PUT"),
        (302, "DELETE", "DELETE"),
        (303, "PATCH", "GET"),
        (303, "HEAD", "HEAD"),
        (307, "POST", "POST"),
        (308, "PUT", "PUT"),
    ] {
        let (api, mock) = mocked();
        mock.on_any("/").reply_sequence([to(status, "/"), 200.into()]);
        api.get("/").method(method).body("x").await.unwrap();
        let last = mock.history().pop().unwrap();
        assert_eq!(
            (last.method().as_str(), last.text() == "x"),
            (then, method == then),
            "{status} {method}"
        );
    }
}

#[tokio::test]
async fn credentials_are_dropped_on_leaving_the_origin_and_stay_dropped() {
    for away in [
        "https://other.test/b",
        "http://api.test/b",
        "https://api.test:8443/b",
        "https://sub.api.test/b",
    ] {
        let (api, mock) = mocked();
        mock.on_get("*").reply_sequence([
            to(302, away),
            to(302, "https://api.test/c#top"),
            200.into(),
        ]);
        let call = api
            .get("/a")
            .bearer_auth("t")
            .header("cookie", "s=1")
            .header("host", "h")
            .header("x-key", "k");
        let response = call.sensitive_headers(["x-key"]).await.unwrap();
        let count = |it: &axios::mock::MockRequest| {
            ["authorization", "cookie", "host", "x-key"]
                .iter()
                .filter_map(|name| it.header(name))
                .count()
        };
        assert_eq!(mock.history().iter().map(count).collect::<Vec<_>>(), [4, 0, 0], "{away}");
        assert_eq!(response.redirects(), ["https://api.test/a", away]);
        assert_eq!(response.url(), "https://api.test/c");
    }
}

#[tokio::test]
async fn before_redirect_can_edit_the_next_request() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply(to(302, "/b").body("moved"));
    mock.on_get("https://other.test/c").header("x-hop", "302").reply(200);
    let edited = api.get("/a").bearer_auth("t").before_redirect(|hop| {
        let status = hop.response().status().as_u16();
        hop.request_mut().headers_mut().insert("x-hop", status.into());
        hop.request_mut().set_url("https://other.test/c")
    });
    assert!(!edited.await.unwrap().request().headers().contains_key("authorization"));
}

#[tokio::test]
async fn before_redirect_can_stop_at_the_redirect_response() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply(to(302, "/b").body("moved"));
    let stopped = api.get("/a").validate_status(|_| true).before_redirect(|hop| {
        hop.stop();
        Ok(())
    });
    assert_eq!(stopped.await.unwrap().text(), "moved");
}

#[tokio::test]
async fn an_error_from_before_redirect_fails_the_call() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply(to(302, "/b").body("moved"));
    assert_fails(
        api.get("/a").before_redirect(|_| Err(Error::custom("no"))).await,
        "ERR_CUSTOM",
        "no",
    );
}

#[tokio::test]
async fn a_redirect_loop_fails_after_21_redirects() {
    let (api, mock) = mocked();
    mock.on_get("/loop").reply(to(302, "/loop"));
    assert_fails(api.get("/loop").await, "ERR_FR_TOO_MANY_REDIRECTS", "21");
    assert_eq!(mock.history().len(), 22);
}

#[tokio::test]
async fn two_different_locations_are_an_error() {
    let (api, mock) = mocked();
    mock.on_get("/two").reply(to(302, "/a").header("location", "/b"));
    assert_fails(api.get("/two").await, "ERR_FR_REDIRECTION_FAILURE", "two different");
}

#[tokio::test]
async fn a_304_with_a_location_is_not_followed() {
    let (api, mock) = mocked();
    mock.on_get("/304").reply(to(304, "/a"));
    assert_fails(api.get("/304").await, "ERR_BAD_RESPONSE", "304");
}

#[tokio::test]
async fn a_location_that_is_not_utf8_is_percent_encoded() {
    let (api, mock) = mocked();
    mock.on_any("*").reply(MockReply::refused());
    mock.on_post("/posted").reply(MockReply::new(303).header("location", &b"/caf\xE9"[..]));
    let error = api.post("/posted").await.unwrap_err();
    assert_eq!(error.request().unwrap().url().path(), "/caf%E9");
}

#[tokio::test]
async fn a_connect_error_after_a_redirect_counts_as_sent() {
    let (api, mock) = mocked();
    mock.on_any("*").reply(MockReply::refused());
    mock.on_post("/posted").reply(to(303, "/done"));
    // The POST was carried out, so the error that follows must not look safe to retry.
    assert_eq!(api.post("/posted").await.unwrap_err().stage(), Stage::Sent);
}

#[tokio::test]
async fn an_empty_location_is_not_followed() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(MockReply::new(307).header("location", ""));
    assert_eq!(api.post("/").await.unwrap_err().status().unwrap(), 307);
    assert_eq!(mock.history().len(), 1);
}

#[tokio::test]
async fn a_hook_can_stop_at_an_apps_own_scheme() {
    let (api, mock) = crate::rig::mocked_with(|api| api.validate_status(|_| true));
    mock.on_get("/").reply(MockReply::new(302).header("location", "app://signed-in?code=7"));
    let stopping = api.get("/").before_redirect(|redirect| {
        redirect.stop();
        Ok(())
    });
    assert_eq!(stopping.await.unwrap().header("location"), Some("app://signed-in?code=7"));
    assert_fails(api.get("/").before_redirect(|_| Ok(())).await, "ERR_INVALID_URL", "scheme app");
}
