//! When a call has to queue for its host, runs it in a spawned task until the response body has been read.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axios_core::adapter::{Reply, sleep};
use axios_core::{ByteStream, Config, Error, Request, Result};
use futures_util::future::{Either, select};
use futures_util::{FutureExt, StreamExt, stream};
use http::StatusCode;
use tokio::sync::mpsc;

use crate::exchange::Incoming;
use crate::pool::Host;
use crate::queue::Admitted;
use crate::runtime::isolate;
use crate::send::send;
use crate::settings::Setup;
use crate::task::Task;

/// How long a response body keeps its slot in the per-host limit while the caller is not reading it. Applies
/// only to the part of a body that `read_ahead` cannot buffer.
const MAX_UNREAD_TIME: Duration = Duration::from_secs(5);

pub(crate) async fn send_in_task(host: Arc<Host>, request: &Request) -> Result<Reply> {
    let queue = host.queue.clone();
    let executor = host.setup.runtime.clone();
    let has_users_sockets = host.setup.settings.has_users_sockets();
    let owned = request.clone();
    let send = move |admitted| send_admitted(host, owned, admitted);
    queue.send(executor, request, has_users_sockets, send).await?
}

async fn send_admitted(host: Arc<Host>, request: Request, admitted: Admitted) -> Result<Reply> {
    let received = send(&host, &request, admitted.ticket.schedule(), Some(admitted.since)).await?;
    let (head, body) = received.into_parts();
    let body = match body {
        Incoming::Whole(bytes) => bytes.into(),
        Incoming::Arriving(body) if is_streamed(request.config(), head.status) => body,
        Incoming::Arriving(body) => read_ahead(body, request, &host.setup, admitted),
    };
    Ok(Reply::from_parts(head, body))
}

/// True if the caller gets the response as a stream. A streamed response releases its slot in the per-host
/// limit at once, since the caller may take any time to read it.
pub(crate) fn is_streamed(config: &Config, status: StatusCode) -> bool {
    config.is_stream() && config.accepts_status(status)
}

/// Buffers the response body in a task, since the caller would buffer it anyway. The task reads up to
/// `max_content_length`, or nothing if the caller limits the download rate. The caller reads any remainder
/// itself.
fn read_ahead(
    mut body: ByteStream,
    request: Request,
    setup: &Setup,
    admitted: Admitted,
) -> ByteStream {
    let Admitted { ticket, permit, .. } = admitted;
    let config = request.config();
    let mut room = match config.get_max_download_rate() {
        Some(_) => 0,
        // A response that fails `validate_status` is buffered even if the caller wanted a stream. Streams
        // have no size limit by default, so one is supplied here.
        None => config.get_max_content_length().unwrap_or(1 << 28),
    };
    let (sender, mut parts) = mpsc::unbounded_channel::<ByteStream>();
    let (note_read, mut reads) = mpsc::channel(1);
    let has_users_code = setup.settings.has_users_sockets() || ticket.has_users_code();
    let reading = async move {
        let _permit = permit;
        let has_ended = async {
            while room > 0 {
                let Some(chunk) = ticket.unless_stalled(body.chunk()).await?? else {
                    return Ok(true);
                };
                room = room.saturating_sub(chunk.len() as u64);
                let _ = sender.send(chunk.into());
            }
            Ok::<_, Error>(false)
        };
        // `ticket` carries the call's deadline and cancellation. A middleware layer's timeout might apply
        // only until the response headers arrive. So when `ticket` expires, stop buffering, but do not fail
        // the body.
        let Ok(has_ended) = ticket.run(request.config(), has_ended.map(Ok)).await else {
            let _ = sender.send(body);
            return Ok(());
        };
        if has_ended? {
            return Ok(());
        }
        let rest = body.inspect(move |_| _ = note_read.try_send(()));
        let _ = sender.send(ByteStream::new(rest));
        // Keep the slot in the per-host limit until the body is dropped, or has been left unread for too
        // long.
        while let Either::Left((Some(()), _)) =
            select(pin!(reads.recv()), sleep(MAX_UNREAD_TIME)).await
        {}
        Ok(())
    };
    let task = Task::spawn(&*setup.runtime, isolate(has_users_code, reading));
    let failure = task.into_stream().filter_map(async |outcome| outcome.err().map(Err));
    let chunks = stream::poll_fn(move |cx| parts.poll_recv(cx)).flatten();
    ByteStream::new(chunks.chain(failure))
}
