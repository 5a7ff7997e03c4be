use std::io;

use axios::layer::WireLog;
use axios::mock::MockReply;
use axios::{Error, ErrorKind, json};

use crate::rig::{Log, Rig, mocked_with, ms};
use crate::servers::stage::Stage;

#[tokio::test]
async fn a_report_names_the_call_and_each_cause_once() {
    let (api, mock) =
        mocked_with(|builder| builder.base_url("https://u:s3cret@api.test/bot-s3cret?key=s3cret"));
    let reset = io::Error::new(io::ErrorKind::ConnectionReset, "reset");
    mock.on_any("*").reply(422);
    mock.on_get("/reset").reply(MockReply::error(Error::network(reset)));
    mock.on_get("/own")
        .reply(MockReply::error(Error::new(ErrorKind::Io, "outer").with_source("inner")));
    mock.on_post("/away").reply(MockReply::new(303).header("location", "https://cdn.test/s3cret"));
    let refused = "Request failed with status code 422";
    for (call, report) in [
        (
            api.put("users/{id}?k=s3cret").path_param("id", "s3cret"),
            format!("{refused}: in PUT /users/{{id}} on api.test"),
        ),
        (
            api.get("https://api.test/bot-s3cret/next?k=s3cret"),
            format!("{refused}: in GET /next on api.test"),
        ),
        (api.get("http://u:s3cret@b.test:8/x#s3cret"), format!("{refused}: in GET /x on b.test:8")),
        (
            api.post("/away"),
            format!("{refused}: in POST /away on api.test, redirected to cdn.test"),
        ),
        (api.get("/reset"), "Network Error: reset: in GET /reset on api.test".to_owned()),
        (api.get("/own"), "outer: in GET /own on api.test: inner".to_owned()),
        (
            api.get("/x").method("a b"),
            "bad value for method: \"a b\" is not a method: in GET /x on api.test".to_owned(),
        ),
    ] {
        let error = call.await.unwrap_err();
        assert_eq!(
            (error.to_string().as_str(), format!("{error:#}")),
            (error.message(), report.clone())
        );
        assert_eq!(format!("{:#}", anyhow::Error::from(error)), report);
    }
    let error = anyhow::Error::from(api.get("/reset").await.unwrap_err());
    let kind = error.chain().find_map(|cause| cause.downcast_ref()).map(io::Error::kind);
    assert_eq!(kind, Some(io::ErrorKind::ConnectionReset));
}

#[tokio::test]
async fn verbose_errors_show_values_and_the_body_but_no_credentials() {
    let (api, mock) = mocked_with(|builder| builder.verbose_errors(true).basic_auth("u", "s3cret"));
    mock.on_get("/a/{id}").reply((422, "no such\nuser"));
    mock.on_get("/json").reply_json(200, &json!(["seven"]));
    let error = api.get("/a/{id}").path_param("id", 7).param("q", "x").await.unwrap_err();
    for shown in [format!("{error:#}"), format!("{error:?}")] {
        assert!(
            shown.contains("https://api.test/a/7?q=x") && shown.contains(r"no such\nuser"),
            "{shown}"
        );
        assert!(!shown.contains("s3cret") && !shown.contains("Basic"), "{shown}");
    }
    for verbose in [true, false] {
        let call = api.get("/json").verbose_errors(verbose);
        let whole = call.clone().await.unwrap().json::<Vec<u8>>().unwrap_err();
        let line = call.ndjson::<Vec<u8>>().next().await.unwrap_err();
        assert_eq!([whole, line].map(|error| error.message().contains("seven")), [verbose; 2]);
    }
}

#[tokio::test]
async fn the_wire_log_shows_why_a_protocol_changes() {
    let heads = Log::new();
    let write = heads.writer();
    let log = WireLog::new(move |head| write(head.to_owned()));
    let (api, mock) = mocked_with(|builder| builder.hop_layer(log));
    let reply = MockReply::new(200).header("alt-svc", "clear").header("upgrade", "h2c");
    mock.on_get("/").reply(reply.header("sec-websocket-protocol", "s3cret"));
    api.get("/").await.unwrap();
    let shown = heads.read().concat();
    assert!(shown.contains("alt-svc: clear") && shown.contains("upgrade: h2c"), "{shown}");
    assert!(!shown.contains("s3cret"), "{shown}");
}

