//! Sends an upgrade request, such as a WebSocket handshake, on a dedicated connection outside the pool.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axios_core::__private::{Schedule, clock};
use axios_core::adapter::{Reply, sleep};
use axios_core::{Error, Request, Result};
use futures_util::future::{Either, select};

use crate::connect::{self, Addresses, Opened};
use crate::exchange::{Incoming, permanent_if_cert_rejected};
use crate::http1;
use crate::route::Route;
use crate::runtime::isolate;
use crate::settings::{Setup, Versions};
use crate::task::Task;

pub(crate) async fn send(setup: &Arc<Setup>, request: &Request) -> Result<Reply> {
    let route = Route::of(request, setup)?;
    let began = clock::instant();
    let schedule = Schedule::of(request);
    let opening = open(setup.clone(), route.clone());
    let opening = isolate(setup.settings.has_users_code_in_dialing(), opening);
    let opened = Task::spawn(&*setup.runtime, opening).await;
    let connection = opened.map_err(|error| error.while_connecting().with_sent(false))?;
    schedule.check(request.config())?;
    connection.info.note_on(request, Some(began), true);

    let received = http1::upgrade(connection, request, &route, setup).await;
    let received = received.map_err(permanent_if_cert_rejected)?;
    Ok(received.map(|body| match body {
        Incoming::Whole(bytes) => bytes.into(),
        Incoming::Arriving(body) => body,
    }))
}

async fn open(setup: Arc<Setup>, route: Route) -> Result<Box<http1::Connection>> {
    let addresses = Addresses::default();
    let counter = Arc::default();
    // `TCP_USER_TIMEOUT` is off by default here, because on Linux it also closes a connection whose peer is
    // alive and has only stopped reading for a while.
    let mut tcp = setup.settings.tcp;
    tcp.user_timeout.get_or_insert(Duration::ZERO);
    let opening = pin!(connect::open(&setup, &route, Versions::Http1, tcp, &addresses, &counter));
    let limit = setup.settings.connect_timeout;
    let opened = if limit.is_zero() {
        opening.await?
    } else {
        match select(opening, sleep(limit)).await {
            Either::Left((opened, _)) => opened?,
            Either::Right(_) => return Err(connect::timed_out(&route, limit)),
        }
    };
    match opened {
        Opened::Http1(connection) => Ok(connection),
        Opened::Http2(..) => Err(Error::network("the server chose HTTP/2, which has no upgrades")),
    }
}
