use std::error::Error as _;

use axios::layer::TokenRefresh;
use axios::mock::MockReply;
use axios::{Config, Multipart, Part, Proxy, json};

use crate::rig::mocked_with;

/// Every secret in this test contains one of these strings. The second is "u:SECRET" in base64.
const MARKS: [&str; 2] = ["SECRET", "dTpTRUNSRVQ"];

#[tokio::test]
async fn no_secret_shows_in_debug_display_serialized_errors_or_traces() {
    #[cfg(feature = "tracing")]
    let (spans, _guard) = crate::layers::traces::capture();
    let refresh = TokenRefresh::new(|_| async { Ok("SECRET".to_owned()) });
    refresh.set_token("SECRET");
    let proxy: Proxy = "http://u:SECRET@proxy.test".parse().unwrap();
    let (api, mock) = mocked_with(|it| {
        it.base_url("https://u:SECRET@api.test/v1?key=SECRET")
            .basic_auth("u", "SECRET")
            .proxy(proxy.clone())
            .token_refresh(refresh.clone())
    });
    let reply = |status| {
        MockReply::new(status).header("set-cookie", "s=SECRET").json(&json!({"n": "SECRET"}))
    };
    mock.on_any("/ok").reply(reply(200));
    mock.on_any("/denied").reply(reply(403));
    mock.on_any("/moved")
        .reply(reply(302).header("location", "ftp://u:SECRET@other.test/?t=SECRET"));
    mock.on_any("/broken").reply(MockReply::network_error());
    mock.on_any("/near?key=other").header("x-api-key", "other").reply(200);

    let form = Multipart::new().part("p", Part::new("SECRET"));
    let mut shown = vec![format!(
        "{api:?} {:?} {proxy:?} {refresh:?} {form:?} {mock:?}",
        api.create().bearer_auth("SECRET")
    )];
    let mut errors = Vec::new();
    for url in [
        "/ok",
        "/denied",
        "/moved",
        "/broken",
        "/near",
        "https://u:SECRET@bad host/",
        "http://u:SEC/SECRET@h/",
    ] {
        let call =
            api.post(format!("{url}?SECRET#SECRET")).param("p", "SECRET").custom("c", "SECRET");
        let call = call.header("x-api-key", "SECRET").header("cookie", "s=SECRET").json(&"SECRET");
        shown.push(format!("{call:?}"));
        match call.clone().await {
            Ok(response) => {
                let stream = call.stream().await.unwrap();
                shown.push(format!(
                    "{response:?} {:?} {:?} {stream:?}",
                    response.request(),
                    response.config().get_params()
                ));
                errors.extend(response.json::<std::collections::HashMap<String, u8>>().err());
            }
            Err(error) => errors.push(error),
        }
    }
    errors.extend(api.get("/").header("x-key", "SECRET\n").await.err());
    errors.extend(api.get("/").header("Authorization: SECRET", "").await.err());
    errors.extend(api.get("/").proxy("u:SECRET@:bad").await.err());
    errors.extend(Config::from_json(r#"{"auth": "u:SECRET"}"#).err());
    assert_eq!(errors.len(), 11);
    for error in errors {
        shown.push(format!(
            "{error} {error:?} {} {:?} {:?}",
            json!(error),
            error.response(),
            error.config()
        ));
        shown.extend(
            std::iter::successors(error.source(), |&it| it.source())
                .map(|it| format!("{it} {it:?}")),
        );
    }
    shown.push(format!("{:?} {:?}", mock.history(), mock.verify()));
    #[cfg(feature = "tracing")]
    shown.push(Some(json!(spans()).to_string()).filter(|it| it.contains("url.full")).unwrap());
    for text in shown {
        assert!(!MARKS.iter().any(|mark| text.contains(mark)), "{text}");
    }
}

#[test]
fn a_query_that_is_a_bare_token_is_hidden() {
    for query in ["s3cret", "s3cret=", "s3cret==", "a=1&s3cret"] {
        let config = Config::new().url(format!("https://api.test/?{query}")).param("s3cret", "");
        assert!(!format!("{config:?}").contains("s3cret"), "{config:?}");
    }
}
