//! HTTP/2 through h2, the library that hyper itself uses. Using h2 directly exposes the server's limit on
//! concurrent streams, so the pool can open another connection instead of queueing behind unread streams.

mod connection;
mod download;
mod pings;
mod shared_socket;
mod upload;
mod window;

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use axios_core::Request;
use bytes::Bytes;
use http::{StatusCode, Version};

pub(crate) use connection::{Connection, PendingSettings};

use crate::exchange::{Incoming, Received, check_head, head_too_large, needs_upload_progress};
use crate::policy::resend::{Failure, FailureKind};
use crate::runtime::isolate;
use crate::settings::Setup;
use crate::task::Task;
use download::{Download, LateUpload};
use upload::Upload;

/// Sends one request and receives its response. `lease` is held for as long as the stream is open.
pub(crate) async fn exchange(
    connection: Arc<Connection>,
    request: &Request,
    setup: &Setup,
    lease: impl Send + Unpin + 'static,
) -> Result<Received, Failure> {
    let settings = &setup.settings;
    let head = request.multiplexed_head();
    let mut head = head.map_err(|error| Failure { error, kind: FailureKind::Final })?;
    *head.version_mut() = Version::HTTP_2;
    let has_body = request.body().length() != Some(0);
    let open_stream = connection.health.note_request();
    let (mut response_future, stream) = connection.begin(head, !has_body)?;
    if needs_upload_progress(request) {
        connection.health.limit_unsent();
    }
    let mut upload = has_body.then(|| Upload::new(stream, request));
    let mut size = 0;
    let response = poll_fn(|cx| {
        while let Poll::Ready(Some(Ok(early))) = response_future.poll_informational(cx) {
            request.note_progress();
            check_head(early.headers(), &mut size, settings)?;
            if early.status() == StatusCode::CONTINUE
                && let Some(upload) = &mut upload
            {
                upload.note_body_wanted();
            }
        }
        if let Some(upload) = &mut upload {
            let _ = upload.poll_queued(cx)?;
        }
        Pin::new(&mut response_future).poll(cx).map_err(|cause| {
            // This is h2's error for a header block with too many CONTINUATION frames.
            let is_endless =
                cause.is_library() && cause.to_string().contains("too_many_continuations");
            let failure = connection.failure(cause);
            if is_endless { head_too_large(settings.max_head_size).into() } else { failure }
        })
    })
    .await?;
    check_head(response.headers(), &mut size, settings)?;

    let (mut head, incoming) = response.into_parts();
    // After a 2xx, the whole request body must be sent. After another status, the server may still read the
    // whole body before it ends its response, so the upload continues until the response ends.
    let is_needed = head.status.is_success();
    let may_continue = is_needed || !incoming.is_end_stream();
    let upload = upload.filter(|upload| may_continue && !upload.is_written()).map(|mut upload| {
        if is_needed {
            upload.note_body_wanted();
        }
        let task = Task::spawn(&*setup.runtime, isolate(true, upload.finish(connection.clone())));
        LateUpload { task, is_needed }
    });
    let body = if incoming.is_end_stream() && upload.is_none() {
        Incoming::Whole(Bytes::new())
    } else {
        Download::new(connection, incoming, upload, (open_stream, lease))
            .start(&mut head.extensions)
            .await
    };
    Ok(Received::from_parts(head, body))
}
