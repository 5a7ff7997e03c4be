//! A call on a busy host. It runs in a task, so it gives its permit back even if its caller has
//! stopped polling.

use std::future::{poll_fn, ready};
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use axios_core::__private::clock;
use axios_core::adapter::{Reply, sleep};
use axios_core::{ByteStream, Config, Request, Result};
use futures_util::future::{Either, maybe_done, select};
use futures_util::{FutureExt, StreamExt, stream};
use http::StatusCode;
use http::header::SET_COOKIE;
use tokio::sync::mpsc;

use crate::exchange::{Incoming, Received};
use crate::pool::{HeldPermit, Host, Permit};
use crate::runtime::isolate;
use crate::send::send;
use crate::task::Task;

/// How long a body that cannot be read ahead may go unread, and still keep its permit.
const MAX_UNREAD_TIME: Duration = Duration::from_secs(5);

pub(crate) async fn send_in_task(host: Arc<Host>, request: Request) -> Result<Reply> {
    let since = clock::instant();
    let held = HeldPermit::claim(&request, &host);
    let was_signed_in_its_turn = held.is_some();
    let permit = match held {
        Some(permit) => Either::Left(ready(permit)),
        None => Either::Right(Permit::queued(host.clone()).map(Arc::new)),
    };
    // Joins the queue now, since tasks do not start in order.
    let mut queued = Box::pin(maybe_done(permit));
    let _ = poll_fn(|cx| Poll::Ready(queued.poll_unpin(cx))).await;
    let runtime = host.setup.runtime.clone();
    Task::spawn(&*runtime, async move {
        queued.as_mut().await;
        let permit = queued.as_mut().take_output().expect("it has ended");
        if !was_signed_in_its_turn && request.is_outdated() {
            return Err(request.withdraw(HeldPermit::hold(permit)));
        }
        let (head, body) = send_isolated(host, request.clone(), since).await?.into_parts();
        // The calls behind this one cannot be found outdated until its caller has seen such a reply.
        if head.status == StatusCode::UNAUTHORIZED || head.headers.contains_key(SET_COOKIE) {
            request.keep_until_answered(|| HeldPermit::hold(permit.clone()));
        }
        let body = match body {
            Incoming::Whole(bytes) => bytes.into(),
            Incoming::Arriving(body) if is_streamed(request.config(), head.status) => body,
            Incoming::Arriving(body) => read_ahead(body, request.config(), permit),
        };
        Ok(Reply::from_parts(head, body))
    })
    .await
}

async fn send_isolated(host: Arc<Host>, request: Request, since: Instant) -> Result<Received> {
    let has_users_code = request.body().as_bytes().is_none()
        || request.upload_meter().is_some()
        || host.setup.settings.has_users_sockets();
    isolate(has_users_code, async move { send(&host, &request, Some(since)).await }).await
}

/// A streamed response keeps no permit, since its reader may take any time.
pub(crate) fn is_streamed(config: &Config, status: StatusCode) -> bool {
    config.is_stream() && config.accepts_status(status)
}

/// The caller would buffer the body anyway, so a task does: up to the caller's limit, and not at all
/// if the caller paces the download. Whatever is left, the caller reads itself.
fn read_ahead(mut body: ByteStream, config: &Config, permit: Arc<Permit>) -> ByteStream {
    let mut room = match config.get_max_download_rate() {
        Some(_) => 0,
        // A refused status is buffered even for a caller who asked for a stream, which has no limit.
        None => config.get_max_content_length().unwrap_or(1 << 28),
    };
    let (sender, mut parts) = mpsc::unbounded_channel::<ByteStream>();
    let (note_read, mut reads) = mpsc::channel(1);
    let setup = permit.host.setup.clone();
    let reading = async move {
        let _permit = permit;
        while room > 0 {
            let Some(chunk) = body.chunk().await? else { return Ok(()) };
            room = room.saturating_sub(chunk.len() as u64);
            let _ = sender.send(chunk.into());
        }
        let rest = body.inspect(move |_| _ = note_read.try_send(()));
        let _ = sender.send(ByteStream::new(rest));
        loop {
            match select(pin!(reads.recv()), sleep(MAX_UNREAD_TIME)).await {
                Either::Left((Some(()), _)) => {}
                // The body is gone, or has been left unread for too long.
                Either::Left((None, _)) | Either::Right(_) => return Ok(()),
            }
        }
    };
    let task = Task::spawn(&*setup.runtime, isolate(setup.settings.has_users_sockets(), reading));
    let failure = task.into_stream().filter_map(async |outcome| outcome.err().map(Err));
    let chunks = stream::poll_fn(move |cx| parts.poll_recv(cx)).flatten();
    ByteStream::new(chunks.chain(failure))
}
