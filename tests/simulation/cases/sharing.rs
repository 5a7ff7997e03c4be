//! Calls that wait to share another call's response.

use std::cell::Cell;
use std::future::poll_fn;
use std::rc::Rc;

use axios::ClientBuilder;
use axios::cache::Cache;
use axios::layer::Duplicates;
use futures::future::{join_all, select};
use futures::{FutureExt, poll};

use super::rig::{
    MINUTE, SOON, client_on, ms, response, scene, serve_http, slow_adapter, transport,
};
use crate::world::{self, sleep};

#[test]
fn a_follower_does_not_wait_for_a_leader_that_was_replaced_and_then_dropped() {
    world::run(0, async || {
        let api = axios::builder().adapter(slow_adapter(MINUTE)).duplicates(Duplicates::share());
        let api = api.build().unwrap();
        let [mut leader, mut successor, mut follower] =
            [(); 3].map(|()| api.get("http://a.test").send());
        assert!(poll!(&mut leader).is_pending() && poll!(&mut successor).is_pending());
        assert!(poll!(&mut follower).is_pending());
        select(&mut successor, sleep(SOON)).await;
        assert!(poll!(&mut leader).is_pending() && poll!(&mut follower).is_pending());
        select(&mut follower, sleep(SOON / 4)).await;
        drop(leader);
        follower.await.unwrap();
    });
}

#[test]
fn a_thousand_followers_sleep_while_their_leader_waits_for_the_server() {
    let layers: [fn(ClientBuilder) -> ClientBuilder; 2] =
        [|api| api.duplicates(Duplicates::share()), |api| api.hop_layer(Cache::in_memory(1 << 20))];
    for add_layer in layers {
        scene(async move || {
            let requests = Rc::new(Cell::new(0));
            let counter = requests.clone();
            serve_http(move |_| {
                counter.set(counter.get() + 1);
                let mut fresh = response(200, "first");
                fresh.headers_mut().insert("cache-control", "max-age=600".parse().unwrap());
                sleep(ms(4000)).map(|()| fresh)
            });
            let api = add_layer(client_on(transport()).create()).build().unwrap();
            let polls = Rc::new(Cell::new(0));
            let spawn = |_| {
                let polls = polls.clone();
                let mut call = api.get("/").send();
                world::spawn_with_handle(poll_fn(move |cx| {
                    polls.set(polls.get() + 1);
                    call.poll_unpin(cx)
                }))
            };
            let calls = join_all((0..1001).map(spawn));
            sleep(ms(1010)).await;
            polls.set(0);
            sleep(ms(2000)).await;
            assert_eq!(polls.get(), 0);
            for outcome in calls.await {
                assert_eq!(outcome.unwrap().text(), "first");
            }
            assert_eq!(requests.get(), 1);
        });
    }
}
