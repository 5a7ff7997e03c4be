//! Calls to many hosts under a limit of 256 file descriptors, which is the default in a macOS shell.

use std::fs::File;
use std::net::IpAddr;

use axios::Client;
use axios::adapter::HyperAdapter;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::isolated_against;
use crate::rig::{HALF, Rig, ms};
use crate::servers::api::Background;

/// Runs `test` with a client that resolves every name to one server, whose response bodies take 20 ms.
fn with_few_descriptors(test: impl AsyncFnOnce(Client, u16)) {
    let serve = || {
        let background = Background::new();
        let port = background.listen("127.0.0.1:0", async |mut peer| {
            while peer.read(&mut [0; 1024]).await? > 0 {
                peer.write_all(HALF.as_bytes()).await?;
                tokio::time::sleep(ms(20)).await;
                peer.write_all(b"cd").await?;
            }
            std::io::Result::Ok(())
        });
        (background, port)
    };
    isolated_against(256, serve, |port| {
        let loopback = |_| async { Ok(vec![IpAddr::from([127, 0, 0, 1])]) };
        let adapter = HyperAdapter::builder().resolver(loopback).build().unwrap();
        Rig::Hyper
            .block_on(test(axios::builder().adapter(adapter).no_proxy().build().unwrap(), port));
    });
}

async fn call_a_thousand_hosts(api: &Client, port: u16) {
    let calls: Vec<_> = (0..1000).map(|n| api.post(format!("http://h{n}.test:{port}"))).collect();
    assert!(axios::all(calls).await.unwrap().iter().all(|response| response.text() == "abcd"));
}

#[test]
fn calls_to_a_thousand_hosts_wait_for_sockets_and_leave_most_descriptors_free() {
    with_few_descriptors(async |api, port| {
        call_a_thousand_hosts(&api, port).await;
        let files: std::io::Result<Vec<_>> = (0..150).map(|_| File::open("/dev/null")).collect();
        files.unwrap();
    });
}

#[test]
fn they_also_do_when_the_program_holds_most_descriptors() {
    with_few_descriptors(async |api, port| {
        let _files: Vec<_> = (0..200).map(|_| File::open("/dev/null").unwrap()).collect();
        call_a_thousand_hosts(&api, port).await;
    });
}

#[test]
fn a_call_fails_at_once_if_the_program_holds_them_all() {
    with_few_descriptors(async |api, port| {
        // The test harness's timeout opens file descriptors when it is first polled, so let that happen first.
        tokio::task::yield_now().await;
        let _files: Vec<_> = (0..256).filter_map(|_| File::open("/dev/null").ok()).collect();
        let outcome = api.get(format!("http://a.test:{port}")).await;
        crate::rig::assert_fails(outcome, "ERR_NETWORK", "Too many open files");
    });
}

#[test]
fn downloads_from_many_hosts_share_one_limit() {
    with_few_descriptors(async |api, port| {
        let folder = tempfile::tempdir().unwrap();
        let download = |n: usize| {
            api.get(format!("http://h{}.test:{port}", n % 50))
                .download(folder.path().join(n.to_string()))
        };
        let sizes = axios::all((0..1000).map(download).collect::<Vec<_>>()).await;
        assert_eq!(sizes.unwrap(), [4; 1000]);
    });
}
