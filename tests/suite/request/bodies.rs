use axios::{Body, Config, Multipart, Part, json};
use futures::stream;
use serde_json::value::RawValue;

use crate::rig::{OK, Rig, assert_fails, mocked};

on_adapters!(all: a_body_that_claims_to_be_empty_is_never_cut_short);

async fn a_body_that_claims_to_be_empty_is_never_cut_short(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK], [OK]]));
    let claiming = |chunk: &'static str| {
        Body::stream(stream::iter([Ok::<_, std::io::Error>(chunk)])).with_length(0)
    };
    assert_fails(api.put("/").body(claiming("data")).await, "ERR_IO", "");
    assert_eq!(stage.seen().len(), 0);
    api.put("/").body(claiming("")).await.unwrap();
    if cfg!(target_os = "linux") {
        api.put("/").body(Body::file("/proc/version")).await.unwrap();
        assert_eq!(stage.seen()[1]["body"], std::fs::read_to_string("/proc/version").unwrap());
    }
}

#[tokio::test]
async fn a_files_content_type_is_inferred_from_its_name() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    for (name, kind) in [
        ("a.DOCX", "application/vnd.openxmlformats-officedocument.wordprocessingml.document"),
        ("a.csv", "text/csv"),
        ("a.tar.gz", "application/gzip"),
        ("a.mp3", "audio/mpeg"),
        ("a.wav", "audio/wav"),
        ("a.xml", "application/xml"),
        ("a.zip", "application/zip"),
        ("csv", "application/octet-stream"),
    ] {
        let form = Multipart::new().part("file", Part::new(vec![1]).file_name(name));
        api.post("/").body(form).await.unwrap();
        assert!(mock.history().pop().unwrap().text().contains(&format!(": {kind}\r\n")), "{name}");
    }
}

#[tokio::test]
async fn a_decimal_keeps_its_digits_in_params_forms_and_data() {
    let (api, mock) = mocked();
    mock.on_post("/").reply(200);
    for (given, sent) in [
        ("12345678901234567.89", "12345678901234567.89"),
        ("-0.1000000000000000000001", "-0.1000000000000000000001"),
        ("1e-400", "1e-400"),
        ("1.50", "1.5"),
    ] {
        let raw = RawValue::from_string(given.to_owned()).unwrap();
        api.post("/").param("a", &raw).form(&[("a", &raw)]).await.unwrap();
        let seen = mock.history().pop().unwrap();
        assert_eq!(
            (seen.request().url().query().unwrap(), &*seen.text()),
            (&*format!("a={sent}"), &*format!("a={sent}"))
        );

        let config =
            Config::from_json(format!(r#"{{"url":"/","method":"post","data":[{given}]}}"#))
                .unwrap();
        api.request(Config::from_json(config.to_json().unwrap()).unwrap()).await.unwrap();
        assert_eq!(mock.history().pop().unwrap().text(), format!("[{sent}]"));
    }
}

fn chunks() -> impl futures::Stream<Item = std::io::Result<&'static str>> {
    stream::iter(["ab", "cd"].map(Ok))
}

#[tokio::test]
async fn a_body_from_a_function_is_made_again_for_a_redirect_and_a_retry() {
    let (api, mock) = mocked();
    mock.on_put("/a").reply(axios::mock::MockReply::new(307).header("location", "/b"));
    mock.on_put("/b").reply_sequence([503, 200]);
    let call = api.put("/a").retry(axios::layer::Retry::new(1));
    call.body(Body::from_fn(chunks).with_length(4)).await.unwrap();
    assert_eq!(mock.history().iter().map(|it| it.text()).collect::<Vec<_>>(), ["abcd"; 4]);

    let failing = Body::from_fn(|| stream::iter([Err::<&str, _>("no rows")]));
    assert_fails(api.put("/b").body(failing).await, "ERR_IO", "no rows");
}

#[tokio::test]
async fn a_prepared_request_has_the_defaults_and_is_not_sent() {
    let (api, mock) = crate::rig::mocked_with(|it| it.bearer_auth("t").param("a", 1));
    let request = api.post("/x").json(&[7]).prepare().unwrap();
    assert_eq!(request.url(), "https://api.test/x?a=1");
    assert_eq!(request.headers()["authorization"], "Bearer t");
    assert_eq!(request.body().as_bytes().unwrap(), "[7]");
    assert_fails(api.get("/").header("a b", 1).prepare(), "ERR_BAD_OPTION_VALUE", "header");
    assert!(mock.history().is_empty());
}

#[cfg(feature = "gzip")]
mod compressed {
    use std::io::{Read, Write};

    use futures::{FutureExt, StreamExt};

    use super::*;

    #[tokio::test]
    async fn each_kind_of_body_arrives_whole_with_its_own_type() {
        let mut file = tempfile::NamedTempFile::with_suffix(".csv").unwrap();
        file.write_all(b"abcd").unwrap();
        for (body, has_length, tries) in [
            (Body::from("abcd"), true, 2),
            (Body::file(file.path()), false, 2),
            (Body::from_fn(chunks).with_length(4), false, 2),
            (Body::stream(chunks()), false, 1),
        ] {
            let (api, mock) = crate::rig::mocked_with(|it| it.compress_body(true));
            mock.on_put("/").reply(503);
            let plain = api.put("/").body(body.clone()).compress_body(false).prepare().unwrap();
            api.put("/").body(body).retry(axios::layer::Retry::new(1)).await.unwrap_err();
            assert_eq!(mock.history().len(), tries);
            for sent in mock.history() {
                let mut text = String::new();
                flate2::read::GzDecoder::new(&sent.bytes()[..]).read_to_string(&mut text).unwrap();
                assert_eq!((&*text, sent.header("content-encoding")), ("abcd", Some("gzip")));
                assert_eq!(sent.header("content-length").is_some(), has_length);
                assert_eq!(plain.headers()["content-type"], sent.header("content-type").unwrap());
            }
        }
    }

    #[tokio::test]
    async fn a_body_is_still_held_to_its_declared_length() {
        let (api, mock) = crate::rig::mocked_with(|it| it.compress_body(true));
        mock.on_put("/").reply(200);
        for (body, words) in [(Body::from("abcd"), "length"), (Body::stream(chunks()), "shorter")] {
            let error = api.put("/").body(body).header("content-length", 10).await.unwrap_err();
            assert!(error.to_string().contains(words), "{error}");
        }
        api.put("/").body(Body::stream(chunks())).header("content-length", 4).await.unwrap();
    }

    #[test]
    fn an_empty_or_encoded_body_is_left_alone() {
        let (api, _mock) = crate::rig::mocked_with(|it| it.compress_body(true));
        assert!(!api.post("/").prepare().unwrap().headers().contains_key("content-encoding"));
        let encoded = api.post("/").body("a").header("content-encoding", "br").prepare().unwrap();
        assert_eq!(encoded.body().as_bytes().unwrap(), "a");
    }

    #[test]
    fn a_stream_that_pauses_is_not_held_back() {
        let live = Body::stream(chunks().chain(stream::pending()));
        let request = mocked().0.post("/").body(live).compress_body(true).prepare().unwrap();
        let mut body = request.body().open();
        let mut decoder = flate2::write::GzDecoder::new(Vec::new());
        while let Some(chunk) = body.chunk().now_or_never() {
            decoder.write_all(&chunk.unwrap().unwrap()).unwrap();
        }
        decoder.flush().unwrap();
        assert_eq!(decoder.get_ref(), b"abcd");
    }
}
