//! A TCP relay between a client and a server, which simulates latency and blackholed connections.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::api::Background;

/// Decides whether to blackhole a connection, given its index and the bytes relayed in one direction.
type Rule = Box<dyn Fn(usize, usize) -> bool + Send>;

pub struct Relay {
    pub port: u16,
    links: Arc<Links>,
    _background: Background,
}

struct Links {
    each_way: Duration,
    accepted: AtomicUsize,
    falls_silent: Mutex<Rule>,
}

impl Relay {
    pub fn to(upstream: u16, each_way: Duration) -> Self {
        let falls_silent = Mutex::new(Box::new(|_, _| false) as Rule);
        let links = Arc::new(Links { each_way, accepted: 0.into(), falls_silent });
        let (background, shared) = (Background::new(), links.clone());
        let port = background.listen("127.0.0.1:0", move |near| {
            let number = shared.accepted.fetch_add(1, SeqCst);
            shared.clone().link(number, near, upstream)
        });
        Self { port, links, _background: background }
    }

    pub fn accepted(&self) -> usize {
        self.links.accepted.load(SeqCst)
    }

    /// Sets the rule for blackholing connections. A blackholed connection drops all further data
    /// but stays open.
    pub fn silence(&self, rule: impl Fn(usize, usize) -> bool + Send + 'static) {
        *self.links.falls_silent.lock().unwrap() = Box::new(rule);
    }
}

impl Links {
    async fn link(
        self: Arc<Self>,
        number: usize,
        mut near: TcpStream,
        upstream: u16,
    ) -> Option<()> {
        let mut far = TcpStream::connect(("127.0.0.1", upstream)).await.ok()?;
        far.set_nodelay(true).ok()?;
        let ((near_in, near_out), (far_in, far_out)) = (near.split(), far.split());
        let back = async {
            self.pass(number, far_in, near_out).await;
            std::future::pending::<()>().await;
        };
        tokio::select! {
            _ = self.pass(number, near_in, far_out) => None,
            _ = back => None,
        }
    }

    async fn pass(
        &self,
        number: usize,
        mut from: impl AsyncRead + Unpin,
        mut to: impl AsyncWrite + Unpin,
    ) {
        let (queue, mut queued) = mpsc::unbounded_channel();
        let read = async move {
            let (mut buffer, mut passed, mut is_silent) = (vec![0; 32_768], 0, false);
            while let Ok(size @ 1..) = from.read(&mut buffer).await {
                is_silent |= self.falls_silent.lock().unwrap()(number, passed);
                passed += size;
                if !is_silent {
                    let _ = queue.send((Instant::now() + self.each_way, buffer[..size].to_vec()));
                }
            }
            is_silent
        };
        let write = async {
            while let Some((due, bytes)) = queued.recv().await {
                tokio::time::sleep_until(due).await;
                to.write_all(&bytes).await.ok()?;
            }
            Some(())
        };
        let (is_silent, _) = tokio::join!(read, write);
        if !is_silent {
            let _ = to.shutdown().await;
        }
    }
}
