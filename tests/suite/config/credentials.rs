use axios::adapter::{Adapter, Reply};
use axios::mock::MockAdapter;
use axios::{BoxFuture, Config, ProxyChoice, Request};
use base64::prelude::{BASE64_STANDARD, Engine};

use crate::rig::mocked_with;

/// A mock adapter with its own base URL, like a browser page, so that `//host` resolves.
struct OnPage(MockAdapter);

impl Adapter for OnPage {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        self.0.send(request)
    }

    fn base_url(&self) -> Option<String> {
        Some("http://page.test/".to_owned())
    }
}

fn config(json: &str) -> Config {
    Config::from_json(json.replace('\'', "\"")).unwrap()
}

fn plain(value: &str) -> String {
    match value.strip_prefix("Basic ") {
        Some(encoded) => String::from_utf8(BASE64_STANDARD.decode(encoded).unwrap()).unwrap(),
        None => value.to_owned(),
    }
}

#[tokio::test]
async fn authorization_precedence_is_by_level_and_then_by_kind() {
    let (auth, header) = (
        "{'auth': {'username': 'd', 'password': 'dp'}}",
        "{'headers': {'authorization': 'default'}}",
    );
    for (defaults, request, expected) in [
        (auth, "{}", Some("d:dp")),
        (auth, "{'headers': {'authorization': 'own'}}", Some("own")),
        (auth, "{'headers': {'common': {'authorization': null}}}", None),
        (auth, "{'auth': null}", None),
        (auth, "{'auth': {'username': 'd'}}", Some("d:dp")),
        (auth, "{'auth': {'password': 'new'}}", Some("d:new")),
        (auth, "{'auth': {'username': 'other'}}", Some("other:")),
        (auth, "{'url': 'https://u:p@api.test/'}", Some("u:p")),
        (auth, "{'url': 'https://other.test/'}", None),
        (auth, "{'url': 'http://api.test/'}", None),
        (auth, "{'url': 'https://api.test:444/'}", None),
        (auth, "{'url': 'HTTPS://API.test:443/'}", Some("d:dp")),
        (auth, "{'baseURL': 'https://other.test/'}", None),
        (auth, "{'url': 'https://other.test/', 'auth': {'username': 'd'}}", Some("d:")),
        (header, "{'auth': {'username': 'u'}}", Some("u:")),
        (header, "{'auth': null}", Some("default")),
        (header, "{'headers': null}", None),
        (
            "{'auth': {'username': 'd'}, 'headers': {'authorization': 'beaten'}}",
            "{'auth': null}",
            None,
        ),
        (
            "{'baseURL': 'https://b:bp@api.test', 'headers': {'authorization': 'beaten'}}",
            "{'auth': null}",
            None,
        ),
        ("{'baseURL': 'https://b:bp@api.test'}", "{'auth': null}", None),
        (
            header,
            "{'url': 'https://other.test/', 'headers': {'authorization': 'own'}}",
            Some("own"),
        ),
        ("{'baseURL': 'https://b:bp@api.test'}", "{}", Some("b:bp")),
        (
            "{'baseURL': 'https://b:bp@api.test'}",
            "{'headers': {'authorization': 'own'}}",
            Some("own"),
        ),
    ] {
        let (api, mock) = mocked_with(|it| it.config(config(defaults)));
        mock.on_get("*").reply(200);
        api.request(config(request)).await.unwrap();
        assert_eq!(
            mock.history()[0].header("authorization").map(plain).as_deref(),
            expected,
            "{defaults} {request}"
        );
    }
}

/// Returns each way of setting credentials, with the `Authorization` that it sends on a GET and on a POST.
fn kinds(name: &str) -> Vec<(Config, [Option<Option<String>>; 2])> {
    let sends = |text: String| Some(Some(text));
    let always = |text: String| [sends(text.clone()), sends(text)];
    vec![
        (Config::new(), [None, None]),
        (Config::new().basic_auth(name, "auth"), always(format!("{name}:auth"))),
        (
            Config::new().base_url(format!("https://{name}:url@api.test")),
            always(format!("{name}:url")),
        ),
        (Config::new().bearer_auth(name), always(format!("Bearer {name}"))),
        (Config::new().header_for("post", "authorization", name), [None, sends(name.into())]),
        (Config::new().remove_header("authorization"), [Some(None), Some(None)]),
    ]
}

#[tokio::test]
async fn the_nearest_level_wins_whatever_kinds_of_credentials_meet() {
    for (parent, by_parent) in kinds("parent") {
        for (child, by_child) in kinds("child") {
            for (request, by_request) in kinds("request") {
                let (api, mock) = mocked_with(|it| it.config(parent.clone()));
                mock.on_any("*").reply(200);
                let api = api.create().config(child.clone()).build().unwrap();
                for (at, method) in ["get", "post"].into_iter().enumerate() {
                    api.request(request.clone()).method(method).await.unwrap();
                    let nearest = [&by_request, &by_child, &by_parent].map(|level| &level[at]);
                    assert_eq!(
                        mock.history()[at].header("authorization").map(plain),
                        nearest.into_iter().flatten().next().cloned().flatten(),
                        "{method} {:?}",
                        [&parent, &child, &request].map(Config::to_json)
                    );
                }
            }
        }
    }
}

