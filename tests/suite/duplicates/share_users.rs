//! Which calls `Duplicates::share()` treats as identical when other layers are in use.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use axios::adapter::Reply;
use axios::layer::{Duplicates, HopLayer, NextHop, Retry, TokenRefresh};
use axios::mock::MockReply;
use axios::{BoxFuture, Request};
use futures::future::{join, join_all};

use crate::rig::*;

fn greet(it: &axios::mock::MockRequest) -> MockReply {
    match it.header("authorization") {
        Some(who) => MockReply::new(200).body(who.to_owned()),
        None => MockReply::new(401),
    }
    .delay(ms(10))
}

fn signing_in_as(user: &'static str) -> TokenRefresh {
    TokenRefresh::new(move |_| async move { Ok(user.to_owned()) })
}

struct RequestId(AtomicU64);

impl HopLayer for RequestId {
    fn send<'a>(
        &'a self,
        request: &'a Request,
        next: NextHop<'a>,
    ) -> BoxFuture<'a, axios::Result<Reply>> {
        let mut marked = request.clone();
        marked.headers_mut().insert("x-request-id", self.0.fetch_add(1, SeqCst).into());
        Box::pin(async move { next.run(&marked).await })
    }
}

#[tokio::test]
async fn share_keeps_apart_two_users_whose_refreshes_have_no_token_yet() {
    let (api, mock) = mocked_with(|api| api.duplicates(Duplicates::share()));
    mock.on_get("/me").reply_with(greet);
    let ask = async |user| {
        api.get("/me").token_refresh(signing_in_as(user)).await.unwrap().text().to_owned()
    };
    assert_eq!(join_all(["ada", "bob"].map(ask)).await, ["Bearer ada", "Bearer bob"]);
}

#[tokio::test]
async fn an_anonymous_call_never_shares_a_signed_in_response() {
    let (api, mock) =
        mocked_with(|api| api.duplicates(Duplicates::share()).token_refresh(signing_in_as("ada")));
    mock.on_get("/me").reply_with(greet);
    let anonymous = api.get("/me").remove_header("authorization");
    let (_, anonymous) = join(api.get("/me").send(), anonymous.send()).await;
    assert_eq!(anonymous.ok().map(|it| it.text().to_owned()), None);
}

#[tokio::test]
async fn share_works_under_an_outer_retry_of_many_attempts() {
    let retry = Retry::new(100).delay(ms(10)).max_delay(ms(10));
    let (api, mock) = mocked_with(|api| api.layer(retry).duplicates(Duplicates::share()));
    let seen = AtomicU64::new(0);
    mock.on_get("/ready").reply_with(move |_| {
        MockReply::new(if seen.fetch_add(1, SeqCst) < 80 { 503 } else { 200 })
    });
    api.get("/ready").await.unwrap();
}

#[tokio::test]
async fn share_still_shares_beside_a_request_id_hop_layer() {
    let (api, mock) =
        mocked_with(|api| api.duplicates(Duplicates::share()).hop_layer(RequestId(0.into())));
    mock.on_get("/x").reply(MockReply::new(200).delay(ms(10)));
    join_all((0..5).map(|_| api.get("/x").send())).await;
    assert_eq!(mock.history().len(), 1);
}
