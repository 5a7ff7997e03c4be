//! Graceful shutdown of a client and its descendants.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use crate::Client;
use crate::cancel::before;
use crate::client_state::{Finish, Lifecycle, next_order};

/// How long a shutdown waits for cancelled calls to release their connections. The wait needs a limit because
/// a call that is not being polled never releases its connection.
const MAX_UNWIND: Duration = Duration::from_millis(100);
/// How long a token refresh may run past the grace period.
const MAX_OVERTIME: Duration = Duration::from_secs(60);

impl Client {
    /// Shuts the client down gracefully: rejects new calls, waits for running calls, and cancels any that are
    /// still running after `grace`. Returns as soon as no calls remain.
    ///
    /// The shutdown covers clones, child clients, streams, WebSockets and background work, but not the parent
    /// client. Rejected and cancelled calls fail with `ERR_CANCELED`.
    ///
    /// - During the grace period, running calls may still retry, resend and reconnect, and their interceptors
    ///   and layers may make calls. Each page of a paginated list is a separate call, so the shutdown does
    ///   not wait for the next page.
    /// - A token refresh in progress gets up to 60 s more, so that a rotated refresh token is not lost. The
    ///   refresh's own calls are never rejected.
    /// - After the grace period, the shutdown waits up to 100 ms for WebSockets to close and for cancelled
    ///   calls to release their connections. A cancelled call that is not being polled may hold its
    ///   connection until it is dropped.
    /// - Idle connections are closed unless another client uses the same adapter. If a custom adapter wraps
    ///   the adapter that holds the connections, they are closed only when that adapter is dropped.
    /// - If you drop this future during the grace period, the client still rejects new calls, but running
    ///   calls are not cancelled.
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

/// Visits the client and its descendants. `root` is visited first, so that a child created concurrently
/// inherits whatever `visit` changed in `root`.
fn for_each_member(root: &Lifecycle, mut visit: impl FnMut(&Lifecycle)) {
    visit(root);
    for descendant in root.descendants() {
        visit(&descendant);
    }
}

/// Waits until the client and all its descendants are idle. Checks them all again after each wait, since a
/// running call may have started a call on another of them.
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

/// Drives unfinished work, such as a token refresh, to completion. The calls that were driving it may no
/// longer be polled.
async fn finish_work(root: &Lifecycle) {
    let mut unfinished = Vec::new();
    for_each_member(root, |member| unfinished.extend(member.unfinished()));
    join_all(unfinished.into_iter().map(Finish::finish)).await;
}
