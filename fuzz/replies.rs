//! Headers and bodies that the client acts on.

use axios::cache::Cache;
use axios::layer::OAuth2;
use axios::mock::{MockAdapter, MockReply};
use axios::{ClientBuilder, Value};
use futures::executor::block_on;

use crate::answered_with;

fn on(mock: &MockAdapter) -> ClientBuilder {
    axios::builder().adapter(mock.clone()).base_url("https://api.test")
}

/// A link is an absolute URL of HTTP, without credentials.
pub fn link(header: &str) {
    let call = answered_with(MockReply::new(200).header("link", header));
    if let Some(next) = block_on(call.send()).ok().and_then(|response| response.link("next")) {
        assert!(matches!(next.scheme_str(), Some("http" | "https")));
        assert!(!next.authority().unwrap().as_str().contains('@'));
    }
}

/// A server that always challenges gets only a few Digest responses, and never the password.
pub fn digest(challenge: &str) {
    const PASSWORD: &str = "\u{1f511} is not in the input";
    let mock = MockAdapter::new();
    mock.on_get("/").reply(MockReply::new(401).header("www-authenticate", challenge));
    let api = on(&mock).digest_auth("ada", PASSWORD).build().unwrap();
    assert!(block_on(api.get("/").send()).is_err());
    let history = mock.history();
    assert!(history.len() <= 12);
    let mut answers = history.iter().filter_map(|request| request.header("authorization"));
    assert!(challenge.contains(PASSWORD) || !answers.any(|answer| answer.contains(PASSWORD)));
}

/// Whatever the headers say, a 200 has the server's body.
pub fn cache_headers(of_reply: &str, of_request: &str) {
    fn fields(lines: &str) -> impl Iterator<Item = (&str, &str)> {
        let fields = lines.lines().filter_map(|line| line.split_once(':'));
        let changes_body = |name: &str| {
            ["content-length", "-encoding"].iter().any(|end| name.to_lowercase().ends_with(end))
        };
        fields.filter(move |(name, _)| !changes_body(name))
    }
    let reply = fields(of_reply)
        .fold(MockReply::new(200), |reply, (name, value)| reply.header(name, value));
    let mock = MockAdapter::new();
    mock.on_get("/").reply(reply.body("content"));
    let api = on(&mock).hop_layer(Cache::in_memory(1 << 20)).build().unwrap();
    let again =
        fields(of_request).fold(api.get("/"), |call, (name, value)| call.header(name, value));
    for call in [api.get("/"), again] {
        if let Ok(response) = block_on(call.send()) {
            assert!(response.status() != 200 || response.text() == "content");
        }
    }
}

/// A request is sent only with a token that the token endpoint's response contains.
pub fn token(body: &[u8]) {
    let mock = MockAdapter::new();
    mock.on_post("/token").reply((200, body.to_vec()));
    mock.on_get("/").reply(200);
    let auth = OAuth2::client_credentials("https://id.test/token", "app", "secret").build();
    let api = on(&mock).token_refresh(auth).build().unwrap();
    if let Ok(response) = block_on(api.get("/").send())
        && let Ok(json @ Value::Object(_)) = serde_json::from_slice(body)
        && let Some(token) = json["access_token"].as_str()
    {
        assert!(
            response.request().headers()["authorization"]
                .as_bytes()
                .ends_with(token.trim_ascii().as_bytes())
        );
    }
}
