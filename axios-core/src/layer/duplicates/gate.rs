//! Seeing a call's request as it would leave, before it does.

use std::sync::{Arc, Mutex, OnceLock};

use futures_channel::oneshot;

use crate::adapter::Reply;
use crate::extend::{HopLayer, Next, NextHop};
use crate::platform::lock;
use crate::{BoxFuture, Request, Result};

/// A request that every layer has signed. It waits until this is dropped.
pub(super) struct Held {
    pub(super) request: Request,
    _release: oneshot::Sender<()>,
}

/// A hop layer that holds one request each time that it is closed.
#[derive(Clone, Default)]
pub(super) struct Gate(Arc<Mutex<Option<oneshot::Sender<Held>>>>);

impl Gate {
    /// The call's one gate, however often a layer further out sends it.
    pub(super) fn of(next: Next<'_>) -> &Self {
        next.call().state::<OnceLock<Self>>().get_or_init(|| {
            let gate = Self::default();
            next.add_hop_layer(gate.clone());
            gate
        })
    }

    pub(super) fn close(&self) -> oneshot::Receiver<Held> {
        let (sender, held) = oneshot::channel();
        *lock(&self.0) = Some(sender);
        held
    }
}

impl HopLayer for Gate {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if let Some(later) = next.defer(request) {
            return later;
        }
        let Some(watcher) = lock(&self.0).take() else { return next.run(request) };
        let (_release, released) = oneshot::channel();
        let _ = watcher.send(Held { request: request.clone(), _release });
        Box::pin(async move {
            let _ = released.await;
            next.run(request).await
        })
    }
}
