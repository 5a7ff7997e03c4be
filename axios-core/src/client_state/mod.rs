//! The `Client` type and its internal state. The request methods and builders are in the `client` module.

mod active_call;
mod activity;
mod lifecycle;
mod scope;
mod series;
mod snapshot;
mod store;
mod writes;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

pub(crate) use active_call::ActiveCall;
pub(crate) use lifecycle::{Finish, Lifecycle};
pub(crate) use scope::Scope;
pub use scope::is_in_layer_task;
pub(crate) use series::{SendCount, Series, TotalTimeout, next_order};
pub(crate) use snapshot::Snapshot;
pub(crate) use store::Store;
pub(crate) use writes::Writes;

use crate::config::Defaults;
use crate::extend::PoolShare;
use crate::extend::interceptor::Lists;
use crate::platform::lock;
use crate::{CancelSource, Config};

/// Sends requests with shared defaults, interceptors and connections.
///
/// Create a client with `axios::builder().build()`, which picks the adapter, or use `axios::global()`.
/// Cloning is cheap, and clones share all their state. Except on wasm32, `Client` is `Send + Sync`.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let user: axios::Value = api.get("/users/7").await?.json()?;
/// let admin = api.create().header("x-role", "admin").build()?;
/// admin.put("/users/7").json(&user).await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
#[doc(alias = "AxiosInstance", alias = "Agent")]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    /// Set if this `Client` value was given to a task that a layer runs, such as a token refresh. Calls made
    /// through this value belong to that task, whichever thread makes them.
    pub(crate) task: Option<Arc<scope::Task>>,
}

pub(crate) struct Shared {
    state: Mutex<Arc<State>>,
    pub(crate) activity: activity::Activity,
    pub(crate) tags: active_call::Tags,
    pub(crate) own_store: Store,
    /// Layer state that is shared with this client's ancestors and descendants.
    pub(crate) family_store: Arc<Store>,
    pub(crate) lifecycle: Arc<Lifecycle>,
    /// This client's registrations as a user of its adapter's connection pools. A shutdown releases them.
    pools: Mutex<Vec<PoolShare>>,
}

impl Shared {
    #[cfg(feature = "opentelemetry-0_33")]
    pub(crate) fn watch_pools(&self, watched: &mut Vec<crate::extend::PoolWatch>) {
        lock(&self.pools).iter().for_each(|pool| pool.add_to(watched));
    }

    pub(crate) fn leave_pools(&self) {
        let pools = std::mem::take(&mut *lock(&self.pools));
        pools.into_iter().for_each(PoolShare::leave);
    }
}

/// An immutable snapshot of a client's settings, which a call takes when it starts. Changing the client
/// replaces the whole snapshot.
#[derive(Clone)]
pub(crate) struct State {
    pub(crate) defaults: Arc<Defaults>,
    pub(crate) interceptors: Lists,
    /// `Client::cancel_all` triggers this `CancelSource`, which cancels every call that started with this
    /// `State`.
    pub(crate) cancel_all: CancelSource,
}

/// Identifies a client without keeping it alive.
#[derive(Clone)]
pub(crate) struct ClientId {
    /// A sequence number in order of creation, so a child client's is higher than its parent's.
    pub(crate) number: u64,
    pub(crate) lifecycle: Arc<Lifecycle>,
}

impl ClientId {
    pub(crate) fn upgrade(&self) -> Option<Client> {
        self.lifecycle.client.upgrade().map(|shared| Client { shared, task: None })
    }
}

impl Client {
    pub(crate) fn with_defaults(
        defaults: Config,
        family_store: Arc<Store>,
        parent: Option<&Arc<Lifecycle>>,
    ) -> Self {
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
        let shared = Arc::new_cyclic(|shared| {
            let number = NEXT_NUMBER.fetch_add(1, Ordering::Relaxed);
            let lifecycle = Lifecycle::new(shared.clone(), parent);
            let id = ClientId { number, lifecycle: lifecycle.clone() };
            let state = State {
                defaults: Arc::new(Defaults::new(defaults, id)),
                interceptors: Lists::default(),
                cancel_all: lifecycle.stop_token().child(),
            };
            Shared {
                state: Mutex::new(Arc::new(state)),
                activity: Default::default(),
                tags: Default::default(),
                own_store: Store::default(),
                family_store,
                lifecycle,
                pools: Mutex::default(),
            }
        });
        let client = Self { shared, task: None };
        client.join_pools();
        client
    }

    /// Registers this client as a user of its current adapter's connection pools.
    pub(crate) fn join_pools(&self) {
        let mut pools = Vec::new();
        if let Some(adapter) = self.state().defaults.options.adapter.value() {
            adapter.join_pools(&mut pools);
        }
        *lock(&self.shared.pools) = pools;
    }

    /// Returns the `Scope` for a call that starts now on this thread: whether it is inside a blocking call, a
    /// layer's task or an interceptor.
    pub(crate) fn scope(&self) -> Scope {
        let current = Scope::current();
        Scope { task: current.task.or_else(|| self.task.clone()), ..current }
    }

    pub(crate) fn state(&self) -> Arc<State> {
        lock(&self.shared.state).clone()
    }

    pub(crate) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut current = lock(&self.shared.state);
        let mut next = State::clone(&current);
        let result = change(&mut next);
        // Unlock before dropping the old state, which may hold the last reference to a user's closure.
        let old = std::mem::replace(&mut *current, Arc::new(next));
        drop(current);
        drop(old);
        result
    }
}
