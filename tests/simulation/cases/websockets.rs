//! WebSockets whose peer or caller is slow or silent.

use std::cell::{Cell, RefCell};
use std::future::pending;
use std::rc::Rc;

use axios::ws::Message;
use futures::{SinkExt, StreamExt, join};
use tokio::io::AsyncReadExt;
use tokio_tungstenite::{WebSocketStream, tungstenite};

use super::rig::{MINUTE, assert_fails, client_on, ms, scene, transport};
use crate::listen;
use crate::net::{TCP_BUFFER_SIZE, Tcp, client_sockets};
use crate::world::{now, sleep};

const MESSAGE_SIZE: usize = 32 << 10;

fn serve<F: Future<Output = Option<()>> + 'static>(
    handle: impl Fn(WebSocketStream<Tcp>) -> F + Clone + 'static,
) {
    listen::tcp(0, move |tcp| {
        let handle = handle.clone();
        async move { handle(tokio_tungstenite::accept_async(tcp).await.ok()?).await }
    });
}

#[test]
fn a_slow_reader_slows_the_server_and_loses_nothing() {
    scene(async || {
        let sent = Rc::new(Cell::new(0));
        let counter = sent.clone();
        serve(move |mut socket| {
            let counter = counter.clone();
            async move {
                for number in 0..200 {
                    socket.send(vec![number; MESSAGE_SIZE].into()).await.ok()?;
                    counter.set(counter.get() + MESSAGE_SIZE);
                }
                while socket.next().await.is_some() {}
                None
            }
        });
        // The pongs are stuck behind messages that the caller has not read, so keep-alive must not time out.
        let request = client_on(transport()).get("/").websocket();
        let mut socket = request.keep_alive(ms(10), ms(3000)).await.unwrap();
        sleep(MINUTE).await;
        assert_eq!(sent.get() / TCP_BUFFER_SIZE, 1);
        for number in 0..200 {
            assert_eq!(socket.next().await.unwrap().unwrap().as_bytes()[0], number);
        }
    });
}

#[test]
fn a_server_that_does_not_read_slows_the_sender() {
    scene(async || {
        serve(async |_socket| pending().await);
        let api = client_on(transport());
        let mut socket = api.get("/").websocket().await.unwrap();
        let fed = Cell::new(0);
        let feeding = async {
            for _ in 0..2000 {
                socket.feed(Message::binary(vec![0; MESSAGE_SIZE])).await?;
                fed.set(fed.get() + MESSAGE_SIZE);
            }
            Ok(())
        };
        let cancelling = async {
            sleep(MINUTE).await;
            api.cancel_all("enough");
        };
        assert_fails(join!(feeding, cancelling).0, "ERR_CANCELED", "enough");
        assert_eq!(fed.get() / TCP_BUFFER_SIZE, 1);
    });
}

#[test]
fn a_keep_alive_closes_a_silent_socket_that_nobody_reads() {
    scene(async || {
        let opcodes = Rc::new(RefCell::new(Vec::new()));
        let log = opcodes.clone();
        serve(move |mut socket| {
            let log = log.clone();
            async move {
                loop {
                    let mut head = [0; 6];
                    socket.get_mut().read_exact(&mut head).await.ok()?;
                    socket
                        .get_mut()
                        .read_exact(&mut vec![0; usize::from(head[1] & 127)])
                        .await
                        .ok()?;
                    log.borrow_mut().push(head[0] & 15);
                }
            }
        });
        let request = client_on(transport()).get("/").websocket();
        let mut socket = request.keep_alive(ms(20), ms(200)).await.unwrap();
        sleep(ms(1000)).await;
        // The opcodes of a ping frame and a close frame.
        assert_eq!(*opcodes.borrow(), [9, 8]);
        let error = assert_fails(socket.next().await.unwrap(), "ECONNABORTED", "a ping in 200ms");
        assert!(error.is_timeout() && error.is_transient());
    });
}

