use axios::layer::Retry;
use axios::mock::{MockAdapter, MockReply};
use axios::{Body, Error, ErrorKind};

use crate::rig::{Log, assert_fails, mocked_with, ms};

fn retrying(
    retry: Retry,
    replies: impl IntoIterator<Item = MockReply>,
) -> (axios::Client, MockAdapter) {
    let (api, mock) = mocked_with(|it| it.retry(retry));
    mock.on_any("/").reply_sequence(replies);
    (api, mock)
}

#[tokio::test]
async fn waits_double_with_jitter_up_to_a_ceiling() {
    let log = Log::new();
    let write = log.writer();
    let retry = Retry::new(5)
        .delay(ms(1000))
        .max_delay(ms(5000))
        .on_retry(move |attempt, wait| write((attempt.number(), wait)));
    let (api, mock) = retrying(retry, [503.into()]);
    assert_fails(api.get("/").await, "ERR_BAD_RESPONSE", "503");
    let bases = [1000, 2000, 4000, 5000, 5000].map(ms);
    assert!(
        log.read().iter().all(
            |&(n, wait)| (bases[n as usize - 1]..bases[n as usize - 1] * 3 / 2).contains(&wait)
        )
    );
    assert_eq!(
        (log.read().len(), mock.clock().elapsed()),
        (5, log.read().iter().map(|it| it.1).sum())
    );
    assert!(mock.clock().elapsed() > bases.iter().sum::<std::time::Duration>());
}

#[tokio::test]
async fn only_transient_failures_of_safe_requests_are_retried() {
    let statuses = [408, 429, 500, 502, 503, 504].map(|status| ("PUT", status.into(), 2));
    let others = [
        ("GET", 501.into(), 1),
        (
            "GET",
            MockReply::new(503).header("content-length", u64::MAX).chunks(["a", "b"], ms(0)),
            2,
        ),
        ("PATCH", 503.into(), 1),
        ("DELETE", MockReply::network_error(), 2),
        ("GET", MockReply::new(200).body("a").cut(), 2),
        ("POST", MockReply::network_error(), 1),
        ("POST", MockReply::refused(), 2),
        ("POST", MockReply::hang(), 1),
        ("GET", MockReply::hang(), 2),
        ("GET", MockReply::error(Error::new(ErrorKind::Tls, "expired")), 1),
    ];
    for (method, first, attempts) in statuses.into_iter().chain(others) {
        let (api, mock) = retrying(Retry::new(3).attempt_timeout(ms(1000)), [first, 200.into()]);
        let worked = api.get("/").method(method).await.is_ok();
        assert_eq!((mock.history().len(), worked), (attempts, attempts == 2), "{method}");
    }
}

#[tokio::test]
async fn a_stream_that_was_never_read_can_still_be_retried() {
    let stage = crate::servers::stage::Stage::new();
    let (log, url) = (Log::new(), format!("http://127.0.0.1:{}", stage.ports[2]));
    let write = log.writer();
    let retry = Retry::new(2).delay(ms(1)).on_retry(move |attempt, _| write(attempt.number()));
    assert_fails(
        axios::post(url).no_proxy().body(Body::reader(&b"x"[..])).retry(retry).await,
        "ECONNREFUSED",
        "",
    );
    assert_eq!(log.read(), [1, 2]);
}

#[tokio::test]
async fn retry_after_is_honoured_in_both_forms_within_its_limit_and_the_timeout() {
    for (asked, date, timeout, waited) in [
        ("7", None, 0, Some(7)),
        ("60", None, 0, Some(60)),
        ("61", None, 0, None),
        ("99999999999999999999999", None, 0, None),
        ("7", None, 5000, None),
        ("Tue, 01 Jan 2030 00:00:09 GMT", None, 0, Some(9)),
        ("Tue, 01 Jan 2019 00:00:09 GMT", None, 0, Some(0)),
        ("Tue, 01 Jan 2019 00:00:09 GMT", Some("Tue, 01 Jan 2019 00:00:05 GMT"), 0, Some(4)),
    ] {
        let busy =
            date.into_iter().fold(MockReply::new(429).header("retry-after", asked), |it, date| {
                it.header("date", date)
            });
        let (api, mock) = retrying(Retry::new(1), [busy, 200.into()]);
        let status =
            api.get("/").timeout(ms(timeout)).validate_status(|_| true).await.unwrap().status();
        assert_eq!(
            (status == 200, mock.clock().elapsed().as_secs()),
            (waited.is_some(), waited.unwrap_or(0)),
            "{asked}"
        );
    }
}

