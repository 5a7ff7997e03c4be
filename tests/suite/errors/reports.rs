use std::io;

use axios::mock::MockReply;
use axios::{Config, Error, ErrorKind, HeaderValue, json};

use crate::rig::{Rig, assert_fails, mocked, mocked_with, ms};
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
}

#[tokio::test]
async fn the_io_error_is_in_a_network_errors_source_chain() {
    let (api, mock) = mocked();
    let reset = io::Error::new(io::ErrorKind::ConnectionReset, "reset");
    mock.on_get("/reset").reply(MockReply::error(Error::network(reset)));
    let error = anyhow::Error::from(api.get("/reset").await.unwrap_err());
    let kind = error.chain().find_map(|cause| cause.downcast_ref()).map(io::Error::kind);
    assert_eq!(kind, Some(io::ErrorKind::ConnectionReset));
}

#[tokio::test]
async fn verbose_errors_show_values_and_the_body_but_no_credentials() {
    let (api, mock) = mocked_with(|builder| builder.verbose_errors(true).basic_auth("u", "s3cret"));
    mock.on_get("/a/{id}").reply((422, "no such\nuser"));
    let error = api.get("/a/{id}").path_param("id", 7).param("q", "x").await.unwrap_err();
    for shown in [format!("{error:#}"), format!("{error:?}")] {
        assert!(
            shown.contains("https://api.test/a/7?q=x") && shown.contains(r"no such\nuser"),
            "{shown}"
        );
        assert!(!shown.contains("s3cret") && !shown.contains("Basic"), "{shown}");
    }
}

#[tokio::test]
async fn a_json_error_shows_the_value_only_with_verbose_errors() {
    let (api, mock) = mocked_with(|builder| builder.verbose_errors(true));
    mock.on_get("/json").reply_json(200, &json!(["seven"]));
    for verbose in [true, false] {
        let call = api.get("/json").verbose_errors(verbose);
        let whole = call.clone().await.unwrap().json::<Vec<u8>>().unwrap_err();
        let line = call.ndjson::<Vec<u8>>().next().await.unwrap_err();
        assert_eq!([whole, line].map(|error| error.message().contains("seven")), [verbose; 2]);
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

#[tokio::test]
async fn an_error_reports_its_kind_and_where_the_request_was_sent() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply_sequence([
        MockReply::refused(),
        MockReply::hang(),
        MockReply::network_error(),
    ]);
    for wanted in [(true, false), (false, true), (false, false)] {
        let error = api.get("/a?k=1").timeout(ms(5)).await.unwrap_err();
        assert_eq!((error.is_connect(), error.is_timeout()), wanted);
        assert_eq!(error.url().unwrap(), "https://api.test/a?k=1");
    }
}

#[tokio::test]
async fn error_for_status_rejects_a_404_but_not_a_302() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply(404);
    let response = api.get("/a").validate_status(|_| true).await.unwrap();
    assert!(response.clone().with_status(axios::StatusCode::FOUND).error_for_status().is_ok());
    assert_eq!(
        assert_fails(response.error_for_status(), "ERR_BAD_REQUEST", "404").status().unwrap(),
        404
    );
}

/// Returns a client whose interceptor parses the custom value `json` as a `u8`, and uses that byte as a header.
fn parsing_client() -> axios::Client {
    let (api, _mock) = mocked();
    api.interceptors().request().add(|config| {
        let number: u8 = serde_json::from_str(&config.get_custom::<String>("json").unwrap())?;
        Ok(config.header("x-a", HeaderValue::from_bytes(&[number])?))
    });
    api
}

#[tokio::test]
async fn a_question_mark_converts_a_serde_json_error() {
    let api = parsing_client();
    let error =
        assert_fails(api.get("/").custom("json", "\"s3cret\"").await, "ERR_CUSTOM", "expected u8");
    assert!(error.downcast_ref::<serde_json::Error>().is_some());
    assert!(!format!("{:?}", anyhow::Error::from(error)).contains("s3cret"));
}

#[tokio::test]
async fn a_question_mark_converts_an_invalid_header_value_error() {
    let api = parsing_client();
    assert_fails(
        api.request(Config::new().custom("json", "0")).await,
        "ERR_CUSTOM",
        "header value",
    );
}
