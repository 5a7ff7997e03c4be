//! In-memory TCP and UDP. Latency is constant, so a server can work out when a request was sent.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use axios::BoxFuture;
use axios_adapter_hyper::runtime::{Connecting, Executor, Runtime, Socket, TcpOptions};
use axios_core::__private::clock;
use futures::channel::mpsc;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncTimer, AsyncUdpSocket, EndpointConfig, UdpPoller};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::world::{self, Alarm, now};

const EMFILE: i32 = 24;
/// How many bytes each direction of a connection buffers before writes block.
pub const TCP_BUFFER_SIZE: usize = 1 << 20;

/// A callback that can delay or fail a connection attempt. Its argument is the number of earlier attempts.
type DialHook = fn(usize) -> BoxFuture<'static, io::Result<()>>;
type BothDirections = [Weak<Mutex<Wire<Segment>>>; 2];

thread_local! {
    pub static LATENCY: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    pub static MAX_CLIENT_SOCKETS: Cell<usize> = const { Cell::new(usize::MAX) };
    pub static IS_UDP_BLOCKED: Cell<bool> = const { Cell::new(false) };
    pub static DIAL_HOOK: Cell<DialHook> = const { Cell::new(|_| Box::pin(async { Ok(()) })) };
    pub static DIALS: Cell<usize> = const { Cell::new(0) };
    static CONNECTIONS: RefCell<Vec<BothDirections>> = RefCell::default();
    static CLIENT_SOCKETS: Arc<()> = Arc::default();
    static LISTENERS: RefCell<BTreeMap<SocketAddr, mpsc::UnboundedSender<Tcp>>> = RefCell::default();
    static UDP_SOCKETS: RefCell<BTreeMap<SocketAddr, Weak<Udp>>> = RefCell::default();
}

pub fn client_sockets() -> usize {
    CLIENT_SOCKETS.with(Arc::strong_count) - 1
}

/// How many TCP connections have been made.
pub fn connections() -> usize {
    CONNECTIONS.with_borrow(Vec::len)
}

fn for_both_directions(connection: usize, change: impl Fn(&mut Wire<Segment>)) {
    for wire in CONNECTIONS.with_borrow(|connections| connections[connection].clone()) {
        change(&mut wire.upgrade().expect("the connection has closed").lock().unwrap());
    }
}

/// Makes a connection drop all further data while staying open.
pub fn silence(connection: usize) {
    for_both_directions(connection, |wire| wire.is_silent = true);
}

pub fn reset(connection: usize) {
    for_both_directions(connection, |wire| wire.send(Segment::Reset));
}

pub fn clear() {
    drop(LISTENERS.take());
}

/// One direction of a network path.
#[derive(Debug)]
struct Wire<T> {
    /// The items in transit, each with its arrival time.
    items: VecDeque<(Duration, T)>,
    reader: Option<Waker>,
    alarm: Alarm,
    is_silent: bool,
    unread_bytes: usize,
    writer: Option<Waker>,
}

impl<T> Wire<T> {
    fn new() -> Mutex<Self> {
        Mutex::new(Self {
            items: VecDeque::new(),
            reader: None,
            alarm: Alarm::default(),
            is_silent: false,
            unread_bytes: 0,
            writer: None,
        })
    }

    fn send(&mut self, item: T) {
        if self.is_silent {
            return;
        }
        self.items.push_back((now() + LATENCY.get(), item));
        self.reader.take().into_iter().for_each(Waker::wake);
    }

    fn poll_front(&mut self, cx: &Context<'_>) -> Poll<&mut T> {
        let Some((arrival, item)) = self.items.front_mut() else {
            self.reader = Some(cx.waker().clone());
            return Poll::Pending;
        };
        self.alarm.poll(*arrival, cx).map(|()| item)
    }
}

#[derive(Debug)]
enum Segment {
    Data(Vec<u8>),
    Close,
    Reset,
}

pub struct Tcp {
    incoming: Arc<Mutex<Wire<Segment>>>,
    outgoing: Sender,
    _counted: Option<Arc<()>>,
}

/// A second write handle to a TCP connection, for injecting bytes while other code owns the stream.
#[derive(Clone)]
pub struct Sender(Arc<Mutex<Wire<Segment>>>);

impl Sender {
    pub fn write(&self, bytes: &[u8]) {
        let mut wire = self.0.lock().unwrap();
        wire.unread_bytes += bytes.len();
        wire.send(Segment::Data(bytes.to_vec()));
    }

    pub fn reset(&self) {
        self.0.lock().unwrap().send(Segment::Reset);
    }
}

impl Tcp {
    pub fn sender(&self) -> Sender {
        self.outgoing.clone()
    }
}

impl Drop for Tcp {
    fn drop(&mut self) {
        self.outgoing.0.lock().unwrap().send(Segment::Close);
    }
}

impl AsyncRead for Tcp {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut incoming = self.incoming.lock().unwrap();
        match ready!(incoming.poll_front(cx)) {
            Segment::Data(bytes) => {
                let count = bytes.len().min(out.remaining());
                out.put_slice(bytes.drain(..count).as_slice());
                if bytes.is_empty() {
                    incoming.items.pop_front();
                }
                incoming.unread_bytes -= count;
                incoming.writer.take().into_iter().for_each(Waker::wake);
            }
            Segment::Close => {}
            Segment::Reset => return Poll::Ready(Err(io::ErrorKind::ConnectionReset.into())),
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut wire = self.outgoing.0.lock().unwrap();
        let room = TCP_BUFFER_SIZE.saturating_sub(wire.unread_bytes);
        if room == 0 {
            wire.writer = Some(cx.waker().clone());
            return Poll::Pending;
        }
        drop(wire);
        let count = bytes.len().min(room);
        if count > 0 {
            self.outgoing.write(&bytes[..count]);
        }
        Poll::Ready(Ok(count))
    }
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.outgoing.0.lock().unwrap().send(Segment::Close);
        Poll::Ready(Ok(()))
    }
}

