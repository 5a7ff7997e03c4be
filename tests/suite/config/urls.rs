use std::time::{Duration, UNIX_EPOCH};

use axios::{Config, Indexes, ParamValue, ParamsFormat, json};
use serde::Serialize;

use crate::rig::{assert_fails, mocked, mocked_with};

#[test]
fn each_format_writes_lists_and_maps_its_own_way() {
    let params = json!({"a": [1, null, "x,y"], "o": {"k": "v"}});
    let names =
        |params: &axios::Params| params.iter().map(|(name, _)| format!("{name} #")).collect();
    for (format, query) in [
        (ParamsFormat::classic(), "a[]=1&a[]=x,y&o=%7B%22k%22:%22v%22%7D"),
        (ParamsFormat::nested(Indexes::Numbered), "a%5B0%5D=1&a%5B2%5D=x,y&o%5Bk%5D=v"),
        (ParamsFormat::dotted(Indexes::Repeat), "a=1&a=x,y&o.k=v"),
        (ParamsFormat::comma(), "a=1,x%2Cy&o%5Bk%5D=v"),
        (ParamsFormat::custom(names), "a%20%23o%20%23"),
    ] {
        assert_eq!(
            Config::new().params(&params).params_format(format).get_uri().unwrap(),
            format!("?{query}")
        );
    }
}

#[test]
fn rust_values_keep_their_order_and_read_as_javascript_would_write_them() {
    #[derive(Serialize)]
    enum Sort {
        Newest,
    }
    #[derive(Serialize)]
    struct Query {
        z: Sort,
        skip: Option<u8>,
        since: std::time::SystemTime,
        floats: (f64, f32, f64, f64),
        wide: u128,
    }
    let since = UNIX_EPOCH + Duration::from_millis(1_709_210_096_789);
    let query = Query {
        z: Sort::Newest,
        skip: None,
        since,
        floats: (1.0, 0.1, 1e21, 1e-7),
        wide: u128::MAX,
    };
    assert_eq!(
        Config::new().params(&query).params_format(ParamsFormat::comma()).get_uri().unwrap(),
        format!(
            "?z=Newest&since=2024-02-29T12:34:56.789Z&floats=1,0.1,1e%2B21,1e-7&wide={}",
            u128::MAX
        )
    );
}

fn dotted_uri(config: Config) -> String {
    config.params_format(ParamsFormat::dotted(Indexes::Repeat)).get_uri().unwrap()
}

#[test]
fn hash_tables_are_sorted_at_any_depth() {
    use std::collections::{HashMap, HashSet};

    let names = ["f", "e", "d", "c", "b", "a"];
    let map = || names.into_iter().zip(1..).collect::<HashMap<_, u32>>();
    assert_eq!(dotted_uri(Config::new().params(&map())), "?a=6&b=5&c=4&d=3&e=2&f=1");
    assert_eq!(dotted_uri(Config::new().param("o", map())), "?o.a=6&o.b=5&o.c=4&o.d=3&o.e=2&o.f=1");
    assert_eq!(
        dotted_uri(Config::new().param("s", HashSet::from(names))),
        "?s=a&s=b&s=c&s=d&s=e&s=f"
    );
}

#[test]
fn ordered_maps_and_lists_are_not_sorted() {
    let ordered = [("z", 1), ("a", 2)]
        .map(|(name, value)| (name.into(), ParamValue::Number(value.to_string())));
    assert_eq!(
        dotted_uri(Config::new().param("sort", ParamValue::Map(ordered.into()))),
        "?sort.z=1&sort.a=2"
    );
    assert_eq!(dotted_uri(Config::new().param("s", vec!["z", "a"])), "?s=z&s=a");
}

fn with_default_params() -> axios::Client {
    let (api, _) = mocked_with(|it| {
        it.params(&[("t", 0), ("k", 0), ("t", 0)])
            .param("f", json!({"a": 1, "b": 1}))
            .params_format(ParamsFormat::dotted(Indexes::Repeat))
    });
    api
}

#[test]
fn pairs_repeat_and_together_replace_a_default_and_maps_merge_in_depth() {
    let api = with_default_params();
    let call =
        api.get("/").params(&[("n", 1), ("t", 1), ("t", 2)]).param("f", json!({"a": null, "c": 2}));
    assert_eq!(call.get_uri().unwrap(), "https://api.test/?t=1&t=2&k=0&f.b=1&f.c=2&n=1");
}

