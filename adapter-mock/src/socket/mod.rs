//! The server's side of a WebSocket, as a test scripts it.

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

/// How many messages may be on their way in one direction before the sender waits.
const MAX_QUEUED: usize = 64;

impl MockReply {
    /// Accepts a WebSocket, and runs `script` as the server. When that ends, the socket closes with the
    /// code 1000. Choose a subprotocol with the header `Sec-WebSocket-Protocol`.
    ///
    /// It needs the feature `websocket`.
    ///
    /// It accepts other upgrades too. Each write of the client's is then a binary message.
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

/// What the two sides share.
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
    /// Perhaps in a background task, where no test would notice.
    Panicked,
}

impl Link {
    /// Gives whether it was sent.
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

/// Changes the link, and wakes both sides.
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

/// The server's side of a socket, which [`MockReply::socket`] hands to its script. It answers pings, and
/// a close once it has read that.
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
    /// The handshake's request.
    pub fn request(&self) -> &MockRequest {
        &self.request
    }

    /// The mock's clock, to wait on.
    pub fn clock(&self) -> &MockClock {
        &self.clock
    }

    /// The client's next message. A WebSocket's last is a close, and `None` follows.
    pub async fn next(&mut self) -> Option<Message> {
        let has_news = |link: &Link| !link.to_server.is_empty() || link.has_client_closed;
        poll_fn(|cx| poll_until(&self.link, cx, has_news)).await;
        change(&self.link, |link| {
            let message = link.to_server.pop_front()?;
            if matches!(message, Message::Close { .. }) {
                link.send_to_client(message.clone());
            }
            Some(message)
        })
    }

    /// Sends a message, and waits while the client has many unread. After a close it sends nothing.
    pub async fn send(&mut self, message: Message) {
        let has_room = |link: &Link| link.to_client.len() < MAX_QUEUED;
        poll_fn(|cx| poll_until(&self.link, cx, has_room)).await;
        if !change(&self.link, |link| link.send_to_client(message)) {
            // Nothing else would end the turn of a script that only sends.
            yield_once().await;
        }
    }

    /// Breaks the connection, with no close, after the messages sent so far.
    pub fn cut(self) {
        change(&self.link, |link| link.server = Server::Cut);
    }

    /// Stops answering anything, pings too, as a server does that has lost its network.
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
