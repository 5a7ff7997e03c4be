//! User callbacks that block, and their effect on the threads that all clients share.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, RwLock};
use std::task::{Context, Poll};
use std::thread;

use axios::adapter::{BlockingAdapter, HyperAdapter};
use axios::{Body, Client, RequestBuilder};
use futures::executor::block_on;
use futures::{AsyncRead, AsyncWrite, StreamExt, stream};

use crate::rig::{Log, until};
use crate::servers::api::Api;

/// A callback that blocks its thread until the test is over.
type Block = Arc<dyn Fn() + Send + Sync>;

struct BlockingSocket(Block);

impl AsyncRead for BlockingSocket {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context, _: &mut [u8]) -> Poll<io::Result<usize>> {
        (self.0)();
        Poll::Ready(Ok(0))
    }
}

impl AsyncWrite for BlockingSocket {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Poll::Ready(Ok(bytes.len()))
    }
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
    fn poll_close(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

struct DropOnAnswer(std::sync::Mutex<Option<futures::channel::oneshot::Sender<()>>>);

impl axios::layer::HopLayer for DropOnAnswer {
    fn send<'a>(
        &'a self,
        request: &'a axios::Request,
        next: axios::layer::NextHop<'a>,
    ) -> axios::BoxFuture<'a, axios::Result<axios::adapter::Reply>> {
        Box::pin(async move {
            let reply = next.run(request).await;
            self.0.lock().unwrap().take();
            reply
        })
    }
}

macro_rules! calls_that_block {
    ($adapter:ident, $server:expr, $block:expr) => {{
        let url = $server.url();
        let builder = || $adapter::builder().proxy_env([]);
        let client = |adapter: axios::Result<$adapter>| -> Client {
            axios::builder().adapter(adapter.unwrap()).base_url(&url).build().unwrap()
        };
        let queued = || client(builder().max_connections_per_host(1).build()).post("/echo");
        let blocks: [Block; 6] = std::array::from_fn(|_| $block.clone());
        let [resolver, connector, socket, source, progress, late_source] = blocks;
        let resolve = move |_| {
            resolver();
            async { Err(io::Error::other("over")) }
        };
        let connect = move |_, _| {
            connector();
            async { Err::<BlockingSocket, _>(io::Error::other("over")) }
        };
        let open = move |_, _| std::future::ready(Ok(BlockingSocket(socket.clone())));
        let chunk = |block: Block| {
            stream::once(async move {
                block();
                io::Result::Ok("x")
            })
        };
        // The `late` request body blocks only after the server has responded.
        let (answered, answer) = futures::channel::oneshot::channel::<()>();
        let answered = std::sync::Mutex::new(Some(answered));
        let late = stream::once(answer).flat_map(move |_| chunk(late_source.clone()));
        let note_answer = DropOnAnswer(answered);
        [
            client(builder().resolver(resolve).build()).get("http://api.test"),
            client(builder().connector(connect).build()).get("/"),
            client(builder().connector(open).http2_prior_knowledge().build()).get("/"),
            queued().body(Body::stream(chunk(source))),
            queued().body("x").on_upload_progress(move |_| progress()),
            client(builder().build())
                .post("/duplex")
                .body(Body::stream(late))
                .hop_layer(note_answer),
        ]
    }};
}

#[test]
fn code_that_blocks_in_one_client_holds_up_no_other() {
    let (server, gate, blocked) = (Api::plain(), Arc::new(RwLock::new(())), Log::new());
    let _closed = gate.write().unwrap();
    let (note, waiting) = (blocked.writer(), gate.clone());
    let block: Block = Arc::new(move || {
        note(());
        drop(waiting.read());
    });
    let on_tokio = calls_that_block!(HyperAdapter, server, block);
    let on_blocking = calls_that_block!(BlockingAdapter, server, block);
    let ways: [fn(RequestBuilder) -> bool; 2] =
        [|call| block_on(call.send()).is_ok(), |call| call.blocking().is_ok()];
    for (calls, way) in [on_tokio, on_blocking].into_iter().zip(ways) {
        for call in calls {
            let before = blocked.read().len();
            thread::spawn(move || way(call));
            block_on(until(|| blocked.read().len() > before));
        }
    }
    for way in ways {
        let other = axios::builder().no_proxy().build().unwrap().get(server.url());
        let caller = thread::spawn(move || way(other));
        block_on(until(|| caller.is_finished()));
        assert!(caller.join().unwrap());
    }
}

#[cfg(feature = "hyper")]
#[test]
fn a_runtime_without_io_is_named_as_the_cause() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let api = transport!(crate::rig::Rig::Hyper).build().unwrap();
    let call = api.get(format!("http://{}", server.local_addr().unwrap()));
    crate::rig::assert_fails(runtime.block_on(call.send()), "ERR_NETWORK", "enable_all");
}
