use std::io::Read;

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
