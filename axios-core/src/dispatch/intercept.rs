//! Steps 2 and 9 of a call: running the request and response interceptors.

use std::pin::pin;
use std::sync::Arc;

use crate::cancel::{CancelListener, Expiry};
use crate::client_state::{ActiveCall, Series, State};
use crate::config::rewrites::{Parts, Rewriting};
use crate::{Config, Error, Response, Result, Stage};

/// Starts or joins a `Series`, a group of requests that the user sees as one call. While the returned `Arc`
/// is alive, a request that a response interceptor resends counts as part of this call. Returns `None` if
/// the call has no interceptors, streamed response or `total_timeout`, and so needs no `Series`.
#[inline]
pub(super) fn begin_series(
    state: &State,
    active: &ActiveCall,
    config: &mut Arc<Config>,
) -> Option<Arc<Series>> {
    let interceptors = &state.interceptors;
    let has_interceptors = !interceptors.request.is_empty() || !interceptors.response.is_empty();
    if !has_interceptors && !config.is_stream() && config.get_total_timeout().is_none() {
        return None;
    }
    let series = config.series.upgrade().unwrap_or_else(|| Series::new(active.order));
    Arc::make_mut(config).series = Arc::downgrade(&series);
    Some(series)
}

/// Returns the `total_timeout` timer that applies while the request interceptors run. A resent request
/// reuses the previous request's timer instead of the timeout in `config`: the interceptors might have
/// changed that timeout last time, and have not yet run this time.
pub(super) fn first_expiry(state: &State, series: &Series, config: &Config) -> Option<Box<Expiry>> {
    let has_interceptors = !state.interceptors.request.is_empty();
    if has_interceptors && series.has_begun() {
        return series.last_expiry();
    }
    series.expiry(config)
}

pub(super) async fn request(
    state: &State,
    active: &ActiveCall,
    config: &mut Arc<Config>,
    listener: &mut CancelListener,
) -> Result<()> {
    // Boxed, to keep the future small for calls that have no interceptors.
    let chain = Box::pin(request_chain(state, config));
    let mut changed = listener.race(pin!(active.interceptor_scope().around(chain))).await?;
    // An interceptor may have returned a new config, so restore the defaults and the internal fields.
    changed.attach(&state.defaults);
    changed.streaming = config.streaming;
    changed.upgrade.clone_from(&config.upgrade);
    changed.link.clone_from(&config.link);
    changed.series.clone_from(&config.series);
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
    let progress = CallProgress::of(&outcome, config);
    let chain = pin!(response_chain(state, outcome, config));
    let chain = pin!(active.interceptor_scope().around(chain));
    // If the call is already cancelled, do not cancel the interceptors too: they must be able to handle the
    // cancellation error.
    let outcome = if cancelled { chain.await } else { listener.race(chain).await };
    outcome.map_err(|error| progress.attach_context(error, config))
}

/// Runs the request interceptors, newest first.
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
    rewriting.finish(config, &mut changed);
    Ok(changed)
}

/// Runs the response interceptors, oldest first.
async fn response_chain(
    state: &State,
    mut outcome: Result<Response>,
    config: &Arc<Config>,
) -> Result<Response> {
    for interceptor in &state.interceptors.response {
        let progress = CallProgress::of(&outcome, config);
        outcome = interceptor.run(outcome, config).await;
        outcome = outcome.map_err(|error| progress.attach_context(error, config));
    }
    outcome
}

/// How far a call had got (sent or not, and any response) before a response interceptor ran. This is copied
/// to any error that the interceptor creates, which would otherwise report `NotSent` and so suggest that
/// resending is safe.
struct CallProgress {
    response: Option<Response>,
    has_sent: bool,
    sends: u32,
}

impl CallProgress {
    fn of(outcome: &Result<Response>, config: &Config) -> Self {
        let (response, has_sent) = match outcome {
            Ok(response) => (Some(response), true),
            Err(error) => (error.response(), error.stage() > Stage::NotSent),
        };
        Self { response: response.map(Response::without_stream), has_sent, sends: sends_of(config) }
    }

    fn attach_context(&self, mut error: Error, config: &Arc<Config>) -> Error {
        let was_resent = sends_of(config) > self.sends;
        if let Some(response) = &self.response {
            error = error.after(response);
        } else if self.has_sent || was_resent {
            error = error.with_sent(true);
        }
        error.with_call_config(config)
    }
}

fn sends_of(config: &Config) -> u32 {
    config.series.upgrade().map_or(0, |series| series.sends.get())
}
