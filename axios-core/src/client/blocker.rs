//! Running an async call to completion while the caller's thread blocks.

use std::io;
use std::panic::resume_unwind;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::thread;

use crate::adapter::Adapter;
use crate::client_state::Scope;
use crate::platform::block_on;
use crate::{Client, Config, Result};

/// The executor for blocking calls: runs a future to completion on behalf of a client.
#[derive(Clone)]
pub(crate) struct Blocker(Option<Arc<dyn Adapter>>);

impl Blocker {
    /// Returns an executor that runs futures through the adapter that the client was first built with, even
    /// if its requests now use another. The original adapter knows which async runtimes are compiled in.
    pub(crate) fn of(client: &Client) -> Self {
        Self(client.state().defaults.options.first_adapter.value().cloned())
    }

    pub(crate) fn of_call(config: &Config) -> Self {
        Self(config.pick(|options| &options.first_adapter).cloned())
    }

    pub(crate) fn wait<T: Send>(&self, work: impl Future<Output = Result<T>> + Send) -> Result<T> {
        let scope = Scope::current().blocking();
        let mut outcome = None;
        self.finish(pin!(async { outcome = Some(scope.around(pin!(work)).await) }))?;
        outcome.expect("the work has ended")
    }

    fn finish(&self, mut work: Pin<&mut (dyn Future<Output = ()> + Send)>) -> io::Result<()> {
        if self.run_here(work.as_mut()).is_ready() {
            return Ok(());
        }
        thread::scope(|threads| {
            let named = thread::Builder::new().name("axios-blocking".to_owned());
            let helper = named.spawn_scoped(threads, || {
                if self.run_here(work.as_mut()).is_pending() {
                    block_on(work);
                }
            })?;
            // A callback's panic reaches the caller, as it would from an await.
            if let Err(panic) = helper.join() {
                resume_unwind(panic);
            }
            Ok(())
        })
    }

    fn run_here(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        match &self.0 {
            Some(adapter) => adapter.run_on_this_thread(work),
            None => Poll::Pending,
        }
    }
}
