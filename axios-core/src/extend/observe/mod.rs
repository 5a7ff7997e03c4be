//! Watching what a client does, for metrics and logs.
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

/// Something that a client has done.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A request is handed to the adapter. Each retry and each redirect is a request of its own.
    Started(&'a Request),
    /// A request has ended, in whatever way. Each `Started` is followed by exactly one of these.
    Finished(&'a Exchange),
    /// [`Retry`](crate::layer::Retry) will send this request again after this wait, which is zero for a hedge.
    Retrying(&'a Request, Duration),
    /// The cache has answered this request with a stored response, which may be stale or revalidated.
    CacheHit(&'a Request),
    /// A token refresh has ended. The observers of the client that owns it get this.
    TokenRefreshed(Result<(), &'a Error>),
    /// This request's failure has ejected its replica, or opened its origin's circuit, for this long.
    Ejected(&'a Request, Duration),
}

pub(crate) trait Observer: MaybeSend + MaybeSync + 'static {
    fn on_event(&self, event: Event<'_>);

    /// Only the built-in one for OpenTelemetry changes a request.
    fn before_send(&self, _: &mut Request, _: &Call<'_>) {}

    /// Reached through the trait, so that a program without observers does not link it.
    fn hop_layer(&self) -> &'static dyn HopLayer {
        &layer::Observe
    }
}

impl<F: Fn(Event<'_>) + MaybeSend + MaybeSync + 'static> Observer for F {
    fn on_event(&self, event: Event<'_>) {
        self(event);
    }
}

/// One that is already there is not added a second time.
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
    /// The client's, then those of the request that are not copies of them.
    pub(crate) fn observers(&self) -> impl Iterator<Item = &Arc<dyn Observer>> {
        let defaults = self.defaults().map_or(&[][..], |defaults| &defaults.options.observers);
        let own = self.own().into_iter().flat_map(|own| &own.observers);
        defaults.iter().chain(own.filter(|own| !defaults.iter().any(|it| Arc::ptr_eq(it, own))))
    }

    /// Calls each observer. The panic of one has been printed, and goes no further.
    #[doc(hidden)]
    pub fn report(&self, event: Event<'_>) {
        for observer in self.observers() {
            let _ = catch_unwind(AssertUnwindSafe(|| observer.on_event(event)));
        }
    }

    /// For a layer that builds a client of its own.
    #[doc(hidden)]
    pub fn with_observers_of(self, other: &Self) -> Self {
        self.edit(|options| add_observers(&mut options.observers, other.observers()))
    }
}

/// Tells an exchange's report of the errors that arise after the hop layers: limits, decoding and read timeouts.
/// The exchange is not reported while this is held.
pub(crate) trait BodyReport: MaybeSend + MaybeSync {
    fn note_error(&self, error: &Error);
}
