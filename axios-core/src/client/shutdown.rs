//! Ending a client and its descendants in good order.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use crate::Client;
use crate::cancel::before;
use crate::client_state::{Finish, Lifecycle, next_order};

/// How long cancelled calls have to release their connections. A call that is not polled never does.
const MAX_UNWIND: Duration = Duration::from_millis(100);
/// How long a token refresh may run past the grace period.
const MAX_OVERTIME: Duration = Duration::from_secs(60);

impl Client {
    /// Rejects new calls, lets running ones finish, and cancels those that outlast `grace`. It returns as
    /// soon as none is left, and closes the idle connections unless another client uses the adapter.
    ///
    /// It covers child clients, streams, WebSockets and background work, but not a parent. Rejected and
    /// cancelled calls fail with `ERR_CANCELED`. A token refresh that has begun gets up to 60 s more, so
    /// that a rotated refresh token is not lost.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) {
    /// api.shutdown(std::time::Duration::from_secs(10)).await;
    /// assert!(api.get("/users").await.unwrap_err().is_cancel());
    /// # }
    /// ```
    #[doc(alias = "close", alias = "drain")]
    pub async fn shutdown(&self, grace: Duration) {
        let root = &self.shared.lifecycle;
        let adapter = self.state().defaults.options.adapter.value().cloned();
        let alarm = |limit| adapter.as_ref().map(|clock| clock.alarm(limit));

        let order = next_order();
        for_each_member(root, |member| member.close(order));
        if !grace.is_zero() {
            before(alarm(grace), pin!(until_idle(root))).await;
        }

        for_each_member(root, Lifecycle::stop);
        before(alarm(MAX_UNWIND), pin!(until_idle(root))).await;
        before(alarm(MAX_OVERTIME), pin!(finish_work(root))).await;

        for_each_member(root, |member| {
            if let Some(client) = member.client.upgrade() {
                client.leave_pools();
            }
        });
    }
}

/// The root comes first, so a child that is created meanwhile inherits the change.
fn for_each_member(root: &Lifecycle, mut visit: impl FnMut(&Lifecycle)) {
    visit(root);
    for descendant in root.descendants() {
        visit(&descendant);
    }
}

/// Looks again after each wait, since a running call may have made a call on another member.
async fn until_idle(root: &Arc<Lifecycle>) {
    loop {
        let mut busy = root.descendants();
        busy.push(root.clone());
        busy.retain(|member| !member.is_idle());
        if busy.is_empty() {
            return;
        }
        for member in busy {
            member.until_idle().await;
        }
    }
}

/// Polls the work itself, since the calls that waited for it may no longer be polled.
async fn finish_work(root: &Lifecycle) {
    let mut unfinished = Vec::new();
    for_each_member(root, |member| unfinished.extend(member.unfinished()));
    join_all(unfinished.into_iter().map(Finish::finish)).await;
}
