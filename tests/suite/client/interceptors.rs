use axios::interceptor::Interceptor;
use axios::mock::MockReply;
use axios::{Body, Config, Error, Response, StatusCode};

use crate::rig::{assert_fails, drive_until, mocked, mocked_with, ms};

fn mark(config: Config, digit: u8) -> Config {
    let url = format!("{}{digit}", config.get_url().unwrap());
    config.url(url)
}

fn append(digit: u8) -> impl Fn(Response) -> axios::Result<Response> {
    move |response| {
        let text = format!("{}{digit}", response.text());
        Ok(response.with_body(text))
    }
}

#[tokio::test]
async fn request_interceptors_run_newest_first() {
    let (api, mock) = mocked();
    mock.on_get("*").reply(200);
    api.interceptors().request().add(|config| Ok(mark(config, 1)));
    api.interceptors().request().add_async(|config| async { Ok(mark(config, 2)) });
    api.interceptors().request().add(|config| Ok(mark(config, 3)));
    assert_eq!(api.get("/").await.unwrap().url().path(), "/321");
}

#[tokio::test]
async fn response_interceptors_run_oldest_first_and_can_be_ejected_or_cleared() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(200);
    let chain = api.interceptors().response();
    let [_, middle, _] = [1, 2, 3].map(|digit| chain.add(append(digit)));
    assert!(chain.eject(middle) && !chain.eject(middle));
    assert_eq!(api.get("/").await.unwrap().text(), "13");
    chain.clear();
    assert_eq!(api.get("/").await.unwrap().text(), "");
}

#[tokio::test]
async fn a_rejected_handler_may_recover_on_either_side() {
    let (api, mock) = mocked();
    mock.on_get("/recovered").reply((404, "0"));
    api.interceptors()
        .request()
        .catch(|error| Ok(error.config().unwrap().clone().url("/recovered")));
    api.interceptors().request().add(|_| Err(Error::custom("no")));
    api.interceptors().response().add(append(1));
    api.interceptors()
        .response()
        .catch(|error| Ok(error.response().unwrap().clone().with_status(StatusCode::OK)));
    api.interceptors().response().add(append(2));
    assert_eq!(api.get("/").await.unwrap().text(), "02");
}

#[tokio::test]
async fn a_pair_does_not_catch_its_own_error_and_the_caller_gets_its_type_back() {
    let (api, mock) = mocked();
    let pair = Interceptor::new()
        .fulfilled(|_| Err(Error::custom(std::fmt::Error)))
        .rejected(|_| Ok(Config::new()));
    api.interceptors().request().add_pair(pair);
    let error = api.get("/x").await.unwrap_err();
    assert!(error.downcast_ref::<std::fmt::Error>().is_some() && mock.history().is_empty());
    assert_eq!((error.code(), error.config().unwrap().get_url()), ("ERR_CUSTOM", Some("/x")));
}

#[tokio::test]
async fn a_config_that_is_sent_again_applies_everything_once() {
    let wrap = |body: Body, _: &mut axios::HeaderMap| {
        Ok([b"<", &**body.as_bytes().unwrap()].concat().into())
    };
    let (api, mock) = mocked_with(|it| {
        it.base_url("https://api.test/v1")
            .param("k", 1)
            .header("x-gone", "1")
            .transform_request(wrap)
    });
    mock.on_post("/a").reply_sequence([401, 200]);
    api.interceptors().request().add(|config| {
        let runs = config.get_custom::<u8>("runs").unwrap_or(0);
        Ok(config.custom("runs", runs + 1))
    });
    let same = api.clone();
    api.interceptors().response().catch_async(move |error| {
        same.update_defaults(Config::new().bearer_auth("new")).unwrap();
        same.request(error.config().unwrap().clone()).into_future()
    });
    let response = api.post("/a").param("p", 2).remove_header("x-gone").body("b").await.unwrap();
    assert_eq!(response.config().get_custom("runs"), Some(2));
    for sent in mock.history() {
        assert_eq!(sent.request().url(), "https://api.test/v1/a?k=1&p=2");
        assert_eq!((sent.header("x-gone"), &*sent.text()), (None, "<b"));
    }
    assert_eq!(mock.history()[1].header("authorization"), Some("Bearer new"));
}

