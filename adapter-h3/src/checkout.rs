//! Opens a QUIC stream for a request, on a pooled connection or a new one.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axios_adapter_hyper::__private::{ResendCount, runtime_is_gone};
use axios_core::__private::{Ticket, clock};
use axios_core::{Error, Result};
use futures_util::future::{Either, FutureExt, select, select_all};
use tokio::sync::watch;

use crate::connection::dial::Progress;
use crate::connection::{Connection, Lease};
use crate::send::Call;

/// The most connections to one origin from one runtime. A server limits the streams on each connection, so
/// a call opens another connection rather than wait behind responses that are not being read.
const MAX_CONNECTIONS: usize = 64;
/// A call fails after this many new connections have closed before it could use them.
const MAX_WASTED_CONNECTIONS: u32 = 16;

pub(crate) struct Stream {
    pub(crate) lease: Lease,
    pub(crate) send: quinn::SendStream,
    pub(crate) receive: quinn::RecvStream,
}

impl Call {
    /// Opens a stream for this call. If the call has to wait, sets `waiting_since` unless it is already
    /// set.
    pub(crate) async fn checkout(&self, waiting_since: &mut Option<Instant>) -> Result<Stream> {
        let mut wasted = ResendCount::default();
        loop {
            let connections = self.origin.connections(&self.runtime);
            // Ping a quiet connection before sending a request that may have side effects. If the network
            // path is dead, the ping is lost instead of the request.
            if !self.is_read_only()
                && let Some(quiet) = connections.iter().find(|connection| connection.is_quiet())
            {
                waiting_since.get_or_insert_with(clock::instant);
                quiet.probe(self.shared.settings.head_start).await;
                continue;
            }
            if let Some(stream) = connections.iter().find_map(|it| self.open(it).now_or_never()?) {
                return Ok(stream);
            }
            waiting_since.get_or_insert_with(clock::instant);
            if connections.is_empty() {
                Ticket::of(&self.request).connect_unless_stalled(self.connect()).await??;
                if wasted.add(self.origin.responses.load(Relaxed)) == MAX_WASTED_CONNECTIONS {
                    return Err(Error::network(
                        "the server closes each HTTP/3 connection before it can be used",
                    ));
                }
            } else if let Some(stream) = Box::pin(self.wait_for_capacity(&connections)).await? {
                return Ok(stream);
            }
        }
    }

    /// Opens a stream once `connection` has capacity. Returns `None` if the connection closes first.
    async fn open(&self, connection: &Arc<Connection>) -> Option<Stream> {
        let (lease, send, receive) = Lease::open(connection).await?;
        Some(Stream { lease, send, receive })
    }

    async fn connect(&self) -> Result<()> {
        let Some(mut progress) = self.origin.dial(&self.runtime, 0, self.may_use_tcp) else {
            let is_connected = !self.origin.connections(&self.runtime).is_empty();
            return if is_connected { Ok(()) } else { Err(unavailable()) };
        };
        wait_for(&mut progress, self.may_use_tcp).await
    }

    /// Waits for a free stream on one of the `full` connections, and meanwhile opens another connection if
    /// that is allowed. Returns `None` if the caller should check the origin's connections again.
    async fn wait_for_capacity(&self, full: &[Arc<Connection>]) -> Result<Option<Stream>> {
        let may_grow = full.len() < MAX_CONNECTIONS && full.iter().all(|it| it.has_been_used());
        let free_stream = select_all(full.iter().map(|connection| {
            Box::pin(async move {
                match select(pin!(connection.retired()), pin!(self.open(connection))).await {
                    Either::Left(_) => None,
                    Either::Right((stream, _)) => stream,
                }
            })
        }));
        let another = pin!(async {
            if !may_grow {
                return Err(unavailable());
            }
            match self.origin.dial(&self.runtime, full.len(), self.may_use_tcp) {
                Some(mut progress) => wait_for(&mut progress, self.may_use_tcp).await,
                None if self.origin.connections(&self.runtime).len() > full.len() => Ok(()),
                None => Err(unavailable()),
            }
        });
        match select(free_stream, another).await {
            Either::Left(((stream, ..), _)) => Ok(stream),
            Either::Right((Ok(()), _)) => Ok(None),
            Either::Right((Err(error), _)) if self.may_use_tcp => Err(error),
            Either::Right((Err(_), free_stream)) => Ok(free_stream.await.0),
        }
    }
}

async fn wait_for(progress: &mut watch::Receiver<Progress>, may_use_tcp: bool) -> Result<()> {
    let is_over = |progress: &Progress| match progress {
        Progress::WithinHeadStart => false,
        Progress::PastHeadStart => may_use_tcp,
        Progress::Ended(_) => true,
    };
    match progress.wait_for(is_over).await.as_deref() {
        Ok(Progress::Ended(outcome)) => outcome.clone(),
        Ok(_) => Err(unavailable()),
        Err(_) => Err(runtime_is_gone()),
    }
}

fn unavailable() -> Error {
    Error::network("no HTTP/3 connection can be had now")
}
