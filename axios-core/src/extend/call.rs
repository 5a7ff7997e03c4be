//! `Call`: the state that all the attempts of one call share.

use std::any::Any;
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use futures_util::TryFutureExt;

use super::timeout::{Limits, PausedTime};
use super::{HopLayer, Next};
use crate::adapter::{Adapter, Capability};
use crate::cancel::Cancellers;
use crate::client_state::{ActiveCall, Scope, SendCount, Store, TotalTimeout, Writes};
use crate::config::Installed;
use crate::formats::jar::{CookieJar, Cookies};
use crate::{
    BoxFuture, Client, Config, Error, MaybeSend, MaybeSync, Request, Response, Result, platform,
};

/// The function that the innermost layer calls to make one attempt.
type Exchange = for<'a> fn(Next<'a>, &'a Request) -> BoxFuture<'a, Result<Response>>;

type HopLayers = Mutex<Vec<Installed<dyn HopLayer>>>;

/// The call that a layer is working on: everything that happens for one `client.get(..).await` or similar,
/// including retries and redirects.
///
/// ```
/// # use axios_core as axios;
/// use std::sync::atomic::{AtomicU32, Ordering};
///
/// #[derive(Default)]
/// struct Tries(AtomicU32);
///
/// /// Returns how many times this function has already run for this call.
/// fn count_try(call: &axios::layer::Call<'_>) -> u32 {
///     call.state::<Tries>().0.fetch_add(1, Ordering::Relaxed)
/// }
/// ```
pub struct Call<'a> {
    active: &'a ActiveCall,
    pub(crate) config: &'a Config,
    pub(crate) adapter: &'a Arc<dyn Adapter>,
    pub(super) exchange: Exchange,
    store: Store,
    pub(super) started: Duration,
    pub(super) paused: Mutex<PausedTime>,
    pub(super) total_timeout: Option<Box<TotalTimeout>>,
    pub(super) limits: OnceLock<Box<Limits>>,
    /// The tokens and signal that can cancel the call. `None` for a background request.
    pub(crate) cancellers: Option<Cancellers>,
    pub(super) sends: SendCount,
    /// The cookie jar. It keeps using the cookies of the user who was signed in when the call began, even
    /// if the client's jar is cleared.
    pub(super) jar: Option<CookieJar>,
    pub(super) added_hop_layers: OnceLock<Box<HopLayers>>,
    pub(super) is_timing_out: AtomicBool,
}

