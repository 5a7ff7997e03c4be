//! Messages that a WebSocket server sends back, one at a time on each socket.

use std::net::TcpListener;
use std::sync::Mutex;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite;

use crate::work::{Job, leak};

pub fn serve(port: u16) {
    for peer in TcpListener::bind(("127.0.0.1", port)).expect("a free port").incoming().flatten() {
        peer.set_nodelay(true).expect("a TCP socket");
        let Ok(mut socket) = tungstenite::accept(peer) else { continue };
        while let Ok(message) = socket.read()
            && socket.send(message).is_ok()
        {}
    }
}

pub fn run(client: &str, job: &Job) {
    let content = leak(Bytes::from(vec![7; if job.work == "echo" { 64 } else { 1_000_000 }]));
    let url = leak(job.base.clone());
    // The socket is opened in the first call, which warms up, and kept between calls.
    if client == "axios" {
        let kept = leak(Mutex::new(None));
        job.measure(move || async move {
            let taken = kept.lock().unwrap().take();
            let mut socket = match taken {
                Some(socket) => socket,
                None => {
                    Box::new(Box::pin(axios::get(url).websocket().into_future()).await.unwrap())
                }
            };
            socket.send(axios::ws::Message::Binary(content.clone())).await.unwrap();
            assert_eq!(socket.next().await.unwrap().unwrap().as_bytes().len(), content.len());
            *kept.lock().unwrap() = Some(socket);
        });
    } else {
        let kept = leak(Mutex::new(None));
        job.measure(move || async move {
            let taken = kept.lock().unwrap().take();
            let connect = || tokio_tungstenite::connect_async_with_config(url, None, true);
            let mut socket = match taken {
                Some(socket) => socket,
                None => Box::new(Box::pin(connect()).await.unwrap().0),
            };
            socket.send(tungstenite::Message::Binary(content.clone())).await.unwrap();
            assert_eq!(socket.next().await.unwrap().unwrap().len(), content.len());
            *kept.lock().unwrap() = Some(socket);
        });
    }
}
