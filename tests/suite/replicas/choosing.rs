//! Which replica gets a request.

use axios::layer::{CircuitBreaker, Replicas, Retry};
use axios::mock::MockReply;
use axios::{Body, Config, Stage};
use futures::future::join_all;

use super::{A, B, C, hosts, on, redirect, urls};
use crate::rig::{assert_fails, ms};

#[tokio::test]
async fn an_unsent_request_moves_on_at_once_and_keeps_its_path_and_query() {
    for (url, on_a, on_b, on_c) in [
        ("/x?q=1", "/v1/x?q=1", "/api/x?q=1", "/x?q=1"),
        ("", "/v1", "/api", "/"),
        ("a b/", "/v1/a%20b/", "/api/a%20b/", "/a%20b/"),
        ("../up", "/up", "/up", "/up"),
    ] {
        let (api, mock) = on(&Replicas::in_order([A, B, C]), |it| it);
        mock.on_post("*").reply_sequence([MockReply::refused(), MockReply::refused(), 201.into()]);
        let once = Body::stream(futures::stream::iter([Ok::<_, std::io::Error>("order")]));
        assert_eq!(api.post(url).body(once).await.unwrap().status(), 201);
        let wanted = [("a", on_a), ("b", on_b), ("c", on_c)];
        assert_eq!(urls(&mock), wanted.map(|(host, path)| format!("https://{host}.test{path}")));
        assert_eq!(mock.clock().elapsed(), ms(0));
    }
}

#[tokio::test]
async fn with_none_reachable_each_is_tried_once() {
    let (api, mock) = on(&Replicas::in_order([A, B, "https://a.test/v1/"]), |it| it);
    mock.on_any("*").reply(MockReply::refused());
    assert_eq!(assert_fails(api.post("/").await, "ECONNREFUSED", "").stage(), Stage::NotSent);
    assert_eq!(hosts(&mock), "ab");
}

#[tokio::test]
async fn a_request_that_was_sent_moves_only_if_retry_repeats_it() {
    for failure in [503.into(), MockReply::network_error(), MockReply::hang()] {
        for (method, is_idempotent, retries, wanted) in [
            ("GET", None, 0, "a"),
            ("GET", None, 1, "ab"),
            ("GET", Some(false), 1, "a"),
            ("POST", None, 1, "a"),
            ("POST", Some(true), 1, "ab"),
        ] {
            let retry = Retry::new(retries).attempt_timeout(ms(1000));
            let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.retry(retry));
            mock.on_any("https://a.test/v1/x").reply(failure.clone());
            let mut call = api.get("/x").method(method);
            if let Some(is_idempotent) = is_idempotent {
                call = call.idempotent(is_idempotent);
            }
            assert_eq!((call.await.is_ok(), &*hosts(&mock)), (wanted == "ab", wanted), "{method}");
        }
    }
}

#[tokio::test]
async fn a_post_that_was_redirected_to_a_get_is_not_sent_to_another_replica() {
    for is_removed in [false, true] {
        let replicas = Replicas::in_order([A, B, C]);
        let discovery = replicas.clone();
        let retry = Retry::new(2).on_retry(move |_, _| {
            if is_removed {
                discovery.replace([C]).unwrap();
            }
        });
        let (api, mock) = on(&replicas, |it| it.retry(retry));
        mock.on_post("https://a.test/v1/orders").reply(MockReply::refused());
        mock.on_post("https://b.test/api/orders").reply(redirect(303, "orders/7"));
        mock.on_get("https://b.test/api/orders/7").reply_sequence([503, 200]);
        api.post("/orders").await.unwrap();
        assert_eq!(urls(&mock)[2..], ["https://b.test/api/orders/7"; 2]);
    }
}

#[tokio::test]
async fn a_redirected_post_to_the_base_url_itself_is_not_sent_again() {
    let (api, mock) = on(&Replicas::in_order([A, C]), |it| it.retry(Retry::new(1)));
    mock.on_post("*").reply(redirect(303, "/done"));
    mock.on_get("/done").reply_sequence([503, 200]);
    api.post("").await.unwrap();
    assert_eq!(urls(&mock), [A, "https://a.test/done", "https://a.test/done"]);
}

#[tokio::test]
async fn the_next_page_avoids_a_replica_that_has_been_removed() {
    let replicas = Replicas::in_order([A, B]);
    let (api, mock) = on(&replicas, |it| it.bearer_auth("t"));
    replicas.replace([B]).unwrap();
    mock.on_get("https://b.test/api/x")
        .reply(MockReply::new(200).header("link", "<?p=2>; rel=next"));
    let mut pages = api.get("/x").pages();
    pages.next().await.unwrap().unwrap();
    replicas.replace([C]).unwrap();
    let second = pages.next().await.unwrap().unwrap();
    assert_eq!(second.url(), "https://c.test/x?p=2");
    assert_eq!(second.request().headers()["authorization"], "Bearer t");
}

