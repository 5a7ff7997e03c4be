//! Steps 2 and 9: the interceptors.

use std::pin::pin;
use std::sync::Arc;

use crate::cancel::CancelListener;
use crate::client_state::{ActiveCall, State};
use crate::config::rewrites::{Parts, Rewriting};
use crate::{Config, Response, Result};

/// For as long as the result is held, a response interceptor that sends the config again
/// continues this call rather than begins a later one.
pub(super) fn lend_order(
    state: &State,
    active: &ActiveCall,
    config: &mut Arc<Config>,
) -> Option<Arc<u64>> {
    if state.interceptors.response.is_empty() {
        return None;
    }
    let order = config.order.upgrade().unwrap_or_else(|| Arc::new(active.order));
    Arc::make_mut(config).order = Arc::downgrade(&order);
    Some(order)
}

pub(super) async fn request(
    state: &State,
    active: &ActiveCall,
    config: &mut Arc<Config>,
    listener: &mut CancelListener,
) -> Result<()> {
    // Boxed, so that the calls which have no interceptors do not carry room for them.
    let chain = Box::pin(request_chain(state, config));
    let mut changed = listener.race(pin!(active.interceptor_scope().around(chain))).await?;
    // An interceptor may have built its config afresh.
    changed.attach(&state.defaults);
    changed.streaming = config.streaming;
    changed.link.clone_from(&config.link);
    changed.order.clone_from(&config.order);
    *config = Arc::new(changed);
    config.check()
}

pub(super) async fn response(
    state: &State,
    active: &ActiveCall,
    outcome: Result<Response>,
    config: &Arc<Config>,
    listener: &mut CancelListener,
) -> Result<Response> {
    let cancelled = outcome.is_err() && listener.check().is_err();
    let chain = pin!(response_chain(state, outcome, config));
    let chain = pin!(active.interceptor_scope().around(chain));
    // Handlers that are told of a cancellation are not cut off by it.
    let outcome = if cancelled { chain.await } else { listener.race(chain).await };
    outcome.map_err(|error| error.of_call(config))
}

/// Newest first.
async fn request_chain(state: &State, config: &Arc<Config>) -> Result<Config> {
    let mut start = Config::clone(config);
    let mut rewriting = Rewriting::begin(&mut start);
    let mut current = config.check().map(|()| start);
    for interceptor in state.interceptors.request.iter().rev() {
        let before = current.as_ref().ok().map(Parts::of);
        current = interceptor.run(current, config).await;
        if let (Some(before), Ok(changed)) = (before, &mut current) {
            rewriting.step(interceptor.id(), before, changed);
        }
    }
    let mut changed = current?;
    rewriting.finish(&mut changed);
    Ok(changed)
}

/// Oldest first.
async fn response_chain(
    state: &State,
    mut outcome: Result<Response>,
    config: &Arc<Config>,
) -> Result<Response> {
    for interceptor in &state.interceptors.response {
        outcome = interceptor.run(outcome, config).await;
    }
    outcome
}
