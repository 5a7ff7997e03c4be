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
async fn a_files_type_goes_by_its_name() {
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
