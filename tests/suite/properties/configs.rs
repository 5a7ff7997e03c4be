use axios::{Config, Indexes, ParamsFormat, Value, json};
use futures::executor::block_on;
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;

use crate::rig::{mocked, mocked_with};

/// Generates configs from a very small set of keys, so that two configs often set the same key.
fn config() -> impl Strategy<Value = Config> {
    let values = || btree_map("[abc]", proptest::option::of(0..9_u8), 0..3);
    let method = proptest::option::of(prop_oneof![Just("get"), Just("post")]);
    (values(), values(), values(), values(), method, proptest::option::of(0..3_u8)).prop_map(
        |(params, direct, common, post, method, timeout)| {
            let mut config = json!({"params": params, "headers": direct, "method": method});
            (config["headers"]["common"], config["headers"]["post"]) = (json!(common), json!(post));
            if let Some(timeout) = timeout {
                config["timeout"] = json!(u32::from(timeout) * 60_000);
            }
            Config::from_json(config.to_string()).unwrap()
        },
    )
}

fn meaning(config: &Config) -> impl PartialEq + std::fmt::Debug + use<> {
    (
        config.get_method().clone(),
        config.get_headers(),
        config.get_uri().unwrap(),
        config.get_timeout(),
    )
}

fn any_json() -> impl Strategy<Value = Value> {
    let stored: Value = serde_json::from_str(include_str!("../../data/config-v1.json")).unwrap();
    let mut keys: Vec<String> = stored.as_object().unwrap().keys().cloned().collect();
    keys.extend(
        ["common", "host", "port", "username", "retries", "delay", "indexes", "é"]
            .map(String::from),
    );
    let leaf = prop_oneof![
        Just(json!(null)),
        any::<bool>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        (-2..9).prop_map(Value::from),
        ".{0,6}".prop_map(Value::from)
    ];
    let inner_keys = keys.clone();
    let value = leaf.prop_recursive(3, 12, 3, move |inner| {
        prop_oneof![
            vec(inner.clone(), 0..3).prop_map(Value::from),
            btree_map(proptest::sample::select(inner_keys.clone()), inner, 0..3)
                .prop_map(|it| json!(it))
        ]
    });
    btree_map(proptest::sample::select(keys), value, 0..3).prop_map(|it| json!(it))
}

properties! {
    #[test]
    fn merging_has_an_identity_and_is_idempotent_and_associative(a in config(), b in config(), c in config()) {
        let merge = |lower: &Config, upper: &Config| lower.clone().merge(upper.clone());
        for same in [merge(&a, &Config::new()), merge(&Config::new(), &a), merge(&a, &a)] {
            prop_assert_eq!(meaning(&same), meaning(&a));
        }
        prop_assert_eq!(meaning(&merge(&merge(&a, &b), &c)), meaning(&merge(&a, &merge(&b, &c))));
    }

    #[test]
    fn a_call_sees_what_merge_returns(defaults in config(), request in config()) {
        let (api, mock) = mocked_with(|it| it.config(defaults));
        mock.on_any("*").reply(200);
        let response = block_on(api.request(request.clone()).into_future()).unwrap();
        let merged = api.defaults().merge(request);
        prop_assert_eq!(meaning(response.config()), meaning(&merged));
        for name in ["a", "b", "c"] {
            prop_assert_eq!(response.request().headers().get(name).cloned(), merged.get_headers().remove(name));
        }
    }

    #[test]
    fn params_and_forms_are_read_back_by_another_parser(pairs in vec(("[^{]{1,5}", ".{0,8}"), 0..6), nested: bool) {
        let (api, mock) = mocked();
        mock.on_post("/").reply(200);
        let format = if nested { ParamsFormat::nested(Indexes::Brackets) } else { ParamsFormat::classic() };
        let response = block_on(api.post("/").params(&pairs).params_format(format).form(&pairs).into_future()).unwrap();
        let url = url::Url::parse(&response.url().to_string()).unwrap();
        prop_assert_eq!(&url.query_pairs().into_owned().collect::<Vec<_>>(), &pairs);
        prop_assert_eq!(url::form_urlencoded::parse(mock.history()[0].bytes()).into_owned().collect::<Vec<_>>(), pairs);
    }

    #[test]
    fn no_path_param_escapes_its_segment(value in "[./\\\\%2eE?#a{}]{0,5}") {
        let (api, mock) = mocked();
        mock.on_get("/a/{id}/b").reply_with(|it| (200, it.path_param("id").unwrap().to_owned()));
        match block_on(api.get("/a/{id}/b").path_param("id", &value).into_future()) {
            Ok(response) => prop_assert_eq!(response.text(), value),
            Err(_) => prop_assert!(["", ".", ".."].contains(&&*value)),
        }
    }

    #[test]
    fn no_relative_url_escapes_the_bases_origin(url in "[/\\\\@:.a \t?#]{0,8}") {
        let (api, mock) = mocked_with(|it| it.allow_absolute_urls(false));
        mock.on_get("*").reply(200);
        match block_on(api.get(url).into_future()) {
            Ok(response) => prop_assert_eq!(response.url().host(), Some("api.test")),
            Err(error) => prop_assert_eq!(error.code(), "ERR_INVALID_URL"),
        }
    }

    #[test]
    fn any_json_returns_an_error_or_a_config_that_can_be_stored(json in any_json()) {
        match Config::from_json(json.to_string()) {
            Ok(config) => {
                let stored = config.to_json().unwrap();
                prop_assert_eq!(Config::from_json(&stored).unwrap().to_json().unwrap(), stored);
            }
            Err(error) => prop_assert_eq!(error.code(), "ERR_BAD_OPTION_VALUE"),
        }
    }
}