#[tokio::test]
async fn resend_in_an_interceptor_keeps_a_stream_a_stream() {
    let (api, mock) = mocked();
    mock.on_get("/")
        .reply_sequence([MockReply::new(401), MockReply::new(200).chunks(["a", "b"], ms(5))]);
    api.interceptors().response().catch_async(|error| async move { error.resend()?.await });
    assert_eq!(api.get("/").stream().await.unwrap().chunk().await.unwrap().unwrap(), "a");
}

#[test]
fn resending_an_error_without_a_request_returns_that_error() {
    assert_fails(Error::custom("alone").resend(), "ERR_CUSTOM", "alone");
}

#[tokio::test]
async fn a_streams_config_returns_a_buffered_response_once_the_caller_has_it() {
    let (api, mock) = mocked();
    mock.on_get("/").reply_sequence([(500, ""), (200, "whole")]);
    let error = api.get("/").stream().await.unwrap_err();
    assert_eq!(error.resend().unwrap().await.unwrap().text(), "whole");
    let stream = api.get("/").stream().await.unwrap();
    assert_eq!(api.request(stream.config().clone()).await.unwrap().text(), "whole");
}

#[tokio::test]
async fn run_when_reads_custom_values_and_extensions() {
    struct Quiet;
    let (api, mock) = mocked();
    mock.on_get("/").reply(200);
    let loud = |config: &Config| {
        config.get_extension::<Quiet>().is_none() && config.get_custom("quiet") != Some(true)
    };
    api.interceptors().response().add_pair(Interceptor::new().fulfilled(append(1)).run_when(loud));
    let (a, b, c) = axios::all((
        api.get("/"),
        api.get("/").extension(Quiet),
        api.get("/").custom("quiet", true),
    ))
    .await
    .unwrap();
    assert_eq!([a.text(), b.text(), c.text()], ["1", "", ""]);
}

#[tokio::test]
async fn a_call_keeps_the_chain_that_it_began_with() {
    let (api, mock) = mocked();
    mock.clock().pause();
    mock.on_get("/").reply(MockReply::new(200).delay(ms(10)));
    api.interceptors().response().add(append(1));
    let mut call = api.get("/").into_future();
    drive_until(&mut call, || mock.history().len() == 1).await;
    api.interceptors().response().clear();
    api.interceptors().response().add(append(2));
    mock.clock().advance(ms(10));
    assert_eq!(call.await.unwrap().text(), "1");
}

#[tokio::test]
async fn an_interceptors_transforms_run_after_those_in_force() {
    let append = |tail: &'static str| {
        move |body: axios::Bytes, _: &mut axios::HeaderMap| {
            Ok([&body, tail.as_bytes()].concat().into())
        }
    };
    let on_request = move |tail| {
        move |body: axios::Body, headers: &mut axios::HeaderMap| {
            append(tail)(body.as_bytes().unwrap().clone(), headers)
                .map(|it: axios::Bytes| it.into())
        }
    };
    let (api, mock) = crate::rig::mocked_with(|api| {
        api.transform_request(on_request("c")).transform_response(append("C"))
    });
    mock.on_post("/").reply_with(|it| (200, it.text()));
    api.interceptors().request().add(move |config| {
        Ok(config.transform_request(on_request("i")).transform_response(append("I")))
    });
    let first = api.post("/").body("-").await.unwrap();
    assert_eq!(first.text(), "-ciCI");
    assert_eq!(api.request(first.config().clone()).await.unwrap().text(), "-ciCI");
    let own = api.post("/").body("-").transform_request(on_request("r"));
    assert_eq!(own.await.unwrap().text(), "-riCI");
}
