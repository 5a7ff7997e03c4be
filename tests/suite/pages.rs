use axios::layer::TokenRefresh;
use axios::mock::{MockAdapter, MockReply};
use axios::{CancelToken, Config, json};
use futures::{FutureExt, TryStreamExt};

use crate::rig::*;

fn page(next: &str) -> MockReply {
    MockReply::new(200).header("link", format!("<{next}>; rel=next"))
}

fn sent(mock: &MockAdapter) -> Vec<String> {
    let line = |sent: &axios::mock::MockRequest| {
        format!("{} {} {}", sent.method(), sent.request().url(), sent.text())
    };
    mock.history().iter().map(|sent| line(sent).trim().to_owned()).collect()
}

#[tokio::test]
async fn a_link_is_read_by_rfc_8288() {
    for (header, next) in [
        (
            r#"</a>; rel="last", <?p=2,3;4>; title="x, y; rel=last"; rel="next""#,
            Some("https://api.test/v1/items?p=2,3;4"),
        ),
        ("<b>;REL=\"prev NEXT\"", Some("https://api.test/v1/b")),
        ("<//other.test/a#part> ; rel = next", Some("https://other.test/a")),
        ("</a>; rel=prev; rel=next", None),
        ("</a>; rel=nextish", None),
        (r#"</a>; title="rel=next""#, None),
        (r#"</a>; rel=next; anchor="/elsewhere", </b>; rel=next"#, Some("https://api.test/b")),
        ("<file:///etc/passwd>; rel=next", None),
        ("junk, </a>; rel=next", Some("https://api.test/a")),
    ] {
        let (api, mock) = mocked();
        mock.on_get("*")
            .reply(MockReply::new(200).header("link", "</z>; rel=first").header("link", header));
        let link = api.get("/v1/items").await.unwrap().link("next");
        assert_eq!(link.map(|url| url.to_string()).as_deref(), next, "{header}");
    }
}

#[tokio::test]
async fn a_link_is_fetched_as_it_stands_and_only_when_needed() {
    let (api, mock) = mocked_with(|api| api.base_url("https://api.test/v1").param("size", 2));
    mock.on_any("*").reply_sequence([page("/v1/{a}/items?size=2&p=2"), MockReply::new(200)]);
    let mut pages = api.post("/{a}/items").path_param("a", 1).param("q", "x").body("find").pages();
    assert!(mock.history().is_empty());
    pages.next().await.unwrap().unwrap();
    assert_eq!(mock.history().len(), 1);
    while pages.next().await.unwrap().is_some() {}
    assert_eq!(
        sent(&mock),
        [
            "POST https://api.test/v1/1/items?size=2&q=x find",
            "GET https://api.test/v1/%7Ba%7D/items?size=2&p=2"
        ]
    );
}

#[tokio::test]
async fn credentials_are_not_sent_after_a_link_to_another_origin() {
    let refresh = TokenRefresh::new(|_| async { Ok("new".to_owned()) });
    refresh.set_token("t");
    for (defaults, own) in [
        (Config::new().bearer_auth("t"), Config::new()),
        (Config::new(), Config::new().bearer_auth("t")),
        (Config::new().base_url("").bearer_auth("t"), Config::new()),
        (Config::new().token_refresh(refresh), Config::new()),
    ] {
        let (api, mock) = mocked_with(|api| api.config(defaults));
        mock.on_any("*").reply_sequence([
            page("/2"),
            page("//other.test/3"),
            page("/4"),
            page("//api.test/5"),
            200.into(),
        ]);
        let pages: Vec<_> =
            api.request(own.url("https://api.test/1")).pages().try_collect().await.unwrap();
        assert_eq!(pages.len(), 5);
        assert_eq!(sent_header(&mock, "authorization"), ["Bearer t", "Bearer t", "-", "-", "-"]);
    }
}

#[tokio::test]
async fn a_loop_or_a_bad_link_is_an_error_that_ends_the_pages() {
    let moved = MockReply::new(302).header("location", "/real");
    for (replies, code, words) in [
        (vec![page("/2"), page("/1")], "ERR_BAD_RESPONSE", "loop"),
        (vec![page("")], "ERR_BAD_RESPONSE", "loop"),
        (vec![moved, page("/real")], "ERR_BAD_RESPONSE", "loop"),
        (vec![page("/2"), 500.into()], "ERR_BAD_RESPONSE", "500"),
        (vec![page("http://[")], "ERR_INVALID_URL", ""),
    ] {
        let (api, mock) = mocked();
        let count = replies.len();
        mock.on_any("*").reply_sequence(replies);
        let mut pages = api.get("/1").pages();
        assert_fails((&mut pages).try_collect::<Vec<_>>().await, code, words);
        assert!(pages.next().await.unwrap().is_none());
        assert_eq!(mock.history().len(), count);
    }
}

#[tokio::test]
async fn a_cursor_is_laid_over_the_first_request() {
    let (api, mock) = mocked();
    let replies = [
        json!({"items": [1, 2], "next": "b"}),
        json!({"items": [], "next": "c"}),
        json!({"items": [3]}),
    ];
    mock.on_any("*").reply_sequence(replies.map(|reply| MockReply::new(200).json(&reply)));
    let pages = api.post("/find").param("after", "a").body("q").pages_by(|page| {
        Ok(page.data()["next"].as_str().map(|cursor| Config::new().param("after", cursor)))
    });
    let items =
        pages.items_by(|page| Ok(serde_json::from_value::<Vec<u8>>(page.data()["items"].clone())?));
    assert_eq!(items.try_collect::<Vec<u8>>().await.unwrap(), [1, 2, 3]);
    assert_eq!(
        sent(&mock),
        ["a", "b", "c"].map(|cursor| format!("POST https://api.test/find?after={cursor} q"))
    );
}

#[tokio::test]
async fn a_cursor_that_does_not_advance_is_an_error() {
    let (api, mock) = mocked();
    mock.on_any("*").reply_json(200, &json!({"items": [3]}));
    let stuck = api.get("/find").pages_by(|_| Ok(Some(Config::new().param("after", "b"))));
    assert_fails(stuck.try_collect::<Vec<_>>().await, "ERR_BAD_RESPONSE", "loop");
}

#[tokio::test]
async fn an_item_that_does_not_fit_keeps_its_page() {
    let (api, mock) = mocked();
    mock.on_any("*").reply_sequence([page("/2").json(&[1]), page("/3").json(&["x"])]);
    let mut items = api.get("/1").pages().items::<u8>();
    assert_eq!(items.next().await.unwrap(), Some(1));
    assert_eq!(items.next().await.unwrap_err().url().unwrap().path(), "/2");
}

/// Returns a client for an endless series of pages. Each page takes 80 ms of the 100 ms timeout.
fn slow_pages() -> (axios::Client, MockAdapter) {
    let (api, mock) = mocked_with(|api| api.timeout(ms(100)));
    mock.on_any("*").reply_with(|sent| page(&format!("{}x", sent.path())).delay(ms(80)));
    (api, mock)
}

#[tokio::test]
async fn each_page_has_its_own_timeout_but_one_token_cancels_them_all() {
    let (api, mock) = slow_pages();
    let source = CancelToken::source();
    let mut pages = api.get("/x").cancel_token(&source.token()).pages();
    pages.next().await.unwrap();
    // Dropping a pending `next()` future does not skip a page.
    assert!(pages.next().now_or_never().is_none());
    assert_eq!(pages.next().await.unwrap().unwrap().url().path(), "/xx");
    source.cancel("enough");
    assert_fails(pages.next().await, "ERR_CANCELED", "enough");
    assert_eq!((mock.history().len(), api.in_flight()), (2, 0));
}

#[tokio::test]
async fn dropping_the_pages_ends_the_request_in_flight() {
    let (api, mock) = slow_pages();
    let mut pages = api.get("/x").pages();
    assert!(pages.next().now_or_never().is_none());
    drop(pages);
    assert_eq!((mock.history().len(), api.in_flight()), (1, 0));
}

#[cfg(feature = "blocking")]
#[test]
fn pages_are_an_iterator_for_a_blocking_caller() {
    let (api, mock) = mocked();
    mock.on_any("*").reply_sequence([page("/2").json(&[1, 2]), MockReply::new(200).json(&[3])]);
    let items: axios::Result<Vec<u8>> = api.get("/1").pages().items().blocking().collect();
    assert_eq!(items.unwrap(), [1, 2, 3]);
}

/// Returns the URL of the second request when the `pages_by` callback returns `next` for the first page.
async fn second_url(first: Config, next: Config) -> String {
    let (api, mock) = mocked_with(|api| api.base_url("https://api.test/v1?key=k"));
    mock.on_get("*").reply(200);
    let mut next = Some(next);
    api.request(first).pages_by(move |_| Ok(next.take())).try_collect::<Vec<_>>().await.unwrap();
    sent(&mock)[1].replace("GET https://api.test", "")
}

#[tokio::test]
async fn the_next_page_names_each_param_once() {
    let url = |url| Config::new().url(url);
    let first = || url("/items").param("page", 1).param("q", "a");
    for (first, next, wanted) in [
        (url("/items?page=1&q=a"), Config::new().param("page", 2), "/v1/items?key=k&q=a&page=2"),
        (url("/items?page=1&q=a"), Config::new().param("page", None::<u8>), "/v1/items?key=k&q=a"),
        (url("/items?id%5B%5D=1"), Config::new().param("id", [2]), "/v1/items?key=k&id[]=2"),
        (first(), url("?page=2"), "/v1/items?page=2&key=k&q=a"),
        (first(), url("/v1/items?page=2&key=k"), "/v1/items?page=2&key=k&q=a"),
        (first(), url("/items?page=2"), "/v1/items?key=k&page=2&q=a"),
        (first(), url("/v1beta?page=2"), "/v1/v1beta?key=k&page=2&q=a"),
        (url("/v1/items"), url("/v1/items/2"), "/v1/v1/items/2?key=k"),
        (first(), url("https://api.test/repositories/7?page=2"), "/repositories/7?page=2"),
    ] {
        assert_eq!(second_url(first, next).await, wanted);
    }
}

#[tokio::test]
async fn a_scroll_continues_for_as_long_as_it_brings_new_data() {
    let (api, mock) = mocked();
    let reply = |(took, item)| {
        page("/items?scroll=s").json(&json!({"took": took, "hits": {"hits": [item]}}))
    };
    for by_link in [true, false] {
        mock.on_get("*").reply_sequence([1, 2, 3, 4, 3].into_iter().enumerate().map(reply));
        let call = api.get("/items");
        let mut pages = if by_link {
            call.pages()
        } else {
            call.pages_by(|_| Ok(Some(Config::new().param("scroll", "s"))))
        };
        for item in 1..=4 {
            assert_eq!(pages.next().await.unwrap().unwrap().data()["hits"]["hits"][0], item);
        }
        assert_fails(pages.next().await, "ERR_BAD_RESPONSE", "loop");
    }
}

#[tokio::test]
async fn an_empty_page_or_a_wrong_last_link_does_not_end_the_list() {
    let (api, mock) = mocked();
    let first = page("/2").header("link", "</1>; rel=last").json(&[1]);
    mock.on_get("*").reply_sequence([
        first,
        page("/3").json(&json!([])),
        MockReply::new(200).json(&[2]),
    ]);
    assert_eq!(api.get("/1").pages().items::<u8>().try_collect::<Vec<_>>().await.unwrap(), [1, 2]);
}