#[test]
fn null_params_remove_the_default_params() {
    let api = with_default_params();
    assert_eq!(
        api.request(Config::from_json(r#"{"params": null}"#).unwrap()).get_uri().unwrap(),
        "https://api.test"
    );
}

#[tokio::test]
async fn path_params_stay_inside_their_segment() {
    let (api, mock) = mocked();
    mock.on_get("*").reply(200);
    let response = api
        .get("/u/{id}/v{n}?q={id}")
        .path_param("id", "../é ?#%2e")
        .path_param("n", 2)
        .await
        .unwrap();
    assert_eq!(response.url(), "https://api.test/u/..%2F%C3%A9%20%3F%23%252e/v2?q={id}");
}

#[tokio::test]
async fn a_path_param_that_makes_an_empty_or_dot_segment_is_rejected() {
    let (api, _mock) = mocked();
    for (url, value) in [
        ("/u/{id}", ".."),
        ("/u/{id}", "."),
        ("/u/{id}/x", ""),
        ("/u/.{id}", "."),
        ("/u/%2e{id}", "."),
    ] {
        assert_fails(api.get(url).path_param("id", value).await, "ERR_INVALID_URL", "{id}");
    }
}

#[tokio::test]
async fn a_path_param_without_a_value_is_an_error() {
    let (api, _mock) = mocked();
    assert_fails(
        api.get("/u/{id}").path_param("di", 1).await,
        "ERR_INVALID_URL",
        "no value for the path param {id}",
    );
}

#[tokio::test]
async fn a_bad_url_says_what_is_wrong() {
    let api = axios::builder().build().unwrap();
    for (call, words) in [
        (api.get("/users"), "\"/users\" is a relative URL and the client has no base URL"),
        (api.get("/users").base_url("api.test"), "start the base URL with http://"),
        (api.get("ftp://api.test/"), "only http and https"),
        (api.get("http://"), "empty host"),
        (api.get("http://api.test:99999"), "port"),
        (api.get("http://api.test/").param("q", "x".repeat(70_000)), "too long"),
    ] {
        assert_fails(call.await, "ERR_INVALID_URL", words);
    }
}

#[test]
fn params_may_nest_a_hundred_deep_unless_told_otherwise() {
    let nested =
        |depth| Config::new().param("a", (0..depth).fold(json!(1), |inner, _| json!([inner])));
    assert!(nested(100).get_uri().is_ok() && nested(101).max_params_depth(101).get_uri().is_ok());
    assert_fails(nested(101).get_uri(), "ERR_BAD_OPTION_VALUE", "maxParamsDepth of 100");
    assert_fails(
        nested(300).max_params_depth(300).get_uri(),
        "ERR_BAD_OPTION_VALUE",
        "maxParamsDepth",
    );
}

fn without_absolute_urls() -> axios::Client {
    let mock = axios::mock::MockAdapter::new();
    mock.on_any("*").reply(200);
    axios::builder().adapter(mock).allow_absolute_urls(false).build().unwrap()
}

#[tokio::test]
async fn no_spelling_of_a_host_gets_past_allow_absolute_urls() {
    let api = without_absolute_urls();
    for url in [
        "/\\other.test/x",
        "\\\\other.test/x",
        "/\t/other.test/x",
        "\0//other.test/x",
        "https:other.test/x",
        "https:/other.test/x",
        "ht\ntps://other.test/x",
        "/\\a.invalid/x",
        "/\\user:password@mock.test/x",
    ] {
        assert_fails(api.get(url).await, "ERR_INVALID_URL", "allowAbsoluteUrls");
        assert_fails(api.get(url).get_uri(), "ERR_INVALID_URL", "allowAbsoluteUrls");
        for base in ["/", "https://api.test"] {
            let answered = api.get(url).base_url(base).await.unwrap();
            assert!(matches!(answered.url().host(), Some("mock.test" | "api.test")), "{url:?}");
        }
    }
}

#[tokio::test]
async fn a_relative_url_is_sent_when_absolute_urls_are_not_allowed() {
    let api = without_absolute_urls();
    for url in ["", "x", "/x", "../x", "?next=//other.test", "/a\\\\b"] {
        assert_eq!(api.get(url).await.unwrap().url().host(), Some("mock.test"));
    }
}

#[test]
fn a_path_param_with_slashes_may_end_the_path_in_one() {
    let (api, _) = crate::rig::mocked();
    for (url, key, wanted) in [
        ("/{*key}?a=1", "photos/", Some("https://api.test/photos/?a=1")),
        ("/{*key}/acl", "photos/", None),
        ("/{*key}", "photos//", None),
        ("/{*key}", "../", None),
        ("/{*key}", "/", None),
    ] {
        assert_eq!(
            api.get(url).path_param("key", key).get_uri().ok().as_deref(),
            wanted,
            "{url} {key}"
        );
    }
}

#[test]
fn the_path_of_a_proxys_url_is_ignored() {
    let with_path: axios::Proxy = "http://u:p@proxy.test:3128/proxy?a#b".parse().unwrap();
    assert_eq!(with_path, "http://u:p@proxy.test:3128".parse().unwrap());
}

#[test]
fn query_appends_repeats_names_and_skips_none() {
    let (api, _mock) = mocked_with(|it| it.param("lang", "en"));
    let call = api.get("/?a=0").query(&[("a", 1), ("b", 2), ("a", 3)]).param("c", 4);
    let call = call.query(&[("a", Some("x y")), ("lang", None)]);
    assert_eq!(call.get_uri().unwrap(), "https://api.test/?a=0&lang=en&a=1&b=2&a=3&c=4&a=x+y");
    assert_fails(api.get("/").query(&7).get_uri(), "ERR_BAD_OPTION_VALUE", "params");
}
