//! The server side of a mock WebSocket, which a test scripts.

mod client;

use std::collections::VecDeque;
use std::fmt;
use std::future::{pending, poll_fn};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axios_core::__private::{lock, yield_once};
use axios_core::adapter::Switched;
use axios_core::ws::Message;
use axios_core::{Error, ErrorKind, MaybeSend, MaybeSync};

use crate::{MockClock, MockReply, MockRequest};
use client::{Client, Pipe};

/// How many unread messages may be queued in one direction before the sender waits.
const MAX_QUEUED: usize = 64;

impl MockReply {
    /// Accepts a WebSocket, and runs `script` as the server. When the script returns, the socket closes
    /// with code 1000. To choose a subprotocol, add a `Sec-WebSocket-Protocol` header.
    ///
    /// Requires the `websocket` feature.
    ///
    /// Other protocol upgrades are accepted too. The script then receives each of the client's writes as a
    /// binary message.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # use axios_core::ws::Message;
    /// # futures::executor::block_on(async {
    /// let mock = MockAdapter::new();
    /// mock.on_get("/echo").reply(MockReply::socket(async |mut socket| {
    ///     while let Some(message) = socket.next().await {
    ///         socket.send(message).await;
    ///     }
    /// }));
    ///
    /// let api = axios_core::ClientBuilder::new(mock).build()?;
    /// let mut socket = api.get("/echo").websocket().await?;
    /// socket.send(Message::text("hello")).await?;
    /// assert_eq!(socket.next().await.transpose()?, Some(Message::text("hello")));
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn socket<F>(script: impl Fn(MockSocket) -> F + MaybeSend + MaybeSync + 'static) -> Self
    where
        F: Future<Output = ()> + MaybeSend + 'static,
    {
        Self::from_socket(Arc::new(move |request, clock| {
            let config = request.request().config();
            if config.get_upgrade().is_none() {
                let message =
                    format!("the mock has a socket for {request}, which asks for no upgrade");
                return Err(Error::new(ErrorKind::NotSupported, message));
            }
            let link = Arc::<Mutex<Link>>::default();
            let server =
                MockSocket { link: link.clone(), request: request.clone(), clock: clock.clone() };
            let client = Client::new(link, Box::pin(script(server)), config.get_socket_options());
            Ok(match config.get_socket_options() {
                Some(_) => Switched::of_messages(client),
                None => Switched::new(Pipe::new(client)),
            })
        }))
    }
}

/// The message queues and state that the client and the server share.
#[derive(Default)]
struct Link {
    to_client: VecDeque<Message>,
    to_server: VecDeque<Message>,
    server: Server,
    has_client_closed: bool,
    wakers: Vec<Waker>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Server {
    #[default]
    Open,
    Closed,
    Cut,
    Silent,
    /// The server's script panicked. The client reports this as an error, since a test would not notice a
    /// panic in a background task.
    Panicked,
}

impl Link {
    /// Queues a message for the client. Returns false if the server side is no longer open.
    fn send_to_client(&mut self, message: Message) -> bool {
        if self.server != Server::Open {
            return false;
        }
        if matches!(message, Message::Close { .. }) {
            self.server = Server::Closed;
        }
        self.to_client.push_back(message);
        true
    }
}

/// Runs `work` on the shared state, and then wakes the client and the server.
fn change<T>(link: &Mutex<Link>, work: impl FnOnce(&mut Link) -> T) -> T {
    let mut link = lock(link);
    let outcome = work(&mut link);
    let wakers = std::mem::take(&mut link.wakers);
    drop(link);
    wakers.into_iter().for_each(Waker::wake);
    outcome
}

fn poll_until(
    link: &Mutex<Link>,
    cx: &mut Context<'_>,
    holds: impl FnOnce(&Link) -> bool,
) -> Poll<()> {
    let mut link = lock(link);
    if holds(&link) {
        return Poll::Ready(());
    }
    if !link.wakers.iter().any(|known| known.will_wake(cx.waker())) {
        link.wakers.push(cx.waker().clone());
    }
    Poll::Pending
}

/// The server side of a mock WebSocket, which [`MockReply::socket`] passes to its script. It responds to
/// pings automatically, and echoes a close message once the script has read it.
///
/// ```
/// # use axios_adapter_mock::MockSocket;
/// # use axios_core::ws::Message;
/// async fn greet_and_break(mut socket: MockSocket) {
///     socket.send(Message::text("hello")).await;
///     socket.cut();
/// }
/// # axios_adapter_mock::MockReply::socket(greet_and_break);
/// ```
pub struct MockSocket {
    link: Arc<Mutex<Link>>,
    request: MockRequest,
    clock: MockClock,
}

impl MockSocket {
    /// Returns the client's handshake request.
    pub fn request(&self) -> &MockRequest {
        &self.request
    }

    /// Returns the mock's clock, which the script can sleep on.
    pub fn clock(&self) -> &MockClock {
        &self.clock
    }

    /// Receives the client's next message. On a WebSocket, the client's final message is a close message.
    /// After that, this method returns `None`.
    pub async fn next(&mut self) -> Option<Message> {
        let is_readable = |link: &Link| !link.to_server.is_empty() || link.has_client_closed;
        poll_fn(|cx| poll_until(&self.link, cx, is_readable)).await;
        change(&self.link, |link| {
            let message = link.to_server.pop_front()?;
            if matches!(message, Message::Close { .. }) {
                link.send_to_client(message.clone());
            }
            Some(message)
        })
    }

    /// Sends a message to the client. Waits while the client has 64 unread messages. Does nothing after a
    /// close.
    pub async fn send(&mut self, message: Message) {
        let has_room = |link: &Link| link.to_client.len() < MAX_QUEUED;
        poll_fn(|cx| poll_until(&self.link, cx, has_room)).await;
        if !change(&self.link, |link| link.send_to_client(message)) {
            // Yield, or a script that sends in a loop would never return control after the socket closes.
            yield_once().await;
        }
    }

    /// Breaks the connection without a close message. The client still receives the messages sent so far.
    pub fn cut(self) {
        change(&self.link, |link| link.server = Server::Cut);
    }

    /// Stops responding, even to pings, like a server that has lost its network connection.
    pub async fn hang(self) {
        change(&self.link, |link| link.server = Server::Silent);
        self.clock.sleep(Duration::MAX).await;
        pending().await
    }
}

impl Drop for MockSocket {
    fn drop(&mut self) {
        if std::thread::panicking() {
            change(&self.link, |link| link.server = Server::Panicked);
        }
        change(&self.link, |link| link.send_to_client(Message::close(1000, "")));
    }
}

impl fmt::Debug for MockSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockSocket").finish_non_exhaustive()
    }
}
