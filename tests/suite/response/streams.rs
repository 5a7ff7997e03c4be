use axios::mock::MockReply;

use crate::rig::{assert_fails, mocked, ms};

#[tokio::test]
async fn a_stream_can_be_buffered_after_a_look_at_its_head() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::new(200).chunks(["ab", "cd", "ef"], ms(10)));
    let upper = |body: axios::Bytes, _: &mut axios::HeaderMap| Ok(body.to_ascii_uppercase().into());
    let mut response = api.get("/").transform_response(upper).stream().await.unwrap();
    let _: &dyn Sync = &response;
    response.chunk().await.unwrap();
    assert_eq!(response.buffer().await.unwrap().text(), "CDEF");
    assert_eq!(api.in_flight(), 0);
}

#[tokio::test]
async fn max_content_length_applies_when_a_stream_is_buffered() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::new(200).chunks(["ab", "cd", "ef"], ms(10)));
    let limited = api.get("/").max_content_length(3).stream().await.unwrap();
    assert_fails(limited.buffer().await, "ERR_BAD_RESPONSE", "maxContentLength");
    assert_eq!(api.in_flight(), 0);
}

#[cfg(feature = "tokio-io")]
#[tokio::test]
async fn tokios_readers_work_in_both_directions_and_a_cut_is_an_error() {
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

#[tokio::test]
async fn a_streamed_response_says_so_and_its_config_can_be_sent_either_way() {
    let (api, mock) = mocked();
    mock.on_get("/").reply((200, "x"));
    let config = api.get("/").stream().await.unwrap().config().clone();
    assert!(config.is_stream());
    let buffered = api.request(config).await.unwrap();
    assert_eq!((buffered.text(), buffered.config().is_stream()), ("x", false));
}
