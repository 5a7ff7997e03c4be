//! HTTP/2 through h2, the library under hyper's. Used directly, it tells how many streams the
//! server allows, so the pool can open another connection rather than queue behind unread ones.

mod body;
mod lent;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axios_core::adapter::Reply;
use axios_core::{ByteStream, Error, Request, Result};
use bytes::Bytes;
use futures_util::future::{Either, join, select};
use h2::Reason;
use h2::client::{ResponseFuture, SendRequest};
use http::header::{CONNECTION, HOST, PROXY_AUTHORIZATION, TE, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, Uri, Version};
use tokio::sync::{Semaphore, oneshot};

use crate::builder::Settings;
use crate::exchange::{Failure, Fate, head_too_large, too_many_headers};
use crate::pool::{Place, Pool, Share};
use crate::socket::Socket;
use body::{Download, Upload};

const STREAM_WINDOW: u32 = 2 * 1024 * 1024;
const MOST_STREAMS: usize = 256;
/// Room for every stream's window, so that unread streams cannot starve the others.
const CONNECTION_WINDOW: u32 = STREAM_WINDOW * (MOST_STREAMS as u32 + 1);

pub(crate) struct Connection {
    sender: SendRequest<Bytes>,
    /// Set when a stream finds that the connection takes no more.
    retired: AtomicBool,
    /// Has no permits, and is closed once the server's settings are known.
    unsettled: Arc<Semaphore>,
    socket: Weak<Mutex<Box<dyn Socket>>>,
    _in_use: oneshot::Sender<()>,
}

impl Connection {
    pub(crate) async fn open(socket: Box<dyn Socket>, pool: &Pool) -> Result<Arc<Self>> {
        let lent = lent::Lent(Arc::new(Mutex::new(socket)));
        let socket = Arc::downgrade(&lent.0);
        let (sender, mut driver) = h2::client::Builder::new()
            .enable_push(false)
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            // The first request goes at once. Others wait to hear how many the server allows.
            .initial_max_send_streams(1)
            // h2 hangs up without saying why, so it gets room and `check_head` names the limit.
            .max_header_list_size(
                u32::try_from(pool.settings.max_head_size).unwrap_or(u32::MAX).saturating_mul(4),
            )
            .handshake(lent)
            .await
            .map_err(Error::network)?;
        let (in_use, unused) = oneshot::channel();
        let runtime = pool.runtime.clone();
        let (pings, unsettled) = (driver.ping_pong(), Arc::new(Semaphore::new(0)));
        let (settling, patience) = (unsettled.clone(), runtime.sleep(Duration::from_secs(3)));
        // h2 does not announce the server's settings, but they come before its answer to a ping.
        let settle = async move {
            if let Some(mut pings) = pings {
                select(pin!(pings.ping(h2::Ping::opaque())), patience).await;
            }
            settling.close();
        };
        let drive = async move {
            // Once unused it says goodbye by itself, unless the server has stopped reading.
            if let Either::Right((_, driver)) = select(pin!(driver), unused).await {
                select(driver, runtime.sleep(Duration::from_secs(1))).await;
            }
        };
        pool.runtime.spawn(Box::pin(async { _ = join(settle, drive).await }));
        Ok(Arc::new(Self {
            sender,
            retired: AtomicBool::new(false),
            unsettled,
            socket,
            _in_use: in_use,
        }))
    }

    /// Waits until `has_room` knows the server's limit.
    pub(crate) async fn settled(&self) {
        let _ = self.unsettled.acquire().await;
    }

    /// Whether nothing waits unread, such as a close that a blocked runtime has not seen.
    pub(crate) fn is_quiet(&self) -> bool {
        self.socket
            .upgrade()
            .is_some_and(|socket| !axios_core::__private::lock(&socket).has_input())
    }

    /// False after GOAWAY or a fault.
    pub(crate) fn is_open(&self) -> bool {
        let mut cx = Context::from_waker(Waker::noop());
        !self.retired.load(Ordering::Relaxed)
            && matches!(self.sender.clone().poll_ready(&mut cx), Poll::Ready(Ok(())))
    }

    pub(crate) fn has_room(&self, streams: usize) -> bool {
        !self.retired.load(Ordering::Relaxed)
            && streams < self.sender.current_max_send_streams().min(MOST_STREAMS)
    }

