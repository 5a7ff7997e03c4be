//! Where an exchange's time went, and whom it was with.

use std::fmt;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::{HeaderMap, StatusCode};

use crate::platform::lock;
use crate::scheduler::Ticket;
use crate::{Error, Request, Response};

/// The phases of a response's own exchange, after any redirects and retries. Each is `None` where
/// it did not happen or the adapter cannot tell, and a browser tells none.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let timings = api.get("/users").await?.timings();
/// if let Some(wait) = timings.first_byte() {
///     println!("the server took {wait:?}");
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Timings {
    pool: Phase,
    dns: Phase,
    connect: Phase,
    tls: Phase,
    first_byte: Phase,
    body: Phase,
}

/// In microseconds and one more, which keeps a response small.
type Phase = Option<NonZeroU64>;

fn phase(time: Option<Duration>) -> Phase {
    let time = time?;
    let micros =
        time.as_secs().saturating_mul(1_000_000).saturating_add(time.subsec_micros().into());
    Some(NonZeroU64::MIN.saturating_add(micros))
}

macro_rules! phases {
    ($($name:ident $doc:literal),*) => {$(
        #[doc = $doc]
        pub fn $name(&self) -> Option<Duration> {
            self.$name.map(|micros| Duration::from_micros(micros.get() - 1))
        }
    )*};
}

impl Timings {
    phases!(
        pool "Waiting for a connection, other than for the next three phases.",
        dns "Looking up the host's name.",
        connect "Opening the socket, and any tunnel through a proxy.",
        tls "The TLS handshake.",
        first_byte "From starting to send until the response's head had come. It includes the upload.",
        body "From the head to the end of the body. It is `None` for a stream."
    );
}

impl fmt::Debug for Timings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = ["pool", "dns", "connect", "tls", "first_byte", "body"];
        let times =
            [self.pool(), self.dns(), self.connect(), self.tls(), self.first_byte(), self.body()];
        let mut map = f.debug_map();
        for (name, time) in names.into_iter().zip(times) {
            if let Some(time) = time {
                map.entry(&name, &time);
            }
        }
        map.finish()
    }
}

/// What an adapter spent before it could send, for [`Request::note_connection`].
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Waited {
    /// All of it.
    pub total: Duration,
    /// Looking up the name. This and the next two are for a connection that was opened meanwhile.
    pub dns: Option<Duration>,
    /// Reaching the host.
    pub connect: Option<Duration>,
    /// The TLS handshake.
    pub tls: Option<Duration>,
}

