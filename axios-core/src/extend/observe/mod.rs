//! Observers: callbacks that are notified of what a client does, for metrics and logs.
//!
//! An [observer](crate::Config::observer) is called with each [`Event`].
//!
//! ```
//! # use axios_core as axios;
//! use axios::observe::Event;
//!
//! let config = axios::Config::new().observer(|event| {
//!     if let Event::Finished(exchange) = event {
//!         let host = exchange.request().url().host();
//!         println!("{host:?} {:?} {:?}", exchange.status(), exchange.duration());
//!     }
//! });
//! ```

mod exchange;
mod layer;
#[cfg(feature = "opentelemetry-0_33")]
mod telemetry;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

pub use exchange::Exchange;
#[cfg(feature = "opentelemetry-0_33")]
pub use telemetry::Telemetry;

use super::{Call, HopLayer};
use crate::{Config, Error, MaybeSend, MaybeSync, Request};

/// An event that a client reports to its observers.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A request is being passed to the adapter. Each retry and each redirect counts as a separate request.
    /// If the adapter itself resends a request, for example after finding a pooled connection closed, that
    /// still counts as one.
    Started(&'a Request),
    /// A request has ended, successfully or not. Each `Started` is followed by exactly one `Finished`.
    Finished(&'a Exchange),
    /// [`Retry`](crate::layer::Retry) will send this request again after this delay. The delay is zero for
    /// a hedged request (a copy sent while the first is still running).
    Retrying(&'a Request, Duration),
    /// This request was served from the cache. This includes stale responses, and those that the server has
    /// revalidated.
    CacheHit(&'a Request),
    /// A token refresh has finished. Reported to the observers of the client that owns the refresh layer.
    TokenRefreshed(Result<(), &'a Error>),
    /// This request's failure took its server out of use for the given duration: the replica was ejected,
    /// or the circuit breaker opened for the origin.
    Ejected(&'a Request, Duration),
}

pub(crate) trait Observer: MaybeSend + MaybeSync + 'static {
    fn on_event(&self, event: Event<'_>);

    /// Lets the observer change a request before it is sent. Only `Telemetry` does, to add `traceparent`.
    fn before_send(&self, _: &mut Request, _: &Call<'_>) {}

    /// Returns the hop layer that reports requests to observers. This is a trait method so that the layer's
    /// code is left out of programs that have no observers.
    fn hop_layer(&self) -> &'static dyn HopLayer {
        &layer::Observe
    }
}

impl<F: Fn(Event<'_>) + MaybeSend + MaybeSync + 'static> Observer for F {
    fn on_event(&self, event: Event<'_>) {
        self(event);
    }
}

/// Appends observers to `list`, skipping any that it already contains.
pub(crate) fn add_observers<'a>(
    list: &mut Vec<Arc<dyn Observer>>,
    added: impl IntoIterator<Item = &'a Arc<dyn Observer>>,
) {
    for observer in added {
        if !list.iter().any(|known| Arc::ptr_eq(known, observer)) {
            list.push(observer.clone());
        }
    }
}

impl Config {
    /// Returns the client's observers, followed by the request's, without duplicates.
    pub(crate) fn observers(&self) -> impl Iterator<Item = &Arc<dyn Observer>> {
        let defaults = self.defaults().map_or(&[][..], |defaults| &defaults.options.observers);
        let own = self.own().into_iter().flat_map(|own| &own.observers);
        defaults.iter().chain(own.filter(|own| !defaults.iter().any(|it| Arc::ptr_eq(it, own))))
    }

    /// Calls each observer with `event`. An observer's panic is caught and ignored, since the panic hook has
    /// already printed it.
    #[doc(hidden)]
    pub fn report(&self, event: Event<'_>) {
        for observer in self.observers() {
            let _ = catch_unwind(AssertUnwindSafe(|| observer.on_event(event)));
        }
    }

    /// Adds the observers of `other` to this config. Used by layers that build a separate client.
    #[doc(hidden)]
    pub fn with_observers_of(self, other: &Self) -> Self {
        self.edit(|options| add_observers(&mut options.observers, other.observers()))
    }
}

/// Lets errors that occur after the hop layers (size limits, decoding and read timeouts) be recorded in an
/// `Exchange`. `Event::Finished` is delayed for as long as a strong reference to this is held.
pub(crate) trait BodyReport: MaybeSend + MaybeSync {
    fn note_error(&self, error: &Error);
}
