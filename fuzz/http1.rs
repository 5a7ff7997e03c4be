//! The transport's reading of a response, over a stream in memory.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use axios::Bytes;
use axios::adapter::BlockingAdapter;
use futures::{AsyncRead, AsyncWrite};

/// A socket that returns its response, a few bytes at a time, once a request has been written to it.
struct Server {
    reply: Bytes,
    step: usize,
    was_asked: bool,
    reader: Option<Waker>,
}

impl AsyncRead for Server {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if !self.was_asked {
            self.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let count = self.step.min(out.len()).min(self.reply.len());
        out[..count].copy_from_slice(&self.reply.split_to(count));
        Poll::Ready(Ok(count))
    }
}

impl AsyncWrite for Server {
    fn poll_write(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.was_asked = true;
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
        Poll::Ready(Ok(bytes.len()))
    }
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// hyper parses an ordinary response head that arrives at once, and our reader one that arrives in pieces. Both must agree.
pub fn head(bytes: &[u8]) {
    let read = |step: usize| {
        let reply = Bytes::copy_from_slice(bytes);
        let connect = move |_, _| {
            std::future::ready(Ok(Server {
                reply: reply.clone(),
                step,
                was_asked: false,
                reader: None,
            }))
        };
        let adapter = BlockingAdapter::builder().proxy_env([]).connector(connect).build().unwrap();
        let api = axios::builder().adapter(adapter).max_redirects(0).validate_status(|_| true);
        let response = api.build().unwrap().get("http://api.test/").blocking().ok()?;
        Some((response.status(), response.headers().clone(), response.bytes().clone()))
    };
    assert_eq!(read(usize::MAX), read(7));
}