impl Socket for Tcp {
    fn system_socket(&self) -> Option<axios_adapter_hyper::runtime::SockRef<'_>> {
        None
    }

    fn has_input(&self) -> bool {
        self.incoming.lock().unwrap().items.front().is_some_and(|(arrival, _)| *arrival <= now())
    }
}

pub fn listen(address: SocketAddr) -> mpsc::UnboundedReceiver<Tcp> {
    let (sender, accepted) = mpsc::unbounded();
    LISTENERS.with_borrow_mut(|listeners| listeners.insert(address, sender));
    accepted
}

async fn connect(address: SocketAddr) -> io::Result<Box<dyn Socket>> {
    if client_sockets() >= MAX_CLIENT_SOCKETS.get() {
        return Err(io::Error::from_raw_os_error(EMFILE));
    }
    let counted = CLIENT_SOCKETS.with(Arc::clone);
    let attempt = DIALS.replace(DIALS.get() + 1);
    world::sleep(2 * LATENCY.get()).await;
    DIAL_HOOK.get()(attempt).await?;
    let listener = LISTENERS.with_borrow(|listeners| listeners.get(&address).cloned());
    let listener = listener.ok_or(io::ErrorKind::ConnectionRefused)?;
    let up = Arc::new(Wire::new());
    let down = Arc::new(Wire::new());
    CONNECTIONS.with_borrow_mut(|connections| connections.push([&up, &down].map(Arc::downgrade)));
    let server = Tcp { incoming: up.clone(), outgoing: Sender(down.clone()), _counted: None };
    listener.unbounded_send(server).unwrap();
    Ok(Box::new(Tcp { incoming: down, outgoing: Sender(up), _counted: Some(counted) }))
}

/// The runtime for the client's transport, and for the servers' QUIC.
#[derive(Debug, Default)]
pub struct Simulated;

impl Executor for Simulated {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        world::spawn_for_client(task);
    }
}

impl Runtime for Simulated {
    fn name(&self) -> &'static str {
        "simulated"
    }
    fn is_current(&self) -> bool {
        true
    }
    fn reactor(&self) -> io::Result<u64> {
        Ok(0)
    }
    fn connect_tcp(&self, address: SocketAddr, _: TcpOptions) -> Connecting {
        Box::pin(connect(address))
    }
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        world::sleep(duration)
    }
}

impl quinn::Runtime for Simulated {
    fn new_timer(&self, deadline: Instant) -> Pin<Box<dyn AsyncTimer>> {
        Box::pin(QuicTimer(deadline, Alarm::default()))
    }
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        world::spawn(task);
    }
    fn wrap_udp_socket(&self, _: std::net::UdpSocket) -> io::Result<Arc<dyn AsyncUdpSocket>> {
        Err(io::ErrorKind::Unsupported.into())
    }
    fn now(&self) -> Instant {
        clock::instant()
    }
}

#[derive(Debug)]
struct QuicTimer(Instant, Alarm);

impl AsyncTimer for QuicTimer {
    fn reset(mut self: Pin<&mut Self>, deadline: Instant) {
        self.0 = deadline;
    }
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let time = now() + (self.0 - clock::instant());
        self.1.poll(time, cx)
    }
}

#[derive(Debug)]
struct Udp {
    address: SocketAddr,
    incoming: Mutex<Wire<(SocketAddr, Vec<u8>)>>,
    _counted: Option<Arc<()>>,
}

type Bound = (EndpointConfig, Arc<dyn AsyncUdpSocket>);

pub fn bind_server(address: SocketAddr) -> Bound {
    bind(address, None)
}

pub fn bind_client() -> Bound {
    let port = UDP_SOCKETS.with_borrow(BTreeMap::len) as u16 + 1024;
    bind(([10, 1, 0, 1], port).into(), Some(CLIENT_SOCKETS.with(Arc::clone)))
}

fn bind(address: SocketAddr, counted: Option<Arc<()>>) -> Bound {
    let socket = Arc::new(Udp { address, incoming: Wire::new(), _counted: counted });
    UDP_SOCKETS.with_borrow_mut(|sockets| sockets.insert(address, Arc::downgrade(&socket)));
    let mut config = EndpointConfig::default();
    config.rng_seed(Some([(); 32].map(|()| world::random() as u8)));
    (config, socket)
}

#[derive(Debug)]
struct AlwaysWritable;

impl UdpPoller for AlwaysWritable {
    fn poll_writable(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl AsyncUdpSocket for Udp {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(AlwaysWritable)
    }

    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        if let Some(peer) =
            UDP_SOCKETS.with_borrow(|sockets| sockets.get(&transmit.destination)?.upgrade())
            && !IS_UDP_BLOCKED.get()
        {
            peer.incoming.lock().unwrap().send((self.address, transmit.contents.to_vec()));
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let mut incoming = self.incoming.lock().unwrap();
        let (from, bytes) = ready!(incoming.poll_front(cx));
        buffers[0][..bytes.len()].copy_from_slice(bytes);
        meta[0] =
            RecvMeta { addr: *from, len: bytes.len(), stride: bytes.len(), ..RecvMeta::default() };
        incoming.items.pop_front();
        Poll::Ready(Ok(1))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }
}