#[tokio::test]
async fn default_credentials_of_every_kind_are_sent_only_to_their_origin() {
    for (url, is_same_origin) in [
        ("/x", true),
        ("HTTPS://API.test:443/x", true),
        ("https://%61pi.test/x", true),
        ("/\\other.test/x", true),
        ("http://api.test/x", false),
        ("https://api.test:8443/x", false),
        ("https://api.test.other.test/x", false),
        ("https://other.test\\@api.test/x", false),
        ("https://other.test/?https://api.test", false),
        ("//other.test/x", false),
    ] {
        for (defaults, [_, with_post]) in kinds("client") {
            let (api, mock) = mocked_with(|it| it.config(defaults));
            mock.on_any("*").reply(200);
            api.update_defaults(Config::new().adapter(OnPage(mock.clone()))).unwrap();
            api.post(url).await.unwrap();
            // An absolute URL replaces the base URL, including the credentials in the base URL.
            let expected = with_post
                .flatten()
                .filter(|sent| is_same_origin && !(url.contains("://") && sent.ends_with(":url")));
            assert_eq!(mock.history()[0].header("authorization").map(plain), expected, "{url}");
        }
    }
}

#[tokio::test]
async fn default_cookies_and_sensitive_headers_stay_on_their_origin_even_when_sent_again() {
    let (api, mock) = mocked_with(|it| {
        it.header("cookie", "s=1").header("x-key", "k").sensitive_headers(["X-Key"])
    });
    mock.on_get("*").reply(200);
    let at_home = api.get("/").await.unwrap();
    api.request(at_home.config().clone())
        .url("https://other.test")
        .sensitive_headers(["x-other"])
        .await
        .unwrap();
    let history = mock.history();
    let sent: Vec<_> = history.iter().map(|it| (it.header("cookie"), it.header("x-key"))).collect();
    assert_eq!(sent, [(Some("s=1"), Some("k")), (None, None)]);
}

#[tokio::test]
async fn merging_in_an_interceptor_does_not_free_default_credentials_or_host_to_wander() {
    let (api, mock) = mocked_with(|it| it.bearer_auth("t").header("host", "inner"));
    mock.on_get("*").reply(200);
    api.interceptors().request().add(|it| Ok(it.merge(Config::new().url("https://other.test"))));
    let response = api.get("/").await.unwrap();
    assert!(
        ["authorization", "host"]
            .iter()
            .all(|name| !response.request().headers().contains_key(*name))
    );
}

#[tokio::test]
async fn one_calls_sensitive_headers_do_not_mark_the_next_calls() {
    let (api, mock) = mocked_with(|it| it.header("x-k", "k"));
    mock.on_get("/").reply(200);
    api.get("/").sensitive_headers(["x-k"]).await.unwrap();
    assert!(!api.get("/").await.unwrap().request().headers()["x-k"].is_sensitive());
}

#[test]
fn a_proxy_password_is_not_inherited_by_another_host() {
    let merged = |request| {
        let defaults = config(
            "{'proxy': {'host': 'a', 'port': 1, 'auth': {'username': 'u', 'password': 'p'}}}",
        );
        let Some(ProxyChoice::Through(proxy)) = defaults.merge(config(request)).get_proxy() else {
            panic!()
        };
        (proxy.host().to_owned(), proxy.port(), proxy.credentials().is_some())
    };
    assert_eq!(merged("{'proxy': {'port': 2}}"), ("a".to_owned(), 2, true));
    assert_eq!(merged("{'proxy': {'host': 'b'}}"), ("b".to_owned(), 1, false));
}

#[tokio::test]
async fn a_secret_among_the_default_params_stays_on_the_base_urls_origin() {
    let defaults =
        axios::json!({"apiKey": "k", "v": 2, "user": {"password": "p"}, "page_token": "t"});
    let (api, mock) = crate::rig::mocked_with(|api| api.params(&defaults));
    api.update_defaults(Config::new().adapter(OnPage(mock.clone()))).unwrap();
    mock.on_get("*").reply(200);
    for (call, query) in [
        (api.get("https://api.test:443/x"), "apiKey page_token user v"),
        (api.get("https://files.test/x"), "page_token v"),
        (api.get("http://api.test/x"), "page_token v"),
        (api.get("//files.test/x"), "page_token v"),
        (api.get("/x").base_url("https://files.test"), "page_token v"),
        (api.get("https://files.test/x").param("apiKey", "own"), "apiKey page_token v"),
    ] {
        let named = call.get_uri().unwrap();
        let sent = call.await.unwrap().url().query().unwrap().to_owned();
        let names: Vec<_> = sent.split('&').map(|pair| pair.split('=').next().unwrap()).collect();
        assert_eq!(names.join(" "), query);
        assert!(named.ends_with(&sent));
    }
}

#[tokio::test]
async fn a_secret_inside_a_default_list_stays_on_its_origin() {
    let defaults = axios::json!({"users": [{"password": "p"}], "v": [2]});
    let (api, mock) = mocked_with(|api| api.params(&defaults));
    mock.on_get("*").reply(200);
    let response = api.get("https://files.test/x").await.unwrap();
    assert_eq!(response.url().query(), Some("v[]=2"));
}

/// HTTP/2 header compression (HPACK) never indexes a value that is marked as sensitive.
#[tokio::test]
async fn credentials_reach_the_adapter_marked_as_sensitive() {
    let (api, mock) = mocked_with(|api| api.header("authorization", "a").header("x-plain", "b"));
    mock.on_get("*").reply(200);
    let response = api.get("/").header("cookie", "c").await.unwrap();
    let is_marked = |name| response.request().headers()[name].is_sensitive();
    assert_eq!(["authorization", "cookie", "x-plain"].map(is_marked), [true, true, false]);
}
