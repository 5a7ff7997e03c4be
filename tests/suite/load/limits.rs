//! Tests each default limit against endless input.

use axios::json;
use axios::mock::MockReply;

use super::isolated;
use crate::properties::bodies::{Tap, encoders};
use crate::rig::{Rig, assert_fails, mocked, ms};

const TOO_LARGE: &str = "maxContentLength size of 268435456 exceeded";

#[test]
fn a_gibibyte_of_zeros_is_rejected_in_each_coding() {
    isolated(|| {
        let tap = Tap::default();
        for (name, mut encoder) in encoders(|| tap.clone()) {
            // After a flush, each further MiB of zeros compresses to the same bytes, so they can
            // simply be repeated.
            let [start, middle] = [(); 2].map(|()| {
                encoder.write_all(&[0; 1 << 20]).and_then(|()| encoder.flush()).unwrap();
                tap.0.take()
            });
            drop(encoder);
            tap.0.take();
            let (api, mock) = mocked();
            mock.on_get("/").reply(
                MockReply::new(200)
                    .header("content-encoding", name)
                    .chunks([start, middle.repeat(1023)], ms(0)),
            );
            assert_fails(
                Rig::Mock.block_on(api.get("/").into_future()),
                "ERR_BAD_RESPONSE",
                TOO_LARGE,
            );
        }
    });
}

#[test]
fn endless_bodies_heads_hints_and_lines_are_rejected() {
    isolated(|| {
        Rig::Hyper.block_on(async {
            let events = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n";
            let (api, _stage) = Rig::Hyper.scripted(json!([
                ["HTTP/1.1 200 OK\r\n\r\n", {"endless": "x"}],
                ["HTTP/1.1 500 No\r\n\r\n", {"endless": "x"}],
                ["HTTP/1.1 200 OK\r\nContent-Length: 999999999999\r\n\r\n"],
                ["HTTP/1.1 200 OK\r\nX: ", {"endless": "x"}],
                [{"endless": "HTTP/1.1 100 Continue\r\n\r\n"}],
                ["HTTP/1.1 200 OK\r\n", {"endless": "X: v\r\n"}],
                [events, {"endless": "x"}],
                [events, {"endless": format!("data: {}\n", "x".repeat(100))}],
                [events, {"endless": "x"}],
            ]));
            assert_fails(api.get("/").await, "ERR_BAD_RESPONSE", TOO_LARGE);
            assert_fails(api.get("/").stream().await, "ERR_BAD_RESPONSE", TOO_LARGE);
            assert_fails(api.get("/").await, "ERR_BAD_RESPONSE", TOO_LARGE);
            for limit in ["max_head_size", "max_head_size", "max_headers"] {
                assert_fails(api.get("/").await, "ERR_NETWORK", limit);
            }
            for _ in 0..2 {
                assert_fails(
                    api.get("/").events().next().await,
                    "ERR_BAD_RESPONSE",
                    "maxEventSize of 16777216",
                );
            }
            assert_fails(
                api.get("/").ndjson::<u8>().next().await,
                "ERR_BAD_RESPONSE",
                "maxEventSize of 16777216",
            );
        });
    });
}
