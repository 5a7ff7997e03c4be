//! The cache stores a response as modified by the hop layers between the cache and the adapter.

use axios::adapter::Reply;
use axios::layer::{HopLayer, NextHop};
use axios::{BoxFuture, Request};

use super::*;
use crate::rig::*;

/// A hop layer that fetches a key, signs the request with it, and changes the response's lifetime and body.
struct Rewrite(&'static str);

impl HopLayer for Rewrite {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        Box::pin(async move {
            let mut for_key = request.clone();
            for_key.set_url("/key")?;
            let key = next.run(&for_key).await?.into_body().concat().await?;
            let mut signed = request.clone();
            signed.headers_mut().insert("x-api-key", key[..].try_into().unwrap());

            let (mut head, body) = next.run(&signed).await?.into_parts();
            head.headers.insert("cache-control", self.0.parse().unwrap());
            head.headers.remove("content-length");
            Ok(Reply::from_parts(head, [&body.concat().await?[..], b"!"].concat().into()))
        })
    }
}

#[tokio::test]
async fn a_later_layers_changes_are_stored_and_made_once() {
    for (servers, layers, wanted) in [
        ("no-store", "max-age=60", ["Miss a!", "Hit a!", "Revalidated a!", "Hit a!"]),
        (
            "no-store",
            "max-age=60, stale-while-revalidate=9",
            ["Miss a!", "Hit a!", "Stale a!", "Hit a!"],
        ),
        ("max-age=60", "no-store", ["Miss a!"; 4]),
    ] {
        let (api, mock) =
            mocked_with(|api| api.hop_layer(Cache::in_memory(1 << 20)).hop_layer(Rewrite(layers)));
        mock.on_get("/key").reply(fresh("k"));
        mock.on_get("/x").reply(reply(servers, "a").header("etag", "\"1\""));
        mock.on_get("/x").header("if-none-match", "\"1\"").reply(304);
        let mut seen = Vec::new();
        for pause in [0, 0, 61_000, 100] {
            mock.clock().sleep(ms(pause)).await;
            seen.push(ask(api.get("/x")).await);
        }
        assert_eq!(seen, wanted);
    }
}

#[tokio::test]
async fn two_caches_stand_one_behind_the_other() {
    let (near, far) = (Cache::in_memory(1 << 20), Cache::in_memory(1 << 20));
    let (api, mock) = mocked_with(|api| api.hop_layer(near.clone()).hop_layer(far.clone()));
    mock.on_get("/x").reply(fresh("a"));
    for emptied in [&near, &far, &near] {
        assert_eq!(api.get("/x").await.unwrap().text(), "a");
        emptied.clear().await.unwrap();
    }
    assert_eq!(mock.history().len(), 1);
}
