//! The cost of a call, measured in counts that do not depend on timing.

use std::io::{Read, Write};

use axios::mock::MockReply;
use axios::{CancelToken, Multipart};
use futures::StreamExt;

use super::isolated;
use crate::allocations::{made, weigh};
use crate::rig::{Rig, mocked, ms};

/// Starts a server for one connection. It does not allocate while serving, so allocation counts are
/// the client's.
fn frugal_server() -> String {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let reply = "HTTP/1.1 200 OK\r\nServer: test\r\nDate: Tue, 01 Jan 2030 00:00:00 GMT\r\nContent-Type: application/json\r\n\
                     Content-Length: 21\r\nConnection: keep-alive\r\n\r\n{\"id\":7,\"name\":\"Ada\"}";
        let (mut peer, _) = listener.accept().unwrap();
        while peer.read(&mut [0; 1024]).is_ok_and(|count| count > 0) {
            peer.write_all(reply.as_bytes()).unwrap();
        }
    });
    url
}

#[test]
fn a_small_json_get_makes_at_most_twenty_allocations_and_a_token_keeps_nothing() {
    #[derive(serde::Deserialize)]
    struct User {
        id: u32,
        name: String,
    }
    isolated(|| {
        let api = transport!(Rig::Hyper).base_url(frugal_server()).build().unwrap();
        Rig::Hyper.block_on(async {
            api.get("/user").await.unwrap();
            let before = made();
            for _ in 0..1000 {
                let user: User = api.get("/user").await.unwrap().json().unwrap();
                assert!(user.id == 7 && user.name == "Ada");
            }
            let count = made() - before;
            assert!((1000..=20_000).contains(&count), "{count} allocations for 1,000 calls");

            let (token, before) = (CancelToken::source().token(), weigh().0);
            for n in 0..5000 {
                api.get("/user").cancel_token(&token).tag(n.to_string()).stream().await.unwrap();
            }
            assert!(weigh().0 - before < 20_000);
        });
    });
}

#[test]
fn ten_times_the_input_takes_about_ten_times_the_memory() {
    let weight = |kind: &str, n: usize| {
        let ((api, mock), before) = (mocked(), weigh().1);
        let reply = MockReply::new(200).header("content-type", "text/event-stream");
        let pieces = |piece| mock.on_get("/").reply(reply.clone().chunks(vec![piece; n], ms(0)));
        let (names, mut call) = ((0..n).map(|n| format!("n{n}")), api.get("/"));
        pieces(if kind == "events" { "data: x\n\n" } else { "data: x" });
        match kind {
            "params" => call = names.fold(call, |call, name| call.param(name, 1)),
            "headers" => call = names.fold(call, |call, name| call.header(name, 1)),
            "parts" => {
                call = call.body(names.fold(Multipart::new(), |form, name| form.text(name, "x")))
            }
            _ => {}
        }
        match kind {
            "events" | "one line" => assert_eq!(
                Rig::Mock.block_on(call.events().count()),
                if kind == "events" { n } else { 1 }
            ),
            _ => assert_eq!(Rig::Mock.block_on(call.into_future()).unwrap().bytes().len(), 7 * n),
        }
        weigh().1 - before
    };
    isolated(|| {
        for kind in ["params", "headers", "parts", "events", "one line", "chunks"] {
            let (small, large) = (weight(kind, 500), weight(kind, 5000));
            assert!(large < 20 * small, "{kind}: {small} bytes, then {large}");
        }
    });
}
