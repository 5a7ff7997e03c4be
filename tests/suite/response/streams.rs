use axios::mock::MockReply;
use axios::{Config, HeaderValue, Value};

use crate::rig::{assert_fails, mocked, mocked_with, ms};

#[tokio::test]
async fn a_param_or_a_header_can_be_repeated() {
    let (api, mock) =
        mocked_with(|builder| builder.param("id", 0).header("x-a", "default").user_agent("me/1"));
    mock.on_any("/").reply(200);
    for (call, query, headers) in [
        (
            api.get("/").append_param("id", 1).param("b", 2).append_param("id", 3),
            "id=1&id=3&b=2",
            vec!["default"],
        ),
        (
            api.get("/").append_param("id", 1).append_param("id", 2).param("id", 3),
            "id=3",
            vec!["default"],
        ),
        (api.get("/").header("x-a", 1).append_header("X-A", 2), "id=0", vec!["1", "2"]),
        (api.get("/").remove_header("x-a").append_header("x-a", 2), "id=0", vec!["2"]),
    ] {
        let response = tokio::spawn(call.send()).await.unwrap().unwrap();
        let sent = response.request().headers();
        assert_eq!(
            (response.url().query(), sent["user-agent"].as_bytes()),
            (Some(query), &b"me/1"[..])
        );
        assert_eq!(sent.get_all("x-a").iter().collect::<Vec<_>>(), headers);
    }
    let text = "text".to_owned();
    for call in [api.post("/").body(b"text"), api.post("/").body(&text)] {
        assert_eq!(call.await.unwrap().request().body().as_bytes().unwrap(), "text");
    }
}

#[tokio::test]
async fn an_error_says_what_kind_it_is_and_where_it_went() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply_sequence([
        MockReply::refused(),
        MockReply::hang(),
        MockReply::network_error(),
        404.into(),
    ]);
    for wanted in [(true, false), (false, true), (false, false)] {
        let error = api.get("/a?k=1").timeout(ms(5)).await.unwrap_err();
        assert_eq!((error.is_connect(), error.is_timeout()), wanted);
        assert_eq!(error.url().unwrap(), "https://api.test/a?k=1");
    }
    let response = api.get("/a").validate_status(|_| true).await.unwrap();
    assert!(response.clone().with_status(axios::StatusCode::FOUND).error_for_status().is_ok());
    assert_eq!(
        assert_fails(response.error_for_status(), "ERR_BAD_REQUEST", "404").status().unwrap(),
        404
    );
}

#[tokio::test]
async fn a_question_mark_takes_errors_of_serde_json_and_http() {
    let (api, _mock) = mocked();
    api.interceptors().request().add(|config| {
        let number: u8 = serde_json::from_str(&config.get_custom::<String>("json").unwrap())?;
        Ok(config.header("x-a", HeaderValue::from_bytes(&[number])?))
    });
    let error =
        assert_fails(api.get("/").custom("json", "\"s3cret\"").await, "ERR_CUSTOM", "expected u8");
    assert!(error.downcast_ref::<serde_json::Error>().is_some());
    assert!(!format!("{:?}", anyhow::Error::from(error)).contains("s3cret"));
    assert_fails(
        api.request(Config::new().custom("json", "0")).await,
        "ERR_CUSTOM",
        "header value",
    );
}

#[tokio::test]
async fn a_stream_can_be_buffered_after_a_look_at_its_head() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::new(200).chunks(["ab", "cd", "ef"], ms(10)));
    let upper = |body: axios::Bytes, _: &mut axios::HeaderMap| Ok(body.to_ascii_uppercase().into());
    let mut response = api.get("/").transform_response(upper).stream().await.unwrap();
    let _: &dyn Sync = &response;
    response.chunk().await.unwrap();
    assert_eq!(response.buffer().await.unwrap().text(), "CDEF");
    let limited = api.get("/").max_content_length(3).stream().await.unwrap();
    assert_fails(limited.buffer().await, "ERR_BAD_RESPONSE", "maxContentLength");
    assert_eq!(api.in_flight(), 0);
}

#[tokio::test]
async fn a_stream_can_become_events_or_lines_and_events_show_their_head() {
    let (api, mock) = mocked();
    let events = |id| {
        MockReply::new(200)
            .header("content-type", "text/event-stream")
            .header("x-id", id)
            .body(format!("id: {id}\ndata: {id}\n\n"))
    };
    mock.on_get("/events").reply_sequence([events(1), events(2), events(3), 500.into()]);
    mock.on_get("/lines").reply((200, "1\n[2]\n"));

    let mut stream = api.get("/events").stream().await.unwrap().events().reconnect(1);
    for id in ["1", "2"] {
        assert_eq!(stream.next().await.unwrap().unwrap().data(), id);
        assert_eq!(stream.response().await.unwrap().header("x-id"), Some(id));
    }
    assert_eq!(mock.history()[1].header("last-event-id"), Some("1"));
    let mut stream = api.get("/events").events();
    assert_eq!(stream.response().await.unwrap().header("x-id"), Some("3"));
    assert_eq!(stream.next().await.unwrap().unwrap().data(), "3");
    let mut stream = api.get("/events").events();
    for _ in 0..2 {
        assert_fails(stream.response().await, "ERR_BAD_RESPONSE", "500");
    }
    let mut lines = api.get("/lines").stream().await.unwrap().ndjson::<Value>();
    assert_eq!(lines.next().await.unwrap().unwrap(), 1);
}

#[cfg(feature = "blocking")]
#[test]
fn events_and_lines_have_blocking_forms() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(
        MockReply::new(200)
            .header("content-type", "text/event-stream")
            .chunks(["data: 1\n\n", "data: 2\n\n"], ms(5)),
    );
    mock.on_get("/lines").reply((200, "1\n2\n"));
    let mut events = api.get("/").events().blocking();
    assert_eq!(events.response().unwrap().status(), 200);
    assert_eq!(events.map(|event| event.unwrap().json().unwrap()).collect::<Vec<u8>>(), [1, 2]);
    assert_eq!(api.get("/lines").ndjson::<u8>().blocking().flatten().collect::<Vec<_>>(), [1, 2]);
    assert_eq!(api.get("/lines").stream().blocking().unwrap().buffer().unwrap().text(), "1\n2\n");
}

#[cfg(feature = "tokio-io")]
#[tokio::test]
async fn tokios_readers_go_both_ways_and_a_cut_is_an_error() {
    use tokio::io::AsyncReadExt;
    let (api, mock) = mocked();
    mock.on_put("/")
        .reply_with(|request| MockReply::new(200).chunks([request.bytes().clone()], ms(1)).cut());
    let mut response = api
        .put("/")
        .body(axios::Body::tokio_reader(tokio::io::repeat(7).take(200_000)))
        .stream()
        .await
        .unwrap();
    let mut read = Vec::new();
    let cut = response.read_to_end(&mut read).await.unwrap_err();
    assert_eq!((read, axios::Error::from(cut).code()), (vec![7; 200_000], "ERR_NETWORK"));
}
