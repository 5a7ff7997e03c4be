//! The way of a request, from its config to its response.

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
    // 1. Merge. From here on the call counts as in flight and can be cancelled.
    let state = client.state();
    Arc::make_mut(&mut config).attach(&state.defaults);
    let (mut active, mut listener) = ActiveCall::begin(client, &state, &config);
    let series = intercept::begin_series(&state, &active, &mut config);
    listener.expiry = series.as_ref().and_then(|it| intercept::first_expiry(&state, it, &config));
    if let Err(error) = active.check_admitted().and_then(|()| listener.check_expiry()) {
        // A loop that sends again at once must not keep the thread.
        yield_once().await;
        return Err(error.of_call(&config));
    }

    // 2. Request interceptors.
    let mut ready = config.check();
    if !state.interceptors.request.is_empty() {
        ready = intercept::request(&state, &active, &mut config, &mut listener).await;
        active.rearm(&mut listener, &config);
        listener.expiry = series.as_ref().and_then(|series| series.expiry(&config));
    }

    // 3 to 8.
    let mut outcome = match ready {
        Ok(()) => send(&active, &config, &mut listener).await,
        Err(error) => Err(error),
    };
    outcome = outcome.map_err(|error| error.of_call(&config));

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

/// Step 4 alone.
pub(crate) fn prepare_only(config: &Arc<Config>) -> Result<Request> {
    config.check()?;
    prepare::request(config, &**config.require_adapter()?).map_err(|error| error.of_call(config))
}

async fn send(
    active: &ActiveCall,
    config: &Arc<Config>,
    listener: &mut CancelListener,
) -> Result<Response> {
    // 3. Check for cancellation, and start the timeout.
    listener.check()?;
    if let Some(content) = data_url::content_of(config) {
        return data_url::answer(config, content).and_then(finish::finish);
    }
    let mut call = Call::start(active, config, |next, request| Box::pin(exchange(next, request)))?;
    call.cancellers = Some(listener.cancellers());

    // 4. Transforms, headers and the URL make a request.
    let request = prepare::request(config, call.adapter())?;

    // 5. Layers, around the exchange.
    let span = trace::Span::call(&request);
    let outcome = {
        let is_write = !request.method().is_safe();
        let _write = is_write.then(|| call.family_state::<Writes>().begin());
        let layered = pin!(span.around(through_layers(active, &call, &request)));
        listener.race(pin!(call.within_timeout(layered))).await
    };

    // 8. Check for cancellation. Response transforms, then the status.
    let outcome = outcome.and_then(|response| {
        listener.check()?;
        finish::finish(response)
    });
    span.end_call(&request, outcome.as_ref());
    outcome.map_err(|error| call.explain(error, &request))
}

/// What the innermost layer runs, once for each attempt.
async fn exchange(next: Next<'_>, request: &Request) -> Result<Response> {
    let mut span = None;
    // 6. Hop layers and the adapter, for each hop of the redirects.
    let followed = redirect::follow(next, request, &mut span).await;
    // 7. Decompress, count against limits, report progress and buffer.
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
    outcome.inspect_err(|error| next.call().note_failure(error))
}

/// A call without layers needs no box.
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
