//! The mock's clock on a slow machine.

use axios::Client;
use axios::mock::{MockAdapter, MockReply};
use futures::{join, poll};

use super::rig::{ms, scene};
use crate::world::advance;

fn responding_after(delay: u64) -> (Client, MockAdapter) {
    let mock = MockAdapter::new();
    mock.on_get("/").reply(MockReply::new(200).delay(ms(delay)));
    (axios::builder().adapter(mock.clone()).base_url("https://api.test").build().unwrap(), mock)
}

#[test]
fn a_slow_machine_does_not_bring_on_a_timeout() {
    scene(async || {
        let (api, _mock) = responding_after(5);
        let mut call = api.get("/").timeout(ms(10)).send();
        assert!(poll!(&mut call).is_pending());
        advance(ms(30));
        call.await.unwrap();
    });
}

#[test]
fn a_timeout_waits_for_the_mocks_time_however_slowly_that_moves() {
    scene(async || {
        let (api, mock) = responding_after(30);
        let slow_neighbour = async {
            for _ in 0..28 {
                mock.clock().sleep(ms(1)).await;
                advance(ms(110));
            }
        };
        join!(api.get("/").timeout(ms(40)).send(), slow_neighbour).0.unwrap();
    });
}

#[test]
fn stalls_between_the_clocks_turns_bring_on_no_timeout() {
    scene(async || {
        let (api, _mock) = responding_after(30);
        let stalling = async {
            for _ in 0..6 {
                advance(ms(110));
                smol::future::yield_now().await;
            }
        };
        join!(api.get("/").timeout(ms(40)).send(), stalling).0.unwrap();
    });
}
