//! The timings and connection details of a request.

use std::fmt;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::{HeaderMap, StatusCode};

use crate::platform::lock;
use crate::scheduler::Ticket;
use crate::{Error, Request, Response};

/// How long each phase of a request took. After redirects or retries, these are the last request's timings.
///
/// A phase is `None` if it did not happen or the adapter cannot measure it. In a browser, all are `None`.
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

/// A phase's duration in microseconds, plus one. The value is never zero, so the `Option` takes no extra
/// space, which keeps `Response` small.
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
        pool "Waiting for a connection, excluding `dns`, `connect` and `tls`.",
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

/// How long an adapter waited for a connection before it could send, for [`Request::note_connection`].
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Waited {
    /// The whole wait for a connection, including `dns`, `connect` and `tls`.
    pub total: Duration,
    /// The DNS lookup. `dns`, `connect` and `tls` are set only if a connection was opened during the wait.
    pub dns: Option<Duration>,
    /// Opening the connection to the host.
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

/// The details that an adapter records on a request while sending it. Storing them in the extensions of the
/// `Reply` instead would cost three allocations for every call.
#[derive(Default)]
pub(crate) struct Notes(Mutex<NotesData>);

#[derive(Default)]
struct NotesData {
    /// When the adapter received the request, measured from the start of the call. `None` in a browser,
    /// which reports no timings.
    began: Option<Duration>,
    has_connection: bool,
    remote_addr: Option<SocketAddr>,
    certificate: Option<Arc<[u8]>>,
    waited: Option<Box<Waited>>,
    ticket: Ticket,
    /// The response status and headers, if the adapter is still buffering the body.
    head: Option<Box<(StatusCode, HeaderMap)>>,
    /// The original request, if this one is a modified copy made by an adapter that wraps another adapter.
    /// Timings and connection details are then recorded on the original.
    original: Option<Request>,
}

/// `Notes` is cloned when a shared request is modified. The clone keeps only the call's queue position,
/// deadline and cancel tokens, since the modified request still belongs to the same call. It drops the
/// layers' callbacks, since those apply only to the exact request that the layers added credentials to.
impl Clone for Notes {
    fn clone(&self) -> Self {
        let ticket = self.with_ticket(|ticket| Ticket { hooks: None, ..ticket.clone() });
        Self(Mutex::new(NotesData { ticket, ..NotesData::default() }))
    }
}

impl Notes {
    #[inline]
    pub(crate) fn begin(&self, began: Option<Duration>, ticket: Ticket) {
        *lock(&self.0) = NotesData { began, ticket, ..NotesData::default() };
    }

    pub(crate) fn with_ticket<T>(&self, change: impl FnOnce(&mut Ticket) -> T) -> T {
        self.edit(|notes| change(&mut notes.ticket))
    }

    #[inline]
    fn edit<T>(&self, change: impl FnOnce(&mut NotesData) -> T) -> T {
        let mut notes = lock(&self.0);
        match &notes.original {
            Some(original) => change(&mut lock(&original.0.notes.0)),
            None => change(&mut notes),
        }
    }

    /// Removes and returns the recorded timings and connection details. They are empty if a `HopLayer`
    /// responded without calling the adapter.
    #[inline]
    pub(crate) fn take(&self, now: Duration) -> Exchange {
        let notes = std::mem::take(&mut *lock(&self.0));
        let timings = notes.timings(now);
        Exchange { timings, remote_addr: notes.remote_addr, certificate: notes.certificate }
    }

    /// Returns the recorded timings and remote address. Unlike `take`, it does not clear them or return the
    /// certificate.
    pub(crate) fn read(&self, now: Duration) -> Exchange {
        let notes = lock(&self.0);
        Exchange { timings: notes.timings(now), remote_addr: notes.remote_addr, certificate: None }
    }

    pub(crate) fn has_connection(&self) -> bool {
        lock(&self.0).has_connection
    }
}

impl NotesData {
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
    /// Records the connection that this request uses. An adapter calls this as it starts sending, to supply
    /// the response's `remote_addr`, `peer_certificate` and `timings`.
    #[inline]
    pub fn note_connection(
        &self,
        remote_addr: Option<SocketAddr>,
        certificate: Option<Arc<[u8]>>,
        waited: Option<Waited>,
    ) {
        self.0.notes.edit(|notes| {
            notes.has_connection = true;
            notes.remote_addr = remote_addr;
            notes.certificate = certificate;
            notes.waited = waited.map(Box::new);
        });
        self.note_progress();
    }

    /// Records the response status and headers, so that a timeout error can include them. For adapters that
    /// return only after they have received the whole body.
    #[doc(hidden)]
    pub fn note_head(&self, status: StatusCode, headers: HeaderMap) {
        self.0.notes.edit(|notes| notes.head = Some(Box::new((status, headers))));
        self.note_progress();
    }

    #[cold]
    pub(crate) fn with_noted_head(&self, error: Error) -> Error {
        match self.0.notes.edit(|notes| notes.head.take()) {
            Some(head) if error.is_timeout() => {
                error.with_response(Response::new(self.clone(), head.0, head.1, ""))
            }
            _ => error,
        }
    }

    /// Marks this request as a modified copy of `original`, for an adapter that wraps another adapter. If the
    /// credentials change while the copy waits for a connection, it can then be taken out of the queue and
    /// rebuilt with the new ones. The copy's connection details are recorded on `original`.
    #[doc(hidden)]
    pub fn stand_in_for(&mut self, original: &Self) {
        lock(&self.edit().notes.0).original = Some(original.clone());
    }
}
