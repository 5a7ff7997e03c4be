//! Takes the socket back from hyper after `101 Switching Protocols`.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

use axios_core::adapter::Switched;
use axios_core::{Error, Request, Result};
use bytes::{Buf, Bytes};
use http::StatusCode;
use tokio::io::ReadBuf;

use super::{Connection, receive};
use crate::exchange::{Incoming, Received, upload_cut};
use crate::route::Route;
use crate::settings::Setup;
use crate::socket::Socket;

/// Sends an upgrade request on a new connection. After a 101, the response owns the connection.
pub(crate) async fn upgrade(
    mut connection: Box<Connection>,
    request: &Request,
    route: &Route,
    setup: &Setup,
) -> Result<Received> {
    connection.is_for_upgrade = true;
    let outgoing = connection.encode(request, route);
    let mut response_future = pin!(connection.sender.try_send_request(outgoing));
    let outcome = poll_fn(|cx| {
        connection.drive(cx);
        response_future.as_mut().poll(cx)
    })
    .await;
    let response = outcome.map_err(|cause| connection.failure(cause.into_error()).error)?;
    if response.status() != StatusCode::SWITCHING_PROTOCOLS {
        let mut not_upgraded = Some((connection, response));
        return Ok(poll_fn(|cx| {
            let (connection, response) = not_upgraded.take().expect("it is ready at once");
            Poll::Ready(receive(connection, response, request, setup, drop, cx))
        })
        .await);
    }
    let (mut head, _) = response.into_parts();
    connection.restore_head(&mut head);
    head.extensions.insert(Switched::new(take_socket(connection).await?));
    Ok(Received::from_parts(head, Incoming::Whole(Bytes::new())))
}

async fn take_socket(mut connection: Box<Connection>) -> Result<Rewound> {
    connection.state.note_body_wanted();
    poll_fn(|cx| {
        connection.drive(cx);
        if connection.is_uploading() { Poll::Pending } else { Poll::Ready(()) }
    })
    .await;
    if !connection.state.has_sent_body() {
        return Err(connection.state.take_error().unwrap_or_else(upload_cut));
    }
    let parts = connection.driver.take().map(|driver| Box::new(driver.into_parts()));
    let Some(parts) = parts.or(connection.parts.take()) else {
        return Err(Error::network("the connection ended with its 101"));
    };
    let (socket, backlog) = parts.io.into_inner().into_parts();
    Ok(Rewound { early: [parts.read_buf, backlog].concat().into(), socket })
}

/// A socket that first returns the bytes that were read along with the response headers.
struct Rewound {
    early: Bytes,
    socket: Box<dyn Socket>,
}

impl futures_io::AsyncRead for Rewound {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if !self.early.is_empty() {
            let count = out.len().min(self.early.len());
            self.early.copy_to_slice(&mut out[..count]);
            return Poll::Ready(Ok(count));
        }
        let mut out = ReadBuf::new(out);
        ready!(Pin::new(&mut *self.socket).poll_read(cx, &mut out))?;
        Poll::Ready(Ok(out.filled().len()))
    }
}

impl futures_io::AsyncWrite for Rewound {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.socket).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_shutdown(cx)
    }
}
