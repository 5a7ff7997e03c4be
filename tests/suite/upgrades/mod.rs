//! WebSockets and other upgrades.

mod frames;
mod handshakes;
mod on_the_mock;
mod raw;
mod sessions;

use std::sync::Arc;

use axios::ws::{Message, WebSocket};
use axios::{Client, ClientBuilder};
use futures::{SinkExt, StreamExt};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

use crate::rig::Rig;
use crate::servers::api::Background;

trait Io: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// The server side of a connection, after the request head has been read.
struct Peer {
    head: String,
    io: Box<dyn Io>,
}

impl Peer {
    fn target(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    fn header(&self, name: &str) -> &str {
        let value = self.head.lines().find_map(|line| line.strip_prefix(&format!("{name}: ")));
        value.unwrap_or("-")
    }

    async fn write(&mut self, bytes: impl AsRef<[u8]>) {
        let _ = self.io.write_all(bytes.as_ref()).await;
        let _ = self.io.flush().await;
    }

    fn acceptance(&self, more_headers: &str) -> String {
        let proof = derive_accept_key(self.header("sec-websocket-key").as_bytes());
        format!(
            "HTTP/1.1 101 Switching Protocols\r\nUpgrade: WebSocket\r\nConnection: keep-alive, Upgrade\r\n\
             Sec-WebSocket-Accept: {proof}\r\n{more_headers}\r\n"
        )
    }

    /// Sends the 101 and these frames in one write.
    async fn accept_raw(mut self, frames: &[u8]) -> Self {
        self.write([self.acceptance("").as_bytes(), frames].concat()).await;
        self
    }

    async fn accept(mut self, more_headers: &str) -> WebSocketStream<Box<dyn Io>> {
        self.write(self.acceptance(more_headers)).await;
        WebSocketStream::from_raw_socket(self.io, Role::Server, None).await
    }

    async fn echo(self) {
        let mut socket = self.accept("").await;
        while let Some(Ok(message)) = socket.next().await {
            if message.is_text() || message.is_binary() {
                let _ = socket.send(message).await;
            }
        }
    }

    /// The opcode and content of the client's next frame, which must be short.
    async fn frame(&mut self) -> Option<(u8, Vec<u8>)> {
        let mut head = [0; 6];
        self.io.read_exact(&mut head).await.ok()?;
        let mut content = vec![0; usize::from(head[1] & 127)];
        self.io.read_exact(&mut content).await.ok()?;
        let unmasked = content.iter().zip(head[2..].iter().cycle()).map(|(byte, mask)| byte ^ mask);
        Some((head[0] & 15, unmasked.collect()))
    }
}

struct Server {
    port: u16,
    background: Background,
}

impl Server {
    fn new<F: Future<Output = ()> + Send + 'static>(
        serve: impl Fn(Peer) -> F + Send + Sync + 'static,
    ) -> Self {
        Self::with_tls(None, serve)
    }

    fn with_tls<F: Future<Output = ()> + Send + 'static>(
        tls: Option<rustls::ServerConfig>,
        serve: impl Fn(Peer) -> F + Send + Sync + 'static,
    ) -> Self {
        let background = Background::new();
        let tls = tls.map(|config| tokio_rustls::TlsAcceptor::from(Arc::new(config)));
        let serve = Arc::new(serve);
        let port = background.listen("127.0.0.1:0", move |socket| {
            let tls = tls.clone();
            let serve = serve.clone();
            async move {
                let mut io: Box<dyn Io> = match tls {
                    Some(tls) => Box::new(tls.accept(socket).await.ok()?),
                    // The request head is read one byte at a time, and socket reads are slow under Wine.
                    None => Box::new(tokio::io::BufReader::new(socket)),
                };
                let mut head = Vec::new();
                while !head.ends_with(b"\r\n\r\n") {
                    head.push(io.read_u8().await.ok()?);
                }
                serve(Peer { head: String::from_utf8(head).ok()?, io }).await;
                Some(())
            }
        });
        Self { port, background }
    }

    fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    fn builder(&self, rig: Rig) -> ClientBuilder {
        transport!(rig).base_url(self.url())
    }

    fn client(&self, rig: Rig) -> Client {
        self.builder(rig).build().unwrap()
    }

    async fn socket(&self, rig: Rig) -> WebSocket {
        self.client(rig).get("/").websocket().await.unwrap()
    }
}

async fn read(socket: &mut WebSocket) -> Message {
    socket.next().await.unwrap().unwrap()
}

async fn assert_echoes(socket: &mut WebSocket) {
    socket.send(Message::text("hello")).await.unwrap();
    assert_eq!(read(socket).await, Message::text("hello"));
}