#[tokio::test]
async fn the_wire_log_shows_each_hop_and_no_secret_unless_asked() {
    let (api, mock) = mocked_with(|builder| {
        builder.remove_header("accept").remove_header("user-agent").decompress(false)
    });
    let moved = MockReply::new(302)
        .header("location", "/b?code=s3cret")
        .header("set-cookie", "s=s3cret; Secure");
    mock.on_get("/a").reply(moved.delay(ms(30)));
    mock.on_get("/b").reply(MockReply::refused());
    let call = api.get("/a?k=s3cret").bearer_auth("s3cret").header("cookie", "a=s3cret; s3cret");
    let logged = async |change: fn(WireLog) -> WireLog| {
        let heads = Log::new();
        let write = heads.writer();
        call.clone()
            .hop_layer(change(WireLog::new(move |head| write(head.to_owned()))))
            .await
            .unwrap_err();
        heads
            .read()
            .join("\n")
            .lines()
            .map(|line| line.split_once("] ").unwrap().1.to_owned())
            .collect::<Vec<_>>()
    };
    let mut lines = logged(|log| log).await;
    lines[1..3].sort();
    assert_eq!(
        lines[..7],
        [
            "> GET https://api.test/a?k=***",
            "> authorization: Bearer ***",
            "> cookie: a=***; ***",
            "< 302 Found, HTTP/1.1, after 30 ms",
            "< location: /b?code=***",
            "< set-cookie: s=***; Secure",
            "> GET https://api.test/b?code=***",
        ]
    );
    assert!(lines[9].starts_with("! connect ECONNREFUSED"));
    assert_eq!(logged(WireLog::with_secrets).await.join("").matches("s3cret").count(), 10);
}

#[tokio::test]
async fn the_mock_times_the_last_exchange_by_its_clock() {
    let (api, mock) = mocked_with(|builder| builder);
    mock.on_get("/a").reply(MockReply::new(302).header("location", "/b").delay(ms(500)));
    mock.on_get("/b").reply(MockReply::new(200).delay(ms(30)).chunks(["a", "b"], ms(20)));
    let response = api.get("/a").await.unwrap();
    assert_eq!(format!("{:?}", response.timings()), r#"{"first_byte": 30ms, "body": 40ms}"#);
    assert_eq!(response.remote_addr(), None);
    assert_eq!(api.get("/b").stream().await.unwrap().timings().body(), None);
}

#[cfg(all(feature = "hyper", feature = "tls"))]
#[tokio::test]
async fn only_the_call_that_waited_for_a_connection_has_its_phases() {
    let authority = crate::servers::certificates::Authority::new("ours");
    let (server, url) = authority.serve("localhost", 2200, false);
    let phases = |response: axios::Response| {
        assert_eq!(
            response.remote_addr().unwrap().to_string(),
            format!("127.0.0.1:{}", server.port)
        );
        let timings = response.timings();
        [
            timings.pool(),
            timings.dns(),
            timings.connect(),
            timings.tls(),
            timings.first_byte(),
            timings.body(),
        ]
        .map(|phase| phase.is_some())
    };
    for builder in [
        transport!(Rig::Hyper, .root_certificates_only(authority.pem())),
        transport!(Rig::Hyper, .root_certificates_only(authority.pem()).http1_only()),
    ] {
        let api = builder.build().unwrap();
        assert_eq!(phases(api.get(&url).await.unwrap()), [true; 6]);
        assert_eq!(phases(api.get(&url).await.unwrap()), [false, false, false, false, true, true]);
    }
}

on_adapters!(a_failure_to_connect_is_told_from_a_later_one);

async fn a_failure_to_connect_is_told_from_a_later_one(rig: Rig) {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!({"close": true})]]);
    let unknown = |_| async { Err::<Vec<std::net::IpAddr>, _>(io::Error::other("no such name")) };
    let api = transport!(rig, .resolver(unknown)).build().unwrap();
    let dead = format!("http://127.0.0.1:{}", stage.ports[2]);
    for (url, is_connect) in [(&*dead, true), ("http://name.test", true), (&stage.url(), false)] {
        let error = api.post(url).await.unwrap_err();
        let report = format!("{:#}", anyhow::Error::from(error.clone()));
        assert_eq!(error.is_connect(), is_connect, "{report}");
        assert!(
            report.matches("no such name").count() <= 1 && report.contains("in POST / on "),
            "{report}"
        );
    }
}