#[tokio::test]
async fn a_failing_replica_is_ejected_for_a_growing_time() {
    let cut = MockReply::new(200).body("a").cut();
    let slow_body = MockReply::new(200).chunks(["a", "b"], ms(60_000));
    for failure in [500.into(), MockReply::refused(), MockReply::hang(), cut, slow_body] {
        let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.timeout(ms(1000)));
        mock.on_get("https://a.test/v1/x").reply(failure);
        let tries_a = async || {
            let before = hosts(&mock).matches('a').count();
            let _ = api.get("/x").await;
            hosts(&mock).matches('a').count() > before
        };
        for _ in 0..5 {
            assert!(tries_a().await);
        }
        for seconds in [5, 10, 20, 40, 80, 160, 300, 300] {
            mock.clock().advance(ms(seconds * 1000 - 1));
            assert!(!tries_a().await, "{seconds}");
            mock.clock().advance(ms(1));
            assert!(tries_a().await, "{seconds}");
        }
        mock.on_get("https://a.test/v1/x").reply(200);
        mock.clock().advance(ms(300_000));
        assert!(tries_a().await && tries_a().await);
    }
}

#[tokio::test]
async fn when_all_are_ejected_calls_still_try_them() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it);
    mock.on_get("*").reply(MockReply::refused());
    for _ in 0..6 {
        assert_fails(api.get("/x").await, "ECONNREFUSED", "");
    }
    mock.on_get("https://b.test/api/x").reply(200);
    for _ in 0..2 {
        api.get("/x").await.unwrap();
    }
    assert_eq!(hosts(&mock), "ab".repeat(7) + "b");
}

#[tokio::test]
async fn queued_calls_avoid_a_replica_that_is_ejected_meanwhile() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.rate_limit(1, ms(10)));
    mock.on_post("https://a.test/v1/x").reply(503);
    let outcomes = join_all((0..100).map(|_| api.post("/x").send())).await;
    assert_eq!(outcomes.iter().filter(|it| it.is_err()).count(), 5);
    assert_eq!(hosts(&mock), "a".repeat(5) + &"b".repeat(95));
}

#[tokio::test]
async fn a_replica_whose_circuit_is_open_is_passed_over() {
    let breaker = CircuitBreaker::new(1, ms(60_000));
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.circuit_breaker(breaker));
    mock.on_post("*").reply_sequence([503, 200, 503]);
    let mut codes = Vec::new();
    for _ in 0..4 {
        codes.push(api.post("/x").await.map_or_else(|error| error.code(), |_| "ok"));
    }
    assert_eq!(codes, ["ERR_BAD_RESPONSE", "ok", "ERR_BAD_RESPONSE", "ERR_CIRCUIT_OPEN"]);
    assert_eq!(hosts(&mock), "abb");
}

#[tokio::test]
async fn balanced_spreads_calls_evenly() {
    let (api, mock) = on(&Replicas::balanced([A, B, C]), |it| it);
    for _ in 0..30 {
        api.get("/x").await.unwrap();
    }
    assert_eq!(['a', 'b', 'c'].map(|host| hosts(&mock).matches(host).count()), [10; 3]);
}

#[tokio::test]
async fn balanced_sends_fewer_to_a_slow_replica_until_it_recovers() {
    let (api, mock) = on(&Replicas::balanced([A, B]), |it| it);
    let share_of_a = async |delay| {
        mock.on_get("https://a.test/v1/x").reply(MockReply::new(200).delay(delay));
        mock.on_get("https://b.test/api/x").reply(MockReply::new(200).delay(ms(10)));
        for _ in 0..400 {
            api.get("/x").await.unwrap();
        }
        hosts(&mock).chars().rev().take(100).filter(|&host| host == 'a').count()
    };
    assert_eq!(share_of_a(ms(90)).await, 10);
    assert_eq!(share_of_a(ms(10)).await, 50);
}

#[tokio::test]
async fn a_retry_uses_the_new_set_and_a_replica_that_stays_keeps_its_health() {
    let replicas = Replicas::in_order([A, B]);
    let (api, mock) = on(&replicas, |it| it);
    mock.on_get("https://a.test/v1/x").reply(MockReply::refused());
    for _ in 0..5 {
        api.get("/x").await.unwrap();
    }
    mock.on_get("https://b.test/api/x").reply(503);
    let retry = Retry::new(1).on_retry(move |_, _| replicas.replace([A, C]).unwrap());
    assert_eq!(api.get("/x").retry(retry).await.unwrap().url(), "https://c.test/x");
    assert_eq!(hosts(&mock), "ab".repeat(5) + "bc");
}

#[tokio::test]
async fn an_absolute_url_or_a_later_base_url_is_used_as_written() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it);
    mock.on_get("*").reply(MockReply::refused());
    let child = api.create().base_url(A).build().unwrap();
    for call in [api.get("https://a.test/v1/x"), api.get("/x").base_url(A), child.get("/x")] {
        assert_fails(call.await, "ECONNREFUSED", "");
    }
    assert_eq!(hosts(&mock), "aaa");
    assert!(api.defaults().get_replicas().is_some() && child.defaults().get_replicas().is_none());
}

