use std::io::Read;
use std::thread;

use axios::adapter::BlockingAdapter;
use axios::json;

use crate::rig::{HALF, assert_fails, ms, until};
use crate::servers::api::Api;
use crate::servers::stage::Stage;

fn call_and_stream(api: &axios::Client) {
    assert_eq!(api.post("/echo").body("hi").blocking().unwrap().text(), "hi");
    assert_fails(api.get("/hang").timeout(ms(20)).blocking(), "ECONNABORTED", "20ms");
    let mut stream = api.get("/endless").stream().blocking().unwrap();
    assert_eq!(stream.status(), 200);
    assert_eq!(
        std::io::copy(&mut (&mut stream).take(30 << 20), &mut std::io::sink()).unwrap(),
        30 << 20
    );
}

#[test]
fn blocking_calls_work_outside_and_inside_runtimes() {
    let server = Api::plain();
    let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
    call_and_stream(&api);
    super::tokio_runtime().block_on(async {
        api.get("/about").await.unwrap();
        call_and_stream(&api);
    });
    async_std::task::block_on(async { call_and_stream(&api) });
    futures::executor::block_on(async { call_and_stream(&api) });
}

#[test]
fn a_blocking_stream_reports_a_cut_and_closes_when_dropped() {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(HALF), json!({"close": true})], vec![json!(HALF)]]);
    let api = axios::builder().base_url(stage.url()).no_proxy().build().unwrap();
    let cut = api.get("/").stream().blocking().unwrap().read_to_end(&mut Vec::new()).unwrap_err();
    assert_eq!(axios::Error::from(cut).code(), "ERR_NETWORK");
    drop(api.get("/").stream().blocking().unwrap());
    futures::executor::block_on(until(|| stage.still_open() == 0 && api.in_flight() == 0));
}

/// Needs the `hyper` feature, because only a build with tokio can detect that it is inside a tokio runtime.
#[cfg(feature = "hyper")]
#[test]
fn a_call_runs_on_the_callers_thread_unless_that_belongs_to_a_runtime() {
    let server = Api::plain();
    let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
    let threads = crate::rig::Log::new();
    let note = threads.writer();
    api.interceptors().response().add(move |response| {
        note(thread::current().id());
        // This nested `block_on` would panic on a runtime's thread.
        super::tokio_runtime().block_on(async { Ok(response) })
    });
    api.get("/about").blocking().unwrap();
    super::tokio_runtime().block_on(async { api.get("/about").blocking().unwrap() });
    assert_eq!(
        threads.read().iter().map(|id| *id == thread::current().id()).collect::<Vec<_>>(),
        [true, false]
    );
    assert_eq!(server.used_connections(), 1);
}

#[test]
fn a_tokio_task_that_never_yields_can_make_any_number_of_calls() {
    let server = Api::plain();
    let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
    super::tokio_runtime().block_on(async {
        (0..300).for_each(|_| drop(api.get("/about").timeout(ms(60_000)).blocking().unwrap()));
    });
}

#[test]
fn another_thread_cancels_a_call_that_waits_for_its_socket() {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!({"sleepMs": 60_000})]]);
    let (api, source) =
        (axios::builder().no_proxy().build().unwrap(), axios::CancelToken::source());
    let call = api.get(stage.url()).cancel_token(&source.token());
    let caller = thread::spawn(|| call.blocking());
    futures::executor::block_on(until(|| stage.seen().len() == 1));
    source.cancel("enough");
    assert_fails(caller.join().unwrap(), "ERR_CANCELED", "enough");
}

#[test]
fn many_threads_share_few_connections_and_get_their_own_responses() {
    let server = Api::plain();
    let adapter =
        BlockingAdapter::builder().proxy_env([]).max_connections_per_host(8).build().unwrap();
    let api = axios::ClientBuilder::new(adapter)
        .base_url(server.url())
        .timeout(ms(60_000))
        .build()
        .unwrap();
    let echo =
        |text: String| assert_eq!(api.post("/echo").body(&*text).blocking().unwrap().text(), text);
    thread::scope(|scope| {
        for caller in 0..40 {
            scope.spawn(move || (0..50).for_each(|call| echo(format!("{caller} {call}"))));
        }
    });
    assert!(server.used_connections() <= 16, "{}", server.used_connections());
}

#[test]
fn calls_nest_and_streams_move_between_threads_and_executors() {
    let server = Api::plain();
    let adapter = BlockingAdapter::builder().proxy_env([]).build().unwrap();
    let api = axios::ClientBuilder::new(adapter)
        .base_url(server.url())
        .timeout(ms(60_000))
        .build()
        .unwrap();
    let inner = api.create().build().unwrap();
    api.interceptors().request().add(move |config| inner.get("/about").blocking().map(|_| config));
    let mut stream = api.get("/endless").stream().blocking().unwrap().take(1 << 20);
    assert_eq!(
        thread::spawn(move || stream.read_to_end(&mut Vec::new())).join().unwrap().unwrap(),
        1 << 20
    );
    let awaited =
        super::tokio_runtime().block_on(api.post("/echo").body(vec![7; 8 << 20]).into_future());
    assert_eq!(awaited.unwrap().bytes().len(), 8 << 20);
}

#[cfg(feature = "hyper")]
#[tokio::test]
async fn in_spawn_blocking_a_stream_is_read_on_the_callers_thread() {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(HALF), json!({"sleepMs": 50}), json!("cd")]]);
    let (api, threads) = (axios::builder().no_proxy().build().unwrap(), crate::rig::Log::new());
    let note = threads.writer();
    let call = api.get(stage.url()).on_download_progress(move |_| note(thread::current().id()));
    let reader = tokio::task::spawn_blocking(|| {
        assert_eq!(std::io::read_to_string(call.stream().blocking().unwrap()).unwrap(), "abcd");
        thread::current().id()
    });
    let reader = reader.await.unwrap();
    assert!(!threads.read().is_empty() && threads.read().iter().all(|id| *id == reader));
}

#[cfg(feature = "hyper")]
#[test]
fn a_call_needs_nothing_of_a_runtime_that_is_entered_and_not_driven() {
    let (server, idle) = (Api::plain(), super::tokio_runtime());
    let resolve = async |_| {
        tokio::time::sleep(ms(1)).await;
        Ok(vec![[127, 0, 0, 1].into()])
    };
    let api = transport!(crate::rig::Rig::Hyper, .resolver(resolve));
    let _entered = idle.enter();
    call_and_stream(&api.base_url(format!("http://api.test:{}", server.port)).build().unwrap());
}

#[test]
fn a_call_can_be_awaited_on_any_executor_inside_a_blocking_call() {
    let server = Api::plain();
    let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
    let inner = api.create().build().unwrap();
    api.interceptors().request().add(move |config| {
        let call = || inner.post("/echo").body(vec![0; 1 << 20]).send();
        super::tokio_runtime().block_on(call())?;
        futures::executor::block_on(call())?;
        smol::block_on(call())?;
        async_std::task::block_on(call())?;
        Ok(config)
    });
    let caller = thread::spawn(move || api.get("/about").blocking());
    futures::executor::block_on(until(|| caller.is_finished()));
    caller.join().unwrap().unwrap();
}