impl<'a> Call<'a> {
    /// The client that makes the call.
    pub fn client(&self) -> &'a Client {
        &self.active.client
    }

    /// The call's adapter. Use its clock in a layer, so that the mock can control time in tests.
    pub fn adapter(&self) -> &'a dyn Adapter {
        &**self.adapter
    }

    /// Whether any request of this call has, or may have, reached a server.
    pub fn has_sent(&self) -> bool {
        self.sends.get() > 0
    }

    /// The call's cookie jar, if cookies are enabled. If the client's jar is [cleared](CookieJar::clear)
    /// during the call, this jar still has the previous user's cookies.
    #[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
    pub fn cookie_jar(&self) -> Option<&CookieJar> {
        self.jar.as_ref()
    }

    #[cfg(not(all(feature = "cookies", not(target_arch = "wasm32"))))]
    pub(crate) fn cookie_jar(&self) -> Option<&CookieJar> {
        None
    }

    /// The time left of the call's `timeout` or `total_timeout`, whichever is less. It is zero while a
    /// layer handles the error of a timeout that covers the layer itself.
    pub fn time_left(&self) -> Option<Duration> {
        if self.is_timing_out() {
            return Some(Duration::ZERO);
        }
        let of_timeout = self
            .config
            .get_timeout()
            .map(|limit| limit.saturating_sub(self.running_time().saturating_sub(self.started)));
        let total = self.total_timeout.as_ref();
        let of_total = total.map(|total| total.deadline.at.saturating_sub(self.adapter.now()));
        of_timeout.into_iter().chain(of_total).min()
    }

    /// The call's sequence number. A call that began later has a higher one, however long interceptors
    /// took. An event stream keeps its number when it reconnects, and calls made by an interceptor share
    /// the number of the intercepted call.
    pub fn order(&self) -> u64 {
        self.active.order
    }

    /// The number of write calls (those with an unsafe method, such as POST) that have ended on this
    /// client, its parents and its children. If the count has risen since a request was sent, that
    /// request's response might be stale.
    pub fn writes_ended(&self) -> u64 {
        self.family_state::<Writes>().ended()
    }

    /// Returns `true` if a thread is blocked until this call ends. Such a call must not wait for another
    /// call, because the other call might need the blocked thread to make progress.
    pub fn is_blocking(&self) -> bool {
        self.scope().is_blocking
    }

    /// Whether the call was made by a layer's [task](super::Owner::task).
    pub fn is_from_task(&self) -> bool {
        self.scope().task.is_some()
    }

    /// Returns `true` for a background request from [`NextHop::spawn`](super::NextHop::spawn), which no
    /// caller waits for or can cancel.
    pub fn is_in_background(&self) -> bool {
        self.active.is_in_background
    }

    /// Returns the `label` of each layer [task](super::Owner::task) that made this call, directly or
    /// indirectly. Labels that are not of type `T` are skipped.
    pub fn task_labels<T: Any>(&self) -> impl Iterator<Item = &'a T> + use<'a, T> {
        self.scope().labels().filter_map(|label| label.downcast_ref())
    }

    /// Returns this call's value of type `T`, created on first use. A layer that runs once for each
    /// attempt can keep state across attempts here.
    pub fn state<T: Any + Default + MaybeSend + MaybeSync>(&self) -> &T {
        self.store.get()
    }

    /// Returns the calling client's value of type `T`, created on first use.
    pub fn client_state<T: Any + Default + MaybeSend + MaybeSync>(&self) -> &'a T {
        self.client().shared.own_store.get()
    }

    /// Like [`client_state`](Self::client_state), but shared with the client's parents and children.
    pub fn family_state<T: Any + Default + MaybeSend + MaybeSync>(&self) -> &'a T {
        self.client().shared.family_store.get()
    }

    /// Spawns work that may outlive this call. It runs on the caller's runtime if that is tokio or
    /// async-std and the matching adapter is compiled in, and otherwise on a separate thread.
    /// [`Client::shutdown`] waits for the work during its grace period.
    pub fn spawn(&self, work: impl Future<Output = ()> + MaybeSend + 'static) {
        self.config.spawn(work);
    }

    #[inline]
    pub(crate) fn start(
        active: &'a ActiveCall,
        config: &'a Config,
        exchange: Exchange,
    ) -> Result<Self> {
        let adapter = config.require_adapter()?;
        let jar = match config.get_cookies() {
            Cookies::Off => None,
            _ if adapter.has(Capability::Browser) => None,
            Cookies::On => Some(active.client.shared.family_store.get::<CookieJar>()),
            Cookies::In(jar) => Some(jar),
        };
        let jar = jar.map(|jar| {
            let clock = Arc::downgrade(adapter);
            jar.pinned(move || Some(clock.upgrade()?.wall_time()))
        });
        let series = config.series.upgrade();
        Ok(Self {
            active,
            config,
            adapter,
            exchange,
            store: Store::default(),
            started: adapter.now(),
            paused: Mutex::default(),
            total_timeout: series.and_then(|it| it.total_timeout(config)).map(Box::new),
            limits: OnceLock::new(),
            cancellers: None,
            sends: SendCount::default(),
            jar,
            added_hop_layers: OnceLock::new(),
            is_timing_out: AtomicBool::new(false),
        })
    }

    pub(super) fn scope(&self) -> &'a Scope {
        &self.active.scope
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.adapter.now().saturating_sub(self.started)
    }

    /// Updates the count of sent requests: by 1 when a request is passed to the adapter, and by -1 if the
    /// adapter then reports that it was never sent.
    pub(super) fn count_sends(&self, change: i32) {
        self.sends.add(change);
        if let Some(series) = self.config.series.upgrade() {
            series.sends.add(change);
        }
    }

    /// Runs a layer, and marks its error as sent if any request was sent meanwhile. An error that the
    /// layer creates starts as `NotSent`, which would let outer layers retry even a POST.
    pub(super) fn run_layer<'r, T: 'r>(
        &'r self,
        sends: &'r SendCount,
        start: impl FnOnce() -> BoxFuture<'r, Result<T>>,
    ) -> BoxFuture<'r, Result<T>> {
        let sends_before = sends.get();
        Box::pin(self.until_timeout(start()).map_err(move |error| {
            if sends.get() > sends_before { error.with_sent(true) } else { error }
        }))
    }

    /// Attaches the request to an error, and marks the error as sent if any request of this call was
    /// sent.
    pub(crate) fn attach_context(&self, error: Error, request: &Request) -> Error {
        let error = error.or_request(request);
        if self.has_sent() { error.with_sent(true) } else { error }
    }
}

impl Config {
    pub(crate) fn require_adapter(&self) -> Result<&Arc<dyn Adapter>> {
        self.get_adapter().ok_or_else(|| Error::bad_option("adapter", "none is set"))
    }

    /// Like [`Call::spawn`], for the call that has this config.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + MaybeSend + 'static) {
        let hold = self.defaults().map(|defaults| defaults.client.lifecycle.hold());
        let work = Box::pin(async {
            work.await;
            drop(hold);
        });
        let mut work: BoxFuture<'static, ()> = Box::pin(Scope::default().around(work));
        let first_adapter = self.pick(|options| &options.first_adapter);
        for adapter in [self.get_adapter(), first_adapter].into_iter().flatten() {
            match adapter.run_in_background(work) {
                Some(not_spawned) => work = not_spawned,
                None => return,
            }
        }
        platform::spawn(work);
    }
}

impl fmt::Debug for Call<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Call").field("order", &self.order()).finish_non_exhaustive()
    }
}