#[test]
fn a_keep_alive_ends_a_send_to_a_peer_that_has_stopped_reading() {
    scene(async || {
        serve(async |mut socket| {
            socket.send(vec![0; 70_000].into()).await.ok()?;
            pending().await
        });
        let request = client_on(transport()).get("/").websocket();
        let mut socket = request.keep_alive(ms(200), ms(200)).await.unwrap();
        let large = Message::binary(vec![0; 2 * TCP_BUFFER_SIZE]);
        assert_fails(socket.send(large).await, "ECONNABORTED", "a ping");
    });
}

#[test]
fn keep_alive_does_not_close_a_peer_that_responds() {
    scene(async || {
        serve(async |mut socket| {
            while !socket.next().await?.ok()?.is_text() {}
            socket.send("hello".into()).await.ok()
        });
        let request = client_on(transport()).get("/").websocket();
        let mut socket = request.keep_alive(ms(200), ms(200)).await.unwrap();
        sleep(MINUTE).await;
        socket.send(Message::text("hello")).await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("hello"));
    });
}

#[test]
fn the_timeout_ends_with_the_handshake() {
    scene(async || {
        serve(async |mut socket| {
            sleep(MINUTE).await;
            socket.send("late".into()).await.ok()
        });
        let mut socket =
            client_on(transport()).get("/").timeout(ms(100)).websocket().await.unwrap();
        assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("late"));
    });
}

/// Starts a server that reads and acknowledges one message per second. Returns its message count
/// and the close code that it received.
fn serve_slow_reader() -> Rc<Cell<(usize, Option<u16>)>> {
    let seen = Rc::new(Cell::new((0, None)));
    let log = seen.clone();
    serve(move |mut socket| {
        let log = log.clone();
        async move {
            loop {
                let (count, _) = log.get();
                if let tungstenite::Message::Close(frame) = socket.next().await?.ok()? {
                    log.set((count, frame.map(|frame| frame.code.into())));
                    return None;
                }
                log.set((count + 1, None));
                sleep(ms(1000)).await;
                socket.send("stored".into()).await.ok()?;
            }
        }
    });
    seen
}

#[test]
fn a_dropped_socket_delivers_its_messages_and_a_shutdown_waits_for_that() {
    scene(async || {
        let seen = serve_slow_reader();
        let api = client_on(transport());
        let mut socket = api.get("/").websocket().await.unwrap();
        for _ in 0..100 {
            socket.send(Message::text("a")).await.unwrap();
        }
        drop(socket);
        api.shutdown(10 * MINUTE).await;
        assert_eq!((seen.get(), now().as_secs()), ((100, Some(1000)), 100));
        assert_eq!(client_sockets(), 0);
    });
}

#[test]
fn a_dropped_socket_gives_up_on_a_silent_peer() {
    for (messages, seconds) in [(0, 2), (1, 30)] {
        scene(async move || {
            serve(async |_socket| pending().await);
            let api = client_on(transport());
            let mut socket = api.get("/").websocket().await.unwrap();
            for _ in 0..messages {
                socket.send(Message::text("a")).await.unwrap();
            }
            drop(socket);
            api.shutdown(10 * MINUTE).await;
            assert_eq!((now().as_secs(), client_sockets()), (seconds, 0));
        });
    }
}

#[test]
fn a_shutdown_closes_a_socket_that_nobody_reads() {
    scene(async || {
        let seen = serve_slow_reader();
        let api = client_on(transport());
        let mut socket = api.get("/").websocket().await.unwrap();
        api.shutdown(ms(5000)).await;
        assert_eq!((now().as_secs(), client_sockets()), (5, 0));
        sleep(ms(100)).await;
        assert_eq!(seen.get(), (0, Some(1000)));
        assert_fails(socket.next().await.unwrap(), "ERR_CANCELED", "shut down");
    });
}

#[test]
fn a_shutdown_cuts_the_wait_for_a_slow_peer_down_to_two_seconds() {
    scene(async || {
        serve(async |_socket| pending().await);
        let api = client_on(transport());
        let mut socket = api.get("/").websocket().await.unwrap();
        socket.send(Message::text("a")).await.unwrap();
        drop(socket);
        api.shutdown(ms(1000)).await;
        assert_eq!((now().as_secs(), client_sockets()), (1, 1));
        sleep(ms(2000)).await;
        assert_eq!(client_sockets(), 0);
    });
}
