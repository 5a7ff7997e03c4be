use axios::CookieJar;
use axios::mock::MockReply;

use crate::rig::{mocked_with, ms, sent_header};

#[tokio::test]
async fn cookies_follow_domain_path_scheme_and_expiry() {
    let (api, mock) = mocked_with(|it| it.base_url("https://www.shop.co.uk").cookies(true));
    let set = [
        "host=1",
        "wide=1; Domain=shop.co.uk",
        "all=1; Domain=co.uk",
        "deep=1; Path=/a",
        "safe=1; Secure",
        "old=1",
        "old=; Max-Age=0",
    ];
    mock.on_get("*").reply(200);
    mock.on_get("/login")
        .reply(set.iter().fold(MockReply::new(403), |reply, it| reply.header("set-cookie", *it)));
    api.get("/login").await.unwrap_err();
    for (call, expected) in [
        (api.get("/a/b"), Some("deep=1; host=1; wide=1; safe=1")),
        (api.get("http://www.shop.co.uk/"), Some("host=1; wide=1")),
        (api.get("https://img.shop.co.uk/"), Some("wide=1")),
        (api.get("https://other.co.uk/"), None),
        (api.get("/").header("cookie", "host=own"), Some("host=own; wide=1; safe=1")),
        (api.get("/").cookies(false), None),
        (api.get("/").cookie_jar(&CookieJar::new()), None),
        (api.create().build().unwrap().get("https://img.shop.co.uk/"), Some("wide=1")),
    ] {
        call.await.unwrap();
        assert_eq!(mock.history().pop().unwrap().header("cookie"), expected);
    }
}

#[tokio::test]
async fn the_xsrf_token_stays_on_the_first_hops_origin_unless_told_otherwise() {
    let (api, mock) =
        mocked_with(|it| it.cookies(true).xsrf_cookie_name("csrf").xsrf_header_name("x-csrf"));
    api.cookie_jar().set("https://api.test", "csrf=t").unwrap();
    mock.on_get("*").reply(200);
    mock.on_get("/away").reply(MockReply::new(302).header("location", "https://other.test/"));
    for (call, expected) in [
        (api.get("/away"), [Some("t"), None]),
        (api.get("/away").with_xsrf_token(true), [Some("t"), Some("t")]),
        (api.get("/away").with_xsrf_token(false), [None, None]),
    ] {
        mock.reset_history();
        call.await.unwrap();
        assert_eq!(
            mock.history().iter().map(|it| it.header("x-csrf")).collect::<Vec<_>>(),
            expected
        );
        assert_eq!(mock.history()[1].header("cookie"), None);
    }
}

#[tokio::test]
async fn the_xsrf_token_is_left_out_after_a_redirect_through_another_origin() {
    let (api, mock) = mocked_with(|it| it.cookies(true));
    let to = |url| MockReply::new(307).header("location", url);
    mock.on_post("*").reply_sequence([
        to("https://other.test/"),
        to("https://api.test/delete"),
        200.into(),
    ]);
    api.cookie_jar().set("https://api.test", "XSRF-TOKEN=t").unwrap();
    assert!(!api.post("/").await.unwrap().request().headers().contains_key("x-xsrf-token"));
}

#[tokio::test]
async fn an_xsrf_token_that_is_not_a_valid_header_value_is_left_out() {
    let (api, mock) = mocked_with(|it| it.cookies(true));
    mock.on_post("*").reply(200);
    api.cookie_jar().set("https://api.test", "XSRF-TOKEN=a%0A").unwrap();
    assert!(!api.post("/").await.unwrap().request().headers().contains_key("x-xsrf-token"));
}

#[tokio::test]
async fn a_cookie_is_kept_even_if_the_call_then_times_out() {
    let (api, mock) = mocked_with(|it| it.cookies(true));
    mock.on_get("/")
        .reply(MockReply::new(200).header("set-cookie", "s=1").chunks(["late"], ms(500)));
    api.get("/").timeout(ms(10)).await.unwrap_err();
    assert_eq!(api.cookie_jar().get("https://api.test/", "s").as_deref(), Some("1"));
}

#[tokio::test]
async fn a_cookie_expires_by_the_clock_that_it_was_set_on() {
    let jar = CookieJar::new();
    jar.set("https://api.test", "by_hand=1; Max-Age=86400").unwrap();
    let (api, mock) = mocked_with(|api| api.cookie_jar(&jar));
    let login = MockReply::new(200).header("set-cookie", "age=1; Max-Age=60");
    mock.on_post("/")
        .reply(login.header("set-cookie", "date=1; Expires=Tue, 01 Jan 2030 00:02:00 GMT"));
    mock.on_get("/").reply(200);
    api.post("/").await.unwrap();
    for expected in ["by_hand=1; age=1; date=1", "by_hand=1; date=1", "by_hand=1"] {
        assert_eq!(jar.cookies().len(), expected.split(';').count());
        assert_eq!(api.get("/").await.unwrap().request().headers()["cookie"], expected);
        mock.clock().advance(ms(60_000));
    }
}

#[tokio::test]
async fn a_cookie_that_a_redirect_sets_beats_the_callers_own() {
    let (api, mock) = mocked_with(|api| api.cookies(true));
    let renewing = MockReply::new(302).header("location", "/").header("set-cookie", "s=new");
    mock.on_get("/").reply_sequence([renewing, 200.into()]);
    for _ in 0..2 {
        api.get("/").header("cookie", "s=old; t=1").await.unwrap();
    }
    assert_eq!(sent_header(&mock, "cookie"), ["s=old; t=1", "t=1; s=new", "s=old; t=1"]);
}
