//! How long a call waits for things that may turn out to be of no use: another call, and the store.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios_core::Request;
use axios_core::adapter::Adapter;
use axios_core::layer::Call;
use futures_util::future::{Either, FutureExt, select};

use crate::lock;

/// A wait takes at most one part in so many of the time that is left.
const TIMEOUT_SHARE: u32 = 4;

fn time_left(call: &Call<'_>) -> Option<Duration> {
    call.time_left().into_iter().chain(call.attempt_time_left()).min()
}

/// What a call may still spend on waiting for others, once it has begun to. All its attempts and
/// hops draw on it.
#[derive(Default)]
struct WaitBudget(Mutex<Option<Duration>>);

/// Gives `None` if the call's time for that has run out.
pub(crate) async fn wait_for_other<T>(call: &Call<'_>, wait: impl Future<Output = T>) -> Option<T> {
    let budget = &call.state::<WaitBudget>().0;
    let left_before = time_left(call);
    // An attempt that is dropped here leaves the next one nothing.
    let unspent = lock(budget).replace(Duration::ZERO);
    let limit = unspent.or(left_before.map(|left| left / TIMEOUT_SHARE));
    if limit == Some(Duration::ZERO) {
        return None;
    }
    let outcome = call.within(limit.unwrap_or_default(), wait.map(Ok)).await.ok()?;
    let spent = left_before.unwrap_or_default().saturating_sub(time_left(call).unwrap_or_default());
    *lock(budget) = limit.map(|limit| limit.saturating_sub(spent));
    Some(outcome)
}

/// A call's patience with the store. It can go along with a body, which outlives the call.
pub(crate) struct Patience(Option<Timeout>);

struct Timeout {
    clock: Arc<dyn Adapter>,
    deadline: Duration,
    /// No timeout runs while a stream is read, so its share stays as it was at the start.
    fixed_share: Option<Duration>,
}

impl Patience {
    pub(crate) fn of(call: &Call<'_>, request: &Request) -> Self {
        let left = time_left(call).filter(|_| !call.is_in_background());
        Self(left.zip(request.config().get_adapter()).map(|(left, clock)| Timeout {
            deadline: clock.now().saturating_add(left),
            fixed_share: request.config().is_stream().then_some(left / TIMEOUT_SHARE),
            clock: clock.clone(),
        }))
    }

    /// Gives `None` if the store is too slow.
    pub(crate) async fn wait<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let Some(Timeout { clock, deadline, fixed_share }) = &self.0 else {
            return Some(work.await);
        };
        // A store that answers at once costs no timer.
        let running_out = async {
            let left = deadline.saturating_sub(clock.now());
            clock.alarm(fixed_share.unwrap_or(left / TIMEOUT_SHARE)).await;
        };
        match select(pin!(work), pin!(running_out)).await {
            Either::Left((outcome, _)) => Some(outcome),
            Either::Right(_) => None,
        }
    }
}