    fn failure(&self, cause: h2::Error, opened: bool) -> Failure {
        let is_graceful = cause.is_go_away() && cause.reason() == Some(Reason::NO_ERROR);
        // h2 gives a graceful GOAWAY only to streams past the last one that the server took.
        let fate = match cause.reason() {
            reason
                if cause.is_remote() && (is_graceful || reason == Some(Reason::REFUSED_STREAM)) =>
            {
                Fate::Refused
            }
            _ if !opened => Fate::Unwritten,
            _ if cause.is_io() => Fate::Unanswered,
            _ => Fate::Final,
        };
        if !cause.is_reset() {
            self.retired.store(true, Ordering::Relaxed);
        }
        Failure { error: Error::network(cause), fate }
    }
}

fn encode(request: &Request) -> Result<http::Request<()>> {
    let mut headers = HeaderMap::with_capacity(request.headers().keys_len());
    for (name, value) in request.headers() {
        let is_for_http1 = [CONNECTION, HOST, PROXY_AUTHORIZATION, TRANSFER_ENCODING, UPGRADE]
            .contains(name)
            || matches!(name.as_str(), "keep-alive" | "proxy-connection")
            || (name == TE && value != "trailers");
        if !is_for_http1 {
            headers.append(name, value.clone());
        }
    }
    let mut url = request.url().clone();
    if let Some(host) = request.headers().get(HOST) {
        let bad =
            |fault: &dyn std::fmt::Display| crate::builder::bad_setting("the header host", fault);
        let mut parts = url.into_parts();
        parts.authority = Some(host.as_bytes().try_into().map_err(|it| bad(&it))?);
        url = Uri::from_parts(parts).map_err(|it| bad(&it))?;
    }
    let (mut head, ()) = http::Request::new(()).into_parts();
    (head.method, head.uri, head.version, head.headers) =
        (request.method().clone(), url, Version::HTTP_2, headers);
    Ok(http::Request::from_parts(head, ()))
}

/// Adds a head to `size` as HTTP/1 would write it, and holds it to the limits.
fn check_head(headers: &HeaderMap, size: &mut usize, settings: &Settings) -> Result<()> {
    *size += 20
        + headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum::<usize>();
    if *size > settings.max_head_size {
        return Err(head_too_large(settings.max_head_size));
    }
    if headers.len() > settings.max_headers {
        return Err(too_many_headers(settings.max_headers));
    }
    Ok(())
}

pub(crate) async fn exchange(
    share: Share,
    place: &mut Place,
    request: &Request,
) -> Result<Reply, Failure> {
    let (connection, settings) = (&share.connection, &place.pool.settings);
    let head = encode(request).map_err(|error| Failure { error, fate: Fate::Final })?;
    let bodiless = request.body().length() == Some(0);
    let opened = connection.sender.clone().send_request(head, bodiless);
    let (mut answer, stream): (ResponseFuture, _) =
        opened.map_err(|cause| connection.failure(cause, false))?;
    let mut upload = Upload::new(request, stream, bodiless);
    let mut size = 0;
    let response = poll_fn(|cx| {
        let _ = upload.poll(cx)?;
        while let Poll::Ready(Some(Ok(early))) = answer.poll_informational(cx) {
            check_head(early.headers(), &mut size, settings)?;
        }
        Pin::new(&mut answer).poll(cx).map_err(|cause| {
            // How h2 ends a connection on which a head goes on and on.
            let is_endless =
                cause.is_library() && cause.to_string().contains("too_many_continuations");
            let failure = connection.failure(cause, true);
            if is_endless { head_too_large(settings.max_head_size).into() } else { failure }
        })
    })
    .await?;
    check_head(response.headers(), &mut size, settings)?;

    let (head, incoming) = response.into_parts();
    // A server that refuses the request does not need the rest of it.
    let upload = Some(upload).filter(|upload| head.status.is_success() && !upload.is_done());
    if incoming.is_end_stream() && upload.is_none() {
        return Ok(Reply::from_parts(head, ByteStream::empty()));
    }
    let place = place.hand_over(request.config(), head.status);
    Ok(Reply::from_parts(
        head,
        ByteStream::new(Download { incoming, upload, _held: (share, place) }),
    ))
}