#[tokio::test]
async fn the_next_page_keeps_its_token_and_moves_on_from_a_replica_that_has_gone() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it.bearer_auth("t"));
    let first = MockReply::new(200).header("link", "<https://a.test/v1/x?page=2>; rel=next");
    mock.on_get("https://a.test/v1/x").reply_sequence([first, MockReply::refused()]);
    let mut pages = api.get("/x").pages();
    pages.next().await.unwrap().unwrap();
    let second = pages.next().await.unwrap().unwrap();
    assert_eq!(second.url(), "https://b.test/api/x?page=2");
    assert_eq!(second.request().headers()["authorization"], "Bearer t");
}

#[test]
fn a_bad_set_is_an_error_that_shows_no_secret() {
    for (urls, words) in [
        (&[][..], "at least one"),
        (&[A, "/v1"], "not a valid URL"),
        (&["b.test:80"], "scheme"),
        (&["https://a.test/v1/eu", A], "below another"),
        (&["https://ada:hunter2@a.test"], "credentials"),
        (&["https://a.test?key=hunter2"], "query"),
    ] {
        let built = axios::builder().replicas(Replicas::balanced(urls)).build();
        let error = assert_fails(built, "ERR_BAD_OPTION_VALUE", words);
        assert!(!format!("{error:?}").contains("hunter2"));

        let good = Replicas::in_order([A]);
        assert_fails(good.replace(urls), "ERR_BAD_OPTION_VALUE", words);
        assert_eq!(format!("{good:?}"), "Replicas([a.test])");
    }
    let config = Config::new().replicas(Replicas::in_order([A]));
    assert_fails(config.to_json(), "ERR_BAD_OPTION_VALUE", "replicas");
}

#[tokio::test]
async fn an_event_stream_reconnects_to_another_replica_only_after_a_failure() {
    let feed = || MockReply::new(200).header("content-type", "text/event-stream");
    for (reply, sent) in [
        (feed().body("da").cut(), "abc"),
        (feed().chunks([": hi\n\n", "data: late\n\n"], ms(5000)), "abc"),
        (MockReply::new(503), "abc"),
        (feed().body(": done\n\n"), "aaaa"),
    ] {
        let (api, mock) = on(&Replicas::in_order([A, B, C]), |it| it.stall_timeout(ms(1000)));
        let healthy = feed().body("data: ok\n\n");
        mock.on_get("https://a.test/v1/x").reply_sequence([
            reply.clone(),
            reply.clone(),
            reply.clone(),
            healthy.clone(),
        ]);
        mock.on_get("https://b.test/api/x").reply(reply);
        mock.on_get("https://c.test/x").reply(healthy);
        let event = api.get("/x").events().reconnect(5).next().await.unwrap().unwrap();
        assert_eq!((event.data(), hosts(&mock).as_str()), ("ok", sent));
    }
}

#[tokio::test]
async fn a_download_leaves_a_replica_only_when_it_makes_no_progress_there() {
    let (api, mock) = on(&Replicas::in_order([A, B]), |it| it);
    let reply = |status, body, length| {
        MockReply::new(status).body(body).header("content-length", length).header("etag", "\"1\"")
    };
    let rest = |body| reply(206, body, 2).header("content-range", "bytes 2-3/4");
    mock.on_get("https://a.test/v1/x").reply_sequence([reply(200, "ab", 4), rest("")]);
    mock.on_get("https://b.test/api/x").reply(rest("cd"));
    let folder = tempfile::tempdir().unwrap();
    api.get("/x").download(folder.path().join("x")).await.unwrap();
    assert_eq!(hosts(&mock), "aab");
    assert_eq!(std::fs::read(folder.path().join("x")).unwrap(), b"abcd");
}

#[tokio::test]
async fn a_balanced_download_stays_on_the_replica_that_delivers() {
    let (api, mock) = on(&Replicas::balanced([A, B, C]), |it| it);
    let reply = |status, body, length| {
        MockReply::new(status).body(body).header("content-length", length).header("etag", "\"1\"")
    };
    let replies = [
        reply(200, "a", 3),
        reply(206, "b", 2).header("content-range", "bytes 1-2/3"),
        reply(206, "c", 1).header("content-range", "bytes 2-2/3"),
    ];
    mock.on_get("*").reply_sequence(replies);
    let folder = tempfile::tempdir().unwrap();
    api.get("/x").download(folder.path().join("x")).await.unwrap();
    assert_eq!(hosts(&mock), hosts(&mock)[..1].repeat(3));
}

#[tokio::test]
async fn an_old_feed_does_not_stick_to_a_new_replica_that_is_broken() {
    let replicas = Replicas::in_order([A, B]);
    let (api, mock) = on(&replicas, |it| it);
    let feed =
        |body| MockReply::new(200).header("content-type", "text/event-stream").body(body).cut();
    mock.on_get("*").reply(feed("data: ok\n\n"));
    mock.on_get("https://c.test/x").reply(feed(""));
    let mut events = api.get("/x").events().reconnect(3);
    for number in 0..100 {
        if number == 90 {
            replicas.replace([A, B, C]).unwrap();
        }
        events.next().await.unwrap().unwrap();
    }
    assert!(hosts(&mock).ends_with("abcabcab"));
}