#[tokio::test]
async fn a_predicate_replaces_the_default_rule() {
    let conflict = Retry::new(1)
        .when(|it| it.is_retryable() || it.outcome().is_ok_and(|it| it.status() == 409));
    let (api, _) = retrying(conflict, [409, 200].map(MockReply::new));
    api.post("/").await.unwrap();
}

#[tokio::test]
async fn a_request_can_opt_out_of_the_clients_retry() {
    let (api, _) = retrying(Retry::new(1), [503, 200].map(MockReply::new));
    assert_fails(api.get("/").retry(None).await, "ERR_BAD_RESPONSE", "503");
}

#[tokio::test]
async fn a_budget_stops_a_storm() {
    let (api, mock) = retrying(Retry::new(3).budget(10, 0.25), [503.into()]);
    for _ in 0..101 {
        api.get("/").await.unwrap_err();
    }
    assert_eq!(mock.history().len(), 101 + 10 + 25);
}

#[tokio::test]
async fn cancelling_a_call_ends_its_wait_to_retry() {
    let (api, mock) = retrying(Retry::new(3).delay(ms(10_000)), [503.into()]);
    assert_fails(api.get("/").signal(mock.clock().sleep(ms(500))).await, "ERR_CANCELED", "");
    assert_eq!(mock.clock().elapsed(), ms(500));
    mock.clock().sleep(ms(60_000)).await;
    assert_eq!((mock.history().len(), api.in_flight()), (1, 0));
}

#[tokio::test]
async fn dropping_a_call_ends_its_wait_to_retry() {
    let (api, mock) = retrying(Retry::new(3).delay(ms(10_000)), [503.into()]);
    assert!(futures::poll!(api.get("/").into_future()).is_pending());
    mock.clock().sleep(ms(60_000)).await;
    assert_eq!((mock.history().len(), api.in_flight()), (1, 0));
}

#[tokio::test]
async fn retry_after_is_read_as_servers_write_it() {
    let huge = "9".repeat(400);
    // An expected wait of 100 ms is the normal backoff, and `None` means that the call is not retried.
    for (value, wait) in [
        ("2.0", Some(2000)),
        ("0.5", Some(500)),
        ("0", Some(0)),
        ("3, 3", Some(3000)),
        ("Tue, 01 Jan 2030 00:00:04 GMT", Some(4000)),
        ("Mon, 01 Jan 2029 00:00:00 GMT", Some(0)),
        ("-5", Some(100)),
        ("inf", Some(100)),
        ("1.2.3", Some(100)),
        ("Fri, 01 Jan 99999 00:00:00 GMT", Some(100)),
        (&huge, None),
    ] {
        let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
        mock.on_get("/")
            .reply_sequence([MockReply::new(429).header("retry-after", value), 200.into()]);
        let _ = api.get("/").await;
        let waited = mock.history().get(1).map(|it| it.at().as_millis() / 100 * 100);
        assert_eq!(waited, wait, "{value}");
    }
}

#[tokio::test]
async fn webdavs_reads_are_retried_and_its_writes_are_not() {
    for (method, requests) in
        [("PROPFIND", 2), ("REPORT", 2), ("SEARCH", 2), ("LOCK", 1), ("MOVE", 1)]
    {
        let (api, mock) = mocked_with(|api| api.retry(Retry::new(1)));
        mock.on_any("/").reply(503);
        api.get("/").method(method).await.unwrap_err();
        assert_eq!(mock.history().len(), requests, "{method}");
    }
}
