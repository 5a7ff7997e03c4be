//! Steps 2 and 9: the interceptors.

use std::pin::pin;
use std::sync::Arc;

use crate::cancel::Watch;
use crate::instance::{Flight, State};
use crate::{Config, Response, Result, interceptor};

/// For as long as the result is held, a response interceptor that sends the config again
/// continues this call rather than begins a later one.
pub(super) fn lend_order(
    state: &State,
    flight: &Flight,
    config: &mut Arc<Config>,
) -> Option<Arc<u64>> {
    if state.interceptors.response.is_empty() {
        return None;
    }
    let order = config.order.upgrade().unwrap_or_else(|| Arc::new(flight.order));
    Arc::make_mut(config).order = Arc::downgrade(&order);
    Some(order)
}

pub(super) async fn request(
    state: &State,
    config: &mut Arc<Config>,
    watch: &mut Watch,
) -> Result<()> {
    let start = config.before_interceptors();
    let newest_first = state.interceptors.request.iter().rev();
    let changed = {
        let first = config.check().map(|()| start.clone());
        watch.race(pin!(interceptor::run(newest_first, first, config))).await?
    };
    let mut changed = config.after_interceptors(start, changed);
    // An interceptor may have built its config afresh.
    changed.attach(&state.defaults);
    *config = Arc::new(changed);
    config.check()
}

pub(super) async fn response(
    state: &State,
    outcome: Result<Response>,
    config: &Arc<Config>,
    watch: &mut Watch,
) -> Result<Response> {
    let cancelled = outcome.is_err() && watch.check().is_err();
    let chain = pin!(interceptor::run(state.interceptors.response.iter(), outcome, config));
    // Handlers that are told of a cancellation are not cut off by it.
    let outcome = if cancelled { chain.await } else { watch.race(chain).await };
    outcome.map_err(|error| error.of_call(config))
}
