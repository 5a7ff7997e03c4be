//! The `Dialer`: the task that runs a host's connection attempts ("dials"), for as long as calls are waiting
//! or attempts are in progress.

use std::collections::BTreeMap;
use std::io;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axios_core::__private::{Permit, Turn, clock, max_descriptors};
use axios_core::adapter::sleep;
use axios_core::{Error, Result};
use futures_util::future::{FutureExt, select};

use super::Host;
use super::host::Connection;
use crate::connect::{self, Opened};
use crate::policy::pool::{DialId, DialLimits};
use crate::runtime::isolate;
use crate::task::{Task, dial_panicked, runtime_is_gone};

/// How often the task that opens connections checks for timeouts.
const TICK: Duration = Duration::from_millis(50);
/// A longer interval that replaces `TICK` while connection attempts are waiting for file descriptors, since
/// thousands of hosts may be waiting at once.
const STARVED_TICK: Duration = Duration::from_secs(1);

/// Spawns the host's `Dialer`, the task that opens its connections. Must be called on the runtime that owns
/// the host's sockets.
pub(super) fn start(host: Arc<Host>) {
    if let Some(pool) = host.pool.upgrade() {
        pool.ensure_reaper(&host);
        pool.make_room_for(&host);
    }
    let runtime = host.setup.runtime.clone();
    runtime.spawn(Box::pin(Dialer { host, has_ended: false }.run()));
}

struct Dialer {
    host: Arc<Host>,
    has_ended: bool,
}

impl Dialer {
    async fn run(mut self) {
        let mut running = BTreeMap::new();
        while let (Some(wanted), is_starved) = self.tick() {
            running.retain(|dial, _| wanted.binary_search(dial).is_ok());
            for dial in wanted {
                running.entry(dial).or_insert_with(|| spawn_dial(self.host.clone(), dial));
            }
            let tick = sleep(if is_starved { STARVED_TICK } else { TICK });
            select(pin!(self.host.changed.notified()), tick).await;
        }
        self.has_ended = true;
    }

    /// Returns the connection attempts that should be running, and whether any attempt in the pool is waiting
    /// for a file descriptor.
    fn tick(&self) -> (Option<Vec<DialId>>, bool) {
        let host = &self.host;
        let limits = DialLimits {
            connect_timeout: host.setup.settings.connect_timeout,
            free_permits: host.queue.available(),
            may_get_calls: host.pool.strong_count() > 0,
        };
        host.update(|state, id| {
            let is_starved = state.is_starved();
            let timed_out = || {
                let error = connect::timed_out(&host.route, limits.connect_timeout);
                if !is_starved {
                    return error;
                }
                Error::new(error.kind(), format!("{}, with too many open files", error.message()))
            };
            (state.tick(id, limits, timed_out, clock::instant()), is_starved)
        })
    }
}

/// A runtime drops its tasks when it shuts down. The calls that are waiting for a connection then fail with
/// an error that says the runtime has shut down.
impl Drop for Dialer {
    fn drop(&mut self) {
        if !self.has_ended {
            self.host.update(|state, id| state.abandon_dials(id, runtime_is_gone));
        }
    }
}

fn spawn_dial(host: Arc<Host>, dial: DialId) -> Task<()> {
    let setup = host.setup.clone();
    let dialing = async move {
        let has_users_code = host.setup.settings.has_users_code_in_dialing();
        let suspects = has_users_code.then_some("the resolver or the connector");
        let outcome = AssertUnwindSafe(run_dial(&host, dial)).catch_unwind().await;
        if let Err(error) = outcome.unwrap_or_else(|panic| Err(dial_panicked(&*panic, suspects))) {
            host.update(|state, id| state.failed(id, dial, &error));
        }
        host.changed.notify_one();
        Ok(())
    };
    Task::spawn(&*setup.runtime, isolate(setup.settings.has_users_code_in_dialing(), dialing))
}

/// Runs one connection attempt, and returns when the new connection has taken all the waiting calls that it
/// can.
async fn run_dial(host: &Arc<Host>, dial: DialId) -> Result<()> {
    let connected = |connection| {
        host.update(|state, id| state.connected(id, dial, connection, clock::instant()));
    };
    match open(host, dial).await? {
        Opened::Http1(connection) => connected(Connection::Http1(connection)),
        Opened::Http2(connection, pending_settings) => {
            let weak = Arc::downgrade(&connection);
            connected(Connection::Http2(connection));
            pending_settings.wait().await?;
            let capacity = weak.upgrade().filter(|it| !it.is_new()).map(|it| it.capacity());
            host.update(|state, id| state.settled(id, dial, capacity, clock::instant()));
        }
    }
    Ok(())
}

/// Opens a connection, waiting for a file descriptor if necessary. A few descriptors are left for the rest
/// of the program.
async fn open(host: &Arc<Host>, dial: DialId) -> Result<Opened> {
    let descriptors = max_descriptors();
    host.shared.sockets.set_limit(descriptors - (descriptors / 8).min(64));
    let mut turn = host.shared.sockets.join(dial);
    loop {
        let permit = wait_for_socket(host, turn).await;
        let versions = host.update(|state, id| state.versions(id));
        let tcp = host.setup.settings.tcp;
        let Host { setup, route, addresses, connections, .. } = &**host;
        match connect::open(setup, route, versions, tcp, addresses, connections).await {
            Ok(opened) => {
                permit.note_success();
                return Ok(opened.holding(permit));
            }
            Err(error) if is_out_of_descriptors(&error) => {
                turn = permit.requeue(dial).ok_or(error)?
            }
            Err(error) => return Err(error),
        }
    }
}

async fn wait_for_socket(host: &Arc<Host>, turn: Turn) -> Permit {
    struct Starving<'a>(&'a Arc<Host>);

    impl Drop for Starving<'_> {
        fn drop(&mut self) {
            self.0.update(|state, _| state.end_starving());
        }
    }

    if !turn.is_waiting() {
        return turn.await;
    }
    host.update(|state, _| state.begin_starving());
    let _starving = Starving(host);
    turn.unless_stalled().await
}

fn is_out_of_descriptors(error: &Error) -> bool {
    const ENFILE: i32 = 23;
    const EMFILE: i32 = 24;
    let code = error.downcast_ref::<io::Error>().and_then(io::Error::raw_os_error);
    cfg!(unix) && matches!(code, Some(ENFILE | EMFILE))
}
