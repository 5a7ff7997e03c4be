//! Request coalescing, in every layer that does it: a waiting call (a follower) can still finish
//! when the call that it waits for (the leader) does not.

use std::pin::pin;

use axios::layer::Duplicates;
use axios::mock::{MockAdapter, MockReply};
use axios::{Client, ClientBuilder};
use futures::FutureExt;
use futures::future::{join, join_all};

use crate::rig::*;

fn sharing(first: MockReply) -> Vec<(Client, MockAdapter)> {
    let ways: Vec<fn(ClientBuilder) -> ClientBuilder> = vec![
        |api| api.duplicates(Duplicates::share()),
        #[cfg(feature = "cache")]
        |api| api.hop_layer(axios::cache::Cache::in_memory(1 << 20)),
    ];
    let fresh = |reply: MockReply| reply.header("cache-control", "max-age=600");
    let mut clients = Vec::new();
    for way in ways {
        let (api, mock) = mocked_with(way);
        mock.on_get("*").reply_sequence([fresh(first.clone()), fresh((200, "second").into())]);
        clients.push((api, mock));
    }
    clients
}

#[tokio::test]
async fn a_follower_takes_over_from_a_leader_that_is_abandoned_before_or_after_it_joins() {
    for left_at in [0, 500] {
        for (api, mock) in sharing(MockReply::new(200).body("first").delay(ms(1000))) {
            let mut leader = api.get("/").send();
            assert!((&mut leader).now_or_never().is_none());
            let leaving = async {
                futures::future::select(pin!(mock.clock().sleep(ms(left_at))), &mut leader).await;
            };
            // The follower runs in its own task, so only a notification from the leader can wake it.
            let follower = tokio::spawn(api.get("/").send());
            join(leaving, mock.clock().sleep(ms(2000))).await;
            assert_eq!(follower.await.unwrap().unwrap().text(), "second");
            assert_eq!(leader.await.unwrap().text(), "first");
        }
    }
}

#[tokio::test]
async fn a_follower_does_not_hang_behind_a_queued_leader_that_is_not_polled() {
    for (api, mock) in sharing(200.into()) {
        let api = api.create().rate_limit(1, ms(1000)).build().unwrap();
        api.get("/other").await.unwrap();
        let mut leader = api.get("/").send();
        assert!((&mut leader).now_or_never().is_none());
        api.get("/").timeout(ms(500)).await.unwrap();
        assert_eq!(mock.history().len(), 2);
    }
}

#[tokio::test]
async fn a_follower_keeps_its_own_timeout_and_cancellation() {
    for (api, mock) in sharing(MockReply::new(200).body("first").delay(ms(1000))) {
        let cancelled = api.get("/").signal(mock.clock().sleep(ms(100)));
        let calls = [api.get("/"), cancelled, api.get("/").timeout(ms(200))];
        let ended = calls.map(|call| call.send().map(|it| (it, mock.clock().elapsed())));
        let ended = join_all(ended).await;
        assert_eq!(ended[0].0.as_ref().unwrap().text(), "first");
        assert!(ended[1].0.as_ref().unwrap_err().is_cancel());
        assert!(ended[1].1 == ms(100) && ended[2].1 <= ms(200));
    }
}
