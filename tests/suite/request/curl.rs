//! Tests of `to_curl`. `tests/interop` runs the generated commands with real curl.

use axios::{Body, Multipart, Part};

use crate::rig::{assert_fails, mocked};

#[tokio::test]
async fn secrets_are_hidden_and_a_stream_is_rejected() {
    let (api, mock) = mocked();
    mock.on_any("/").reply(200);
    let call = api
        .post("/?k=s3cret")
        .bearer_auth("s3cret")
        .header("x-key", "s3cret")
        .proxy("http://u:s3cret@p.test:8");
    let response = call.form(&[("password", "s3cret")]).await.unwrap();
    let (hidden, shown) =
        (response.request().to_curl().unwrap(), response.request().to_curl_with_secrets().unwrap());
    assert_eq!(
        (
            hidden.matches("***").count(),
            hidden.matches("s3cret").count(),
            shown.matches("s3cret").count()
        ),
        (5, 0, 5)
    );

    let stream = || Body::reader(futures::io::Cursor::new("x"));
    for body in [stream(), Multipart::new().part("a", Part::new(stream())).into()] {
        let response = api.post("/").body(body).await.unwrap();
        assert_fails(response.request().to_curl_with_secrets(), "ERR_NOT_SUPPORT", "stream");
    }
}

#[tokio::test]
async fn a_head_with_a_body_has_no_command() {
    let (api, mock) = mocked();
    mock.on_any("/").reply(200);
    let response = api.head("/").body("x").await.unwrap();
    assert_fails(response.request().to_curl(), "ERR_NOT_SUPPORT", "HEAD with a body");
}