impl Waited {
    #[cold]
    fn timings(&self) -> Timings {
        let Self { total, dns, connect, tls } = *self;
        let opening = [dns, connect, tls].into_iter().flatten().sum();
        let pool = phase(Some(total.saturating_sub(opening)));
        Timings {
            pool,
            dns: phase(dns),
            connect: phase(connect),
            tls: phase(tls),
            ..Timings::default()
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Exchange {
    pub(crate) timings: Timings,
    pub(crate) remote_addr: Option<SocketAddr>,
    pub(crate) certificate: Option<Arc<[u8]>>,
}

impl Exchange {
    pub(crate) fn note_body(&mut self, took: Duration) {
        self.timings.note_body(took);
    }
}

impl Timings {
    pub(crate) fn note_body(&mut self, took: Duration) {
        self.body = if self.first_byte.is_some() { phase(Some(took)) } else { None };
    }

    pub(crate) fn note_no_response(&mut self) {
        self.first_byte = None;
    }
}

/// What is noted on a request while an adapter has it. A reply's extensions would do, at the price
/// of three allocations for every call.
#[derive(Default)]
pub(crate) struct Notes(Mutex<Noted>);

#[derive(Default)]
struct Noted {
    /// When the adapter got the request, counted from the start of the call. A browser tells no timings.
    began: Option<Duration>,
    has_connection: bool,
    remote_addr: Option<SocketAddr>,
    certificate: Option<Arc<[u8]>>,
    waited: Option<Box<Waited>>,
    ticket: Ticket,
    /// A head whose body the adapter is still buffering.
    head: Option<Box<(StatusCode, HeaderMap)>>,
    /// The request that this one is sent in place of, which gets its notes.
    original: Option<Request>,
}

/// A request that an adapter has changed still belongs to its call, but no layer has signed it.
impl Clone for Notes {
    fn clone(&self) -> Self {
        let ticket = self.with_ticket(|ticket| Ticket { hooks: None, ..ticket.clone() });
        Self(Mutex::new(Noted { ticket, ..Noted::default() }))
    }
}

impl Notes {
    #[inline]
    pub(crate) fn begin(&self, began: Option<Duration>, ticket: Ticket) {
        *lock(&self.0) = Noted { began, ticket, ..Noted::default() };
    }

    pub(crate) fn with_ticket<T>(&self, change: impl FnOnce(&mut Ticket) -> T) -> T {
        self.edit(|noted| change(&mut noted.ticket))
    }

    #[inline]
    fn edit<T>(&self, change: impl FnOnce(&mut Noted) -> T) -> T {
        let mut noted = lock(&self.0);
        match &noted.original {
            Some(original) => change(&mut lock(&original.0.notes.0)),
            None => change(&mut noted),
        }
    }

    /// Empty if a hop layer has answered in the adapter's place.
    #[inline]
    pub(crate) fn take(&self, now: Duration) -> Exchange {
        let noted = std::mem::take(&mut *lock(&self.0));
        let timings = noted.timings(now);
        Exchange { timings, remote_addr: noted.remote_addr, certificate: noted.certificate }
    }

    /// As `take`, without the certificate, and it leaves the notes in place.
    pub(crate) fn read(&self, now: Duration) -> Exchange {
        let noted = lock(&self.0);
        Exchange { timings: noted.timings(now), remote_addr: noted.remote_addr, certificate: None }
    }

    pub(crate) fn has_connection(&self) -> bool {
        lock(&self.0).has_connection
    }
}

impl Noted {
    #[inline]
    fn timings(&self, now: Duration) -> Timings {
        let mut timings = Timings::default();
        let mut sent = self.began;
        if let Some(waited) = &self.waited {
            timings = waited.timings();
            sent = self.began.map(|began| began + waited.total);
        }
        timings.first_byte = phase(sent.map(|sent| now.saturating_sub(sent)));
        timings
    }
}

impl Request {
    /// For an adapter, as it begins to send: what the response will give as its `remote_addr`, its
    /// `peer_certificate` and its `timings`.
    #[inline]
    pub fn note_connection(
        &self,
        remote_addr: Option<SocketAddr>,
        certificate: Option<Arc<[u8]>>,
        waited: Option<Waited>,
    ) {
        self.0.notes.edit(|noted| {
            noted.has_connection = true;
            noted.remote_addr = remote_addr;
            noted.certificate = certificate;
            noted.waited = waited.map(Box::new);
        });
        self.note_progress();
    }

    /// For an adapter that returns only when it has the whole body. A timeout's error then keeps this head.
    #[doc(hidden)]
    pub fn note_head(&self, status: StatusCode, headers: HeaderMap) {
        self.0.notes.edit(|noted| noted.head = Some(Box::new((status, headers))));
        self.note_progress();
    }

    #[cold]
    pub(crate) fn with_noted_head(&self, error: Error) -> Error {
        match self.0.notes.edit(|noted| noted.head.take()) {
            Some(head) if error.is_timeout() => {
                error.with_response(Response::new(self.clone(), head.0, head.1, ""))
            }
            _ => error,
        }
    }

    /// For an adapter that wraps the transport and has changed `original`, the request that it was
    /// given. This one can then be withdrawn for newer credentials, and its connection is noted.
    #[doc(hidden)]
    pub fn stand_in_for(&mut self, original: &Self) {
        lock(&self.edit().notes.0).original = Some(original.clone());
    }
}
