//! Pauses a request just before it is sent, so that `share()` can compare it in its final form.

use std::sync::{Arc, Mutex, OnceLock};

use futures_channel::oneshot;

use crate::adapter::Reply;
use crate::extend::{HopLayer, Next, NextHop};
use crate::platform::lock;
use crate::{BoxFuture, Request, Result};

/// A paused request, with the credentials of every layer already added. Dropping this lets it be sent.
pub(super) struct HeldRequest {
    pub(super) request: Request,
    _release: oneshot::Sender<()>,
}

/// A `HopLayer` that can pause a request just before it is sent. Each `close()` pauses one request: the next
/// to arrive.
#[derive(Clone, Default)]
pub(super) struct RequestGate(Arc<Mutex<Option<oneshot::Sender<HeldRequest>>>>);

impl RequestGate {
    /// Returns the call's `RequestGate`, and adds it to the call on first use. The same one is reused if an
    /// outer layer sends the request several times.
    pub(super) fn of(next: Next<'_>) -> &Self {
        next.call().state::<OnceLock<Self>>().get_or_init(|| {
            let gate = Self::default();
            next.add_hop_layer(gate.clone());
            gate
        })
    }

    pub(super) fn close(&self) -> oneshot::Receiver<HeldRequest> {
        let (sender, held) = oneshot::channel();
        *lock(&self.0) = Some(sender);
        held
    }
}

impl HopLayer for RequestGate {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if let Some(later) = next.defer(request) {
            return later;
        }
        let Some(watcher) = lock(&self.0).take() else { return next.run(request) };
        let (_release, released) = oneshot::channel();
        let _ = watcher.send(HeldRequest { request: request.clone(), _release });
        Box::pin(async move {
            let _ = released.await;
            next.run(request).await
        })
    }
}
