//! The nine steps of a call, from its config to its response.

mod body;
mod data_url;
mod finish;
mod headers;
mod intercept;
mod locate;
mod prepare;
mod receive;
mod redirect;
#[cfg_attr(not(feature = "tracing"), path = "trace/off.rs")]
mod trace;

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::Either;

use receive::Received;

use crate::cancel::CancelListener;
use crate::client_state::{ActiveCall, Writes};
use crate::extend::{Call, Next};
use crate::platform::yield_once;
use crate::{Client, Config, Request, Response, Result};

pub(crate) async fn dispatch(client: Client, mut config: Arc<Config>) -> Result<Response> {
    // 1. Merge the client's defaults. From here on the call counts as in flight and can be cancelled.
    let state = client.state();
    Arc::make_mut(&mut config).attach(&state.defaults);
    let (mut active, mut listener) = ActiveCall::begin(client, &state, &config);
    let series = intercept::begin_series(&state, &active, &mut config);
    listener.expiry = series.as_ref().and_then(|it| intercept::first_expiry(&state, it, &config));
    if let Err(error) = active.check_admitted().and_then(|()| listener.check_expiry()) {
        // Yield, so that a caller that retries in a tight loop does not block the executor's thread.
        yield_once().await;
        return Err(error.with_call_config(&config));
    }

    // 2. Request interceptors.
    let mut ready = config.check();
    if !state.interceptors.request.is_empty() {
        ready = intercept::request(&state, &active, &mut config, &mut listener).await;
        active.rearm(&mut listener, &config);
        listener.expiry = series.as_ref().and_then(|series| series.expiry(&config));
    }

    // 3 to 8. Build the request, send it and check the response.
    let mut outcome = match ready {
        Ok(()) => send(&active, &config, &mut listener).await,
        Err(error) => Err(error),
    };
    outcome = outcome.map_err(|error| error.with_call_config(&config));

    // 9. Response interceptors.
    if !state.interceptors.response.is_empty() {
        outcome = intercept::response(&state, &active, outcome, &config, &mut listener).await;
    }
    match outcome {
        Ok(response) if response.is_stream() => {
            listener.expiry.take_if(|_| config.upgrade.is_some());
            Ok(response.map_stream(|body| listener.guard(body, (active, series))))
        }
        buffered => buffered,
    }
}

/// Builds the request for a config (step 4) without sending it.
pub(crate) fn prepare_only(config: &Arc<Config>) -> Result<Request> {
    config.check()?;
    prepare::request(config, &**config.require_adapter()?)
        .map_err(|error| error.with_call_config(config))
}

async fn send(
    active: &ActiveCall,
    config: &Arc<Config>,
    listener: &mut CancelListener,
) -> Result<Response> {
    // 3. Check for cancellation, and start the timeout.
    listener.check()?;
    if let Some(content) = data_url::content_of(config) {
        return data_url::respond(config, content).and_then(finish::finish);
    }
    let mut call = Call::start(active, config, |next, request| Box::pin(exchange(next, request)))?;
    call.cancellers = Some(listener.cancellers());

    // 4. Build the request: its URL, its headers and its transformed body.
    let request = prepare::request(config, call.adapter())?;

    // 5. Run the layers, which wrap steps 6 and 7.
    let span = trace::Span::call(&request);
    let outcome = {
        let is_write = !request.method().is_safe();
        let _write = is_write.then(|| call.family_state::<Writes>().begin());
        let layered = pin!(span.around(through_layers(active, &call, &request)));
        listener.race(pin!(call.within_timeout(layered))).await
    };

    // 8. Check for cancellation, run the response transforms, and validate the status.
    let outcome = outcome.and_then(|response| {
        listener.check()?;
        finish::finish(response)
    });
    span.end_call(&request, outcome.as_ref());
    outcome.map_err(|error| call.attach_context(error, &request))
}

/// Makes one attempt: sends the request, follows redirects and receives the response. The innermost layer
/// calls this.
async fn exchange(next: Next<'_>, request: &Request) -> Result<Response> {
    let mut span = None;
    // 6. Run the hop layers and the adapter, for the first request and each redirect.
    let followed = redirect::follow(next, request, &mut span).await;
    // 7. Decompress the body, enforce its size limit, report progress and buffer it.
    let outcome =
        match followed.and_then(|(reply, sent)| receive::receive(next.call(), reply, sent)) {
            Ok(Received::Whole(response)) => Ok(response),
            Ok(Received::Arriving(rest)) => rest.await,
            Err(error) => Err(error),
        };
    if let Some(span) = span {
        span.end_hop(outcome.as_ref());
    }
    let outcome = outcome.map_err(|error| error.or_request(request));
    outcome.inspect_err(|error| next.call().record_timeout_error(error))
}

/// Runs the call's layers. If there are none, sends the request directly, to avoid boxing a future.
#[inline]
fn through_layers<'a>(
    active: &'a ActiveCall,
    call: &'a Call<'a>,
    request: &'a Request,
) -> impl Future<Output = Result<Response>> {
    let next = Next::outermost(call);
    if next.has_layers() {
        Either::Left(active.around_layers(next.run(request)))
    } else {
        Either::Right(exchange(next, request))
    }
}
