//! The way of a request, from its config to its response.

mod body;
mod call;
mod finish;
mod headers;
mod locate;
mod prepare;
mod receive;
mod redirect;

use std::pin::pin;
use std::sync::Arc;

pub(crate) use call::{Call, within};

use receive::Received;

use crate::cancel::Watch;
use crate::instance::{Flight, State};
use crate::seam::Next;
use crate::{Client, Config, Request, Response, Result, interceptor, trace};

pub(crate) async fn dispatch(client: Client, mut config: Arc<Config>) -> Result<Response> {
    // 1. Merge. From here on the call counts as in flight and can be cancelled.
    let state = client.state();
    Arc::make_mut(&mut config).attach(&state.defaults);
    let (mut flight, mut watch) = Flight::begin(client, &state, &config);

    // 2. Request interceptors.
    let mut ready = config.check();
    if !state.interceptors.request.is_empty() {
        ready = intercept_request(&state, &mut config, &mut watch).await;
        flight.arm(&mut watch, &config);
    }

    // 3 to 8.
    let mut outcome = match ready {
        Ok(()) => send(&flight.client, &config, &mut watch).await,
        Err(error) => Err(error),
    }
    .map_err(|error| error.or_config(&config));

    // 9. Response interceptors.
    if !state.interceptors.response.is_empty() {
        outcome = intercept_response(&state, outcome, &config, &mut watch).await;
    }
    match outcome {
        Ok(response) if response.is_stream() => {
            Ok(response.map_stream(|body| watch.guard(body, flight)))
        }
        buffered => buffered,
    }
}

async fn send(client: &Client, config: &Arc<Config>, watch: &mut Watch) -> Result<Response> {
    // 3. Check for cancellation, and start the timeout.
    watch.check()?;
    let call = Call::start(client, config)?;

    // 4. Transforms, headers and the URL make a request.
    let request = prepare::request(config, &**call.adapter)?;

    // 5. Layers, around the exchange.
    let span = trace::Span::call(&request);
    let outcome = {
        let layered = pin!(span.around(Next::new(&call).proceed(&request)));
        let timed = pin!(call.timed(layered));
        watch.race(timed).await
    };

    // 8. Check for cancellation. Response transforms, then the status.
    let outcome =
        outcome.and_then(|response| watch.check().and_then(|()| finish::finish(response)));
    span.record(&outcome);
    outcome.map_err(|error| call.explain(error, &request))
}

/// What the innermost layer runs, once for each attempt.
pub(crate) async fn exchange(call: &Call<'_>, request: &Request) -> Result<Response> {
    let span = trace::Span::attempt(request, call.count_attempt());
    let mut hops = redirect::Hops::default();

    // 6. Cookies and the adapter, for each hop of the redirects.
    let outcome = span
        .around(async {
            let reply = hops.follow(call, request).await?;
            // 7. Decompress, count against limits, report progress and buffer.
            match receive::receive(call, reply, request, &mut hops)? {
                Received::Whole(response) => Ok(response),
                Received::Arriving(rest) => rest.await,
            }
        })
        .await;
    span.record(&outcome);
    outcome.map_err(|error| error.or_request(request))
}

async fn intercept_request(
    state: &State,
    config: &mut Arc<Config>,
    watch: &mut Watch,
) -> Result<()> {
    let mut changed = {
        let start = config.check().map(|()| Config::clone(config));
        watch
            .race(pin!(interceptor::run(state.interceptors.request.iter().rev(), start, config)))
            .await?
    };
    // An interceptor may have built its config afresh.
    changed.attach(&state.defaults);
    (changed.streaming, changed.blocking) = (config.streaming, config.blocking);
    *config = Arc::new(changed);
    config.check()
}

async fn intercept_response(
    state: &State,
    outcome: Result<Response>,
    config: &Arc<Config>,
    watch: &mut Watch,
) -> Result<Response> {
    let cancelled = outcome.is_err() && watch.check().is_err();
    let chain = pin!(interceptor::run(state.interceptors.response.iter(), outcome, config));
    // Handlers that are told of a cancellation are not cut off by it.
    let outcome = if cancelled { chain.await } else { watch.race(chain).await };
    outcome.map_err(|error| error.or_config(config))
}
