//! Limits how long a call waits for the store, or for another call's response. Either wait might yield
//! nothing usable, so time must remain to ask the server.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios_core::Request;
use axios_core::adapter::Adapter;
use axios_core::layer::Call;
use futures_util::future::{Either, FutureExt, select};

use crate::lock;

/// A wait may use at most `1 / TIMEOUT_SHARE` of the call's remaining time.
const TIMEOUT_SHARE: u32 = 4;

fn time_left(call: &Call<'_>) -> Option<Duration> {
    call.time_left().into_iter().chain(call.attempt_time_left()).min()
}

/// How much longer a call is allowed to wait for other calls, in total over all its retries and redirects.
/// `None` before the first wait, or if the call has no timeout.
#[derive(Default)]
struct WaitBudget(Mutex<Option<Duration>>);

/// Waits for another call's response. Returns `None` if this call's `WaitBudget` runs out first.
pub(crate) async fn wait_for_other<T>(call: &Call<'_>, wait: impl Future<Output = T>) -> Option<T> {
    let budget: &WaitBudget = call.state();
    let left_before = time_left(call);
    let limit = lock(&budget.0).or(left_before.map(|left| left / TIMEOUT_SHARE));
    if limit == Some(Duration::ZERO) {
        return None;
    }
    // If this attempt times out or is dropped, the budget becomes zero, so a retry does not wait again.
    let mut waiting = Wait { budget, unspent: Some(Duration::ZERO) };
    let outcome = call.within(limit.unwrap_or_default(), wait.map(Ok)).await.ok()?;
    let spent = left_before.unwrap_or_default().saturating_sub(time_left(call).unwrap_or_default());
    waiting.unspent = limit.map(|limit| limit.saturating_sub(spent));
    Some(outcome)
}

/// Updates the call's `WaitBudget` when a wait ends. Until then the budget is unchanged, so a parallel
/// (hedged) attempt of the same call can still wait too.
struct Wait<'a> {
    budget: &'a WaitBudget,
    unspent: Option<Duration>,
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        *lock(&self.budget.0) = self.unspent;
    }
}

/// Limits how long each store operation of a call may take. Borrows nothing, so that it can move into a
/// response body that outlives the call.
pub(crate) struct StoreDeadline(Option<Timeout>);

struct Timeout {
    clock: Arc<dyn Adapter>,
    deadline: Duration,
    /// The time limit for each store operation, if the response is streamed. The call's timeout does not run
    /// while a stream is read, so this limit does not shrink over time.
    fixed_share: Option<Duration>,
}

impl StoreDeadline {
    pub(crate) fn of(call: &Call<'_>, request: &Request) -> Self {
        let left = time_left(call).filter(|_| !call.is_in_background());
        Self(left.zip(request.config().get_adapter()).map(|(left, clock)| Timeout {
            deadline: clock.now().saturating_add(left),
            fixed_share: request.config().is_stream().then_some(left / TIMEOUT_SHARE),
            clock: clock.clone(),
        }))
    }

    /// Runs a store operation. Returns `None` if the store is too slow.
    pub(crate) async fn wait<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let Some(Timeout { clock, deadline, fixed_share }) = &self.0 else {
            return Some(work.await);
        };
        // The timer is created lazily, so a store that is ready at once needs none.
        let timeout_elapsed = async {
            let left = deadline.saturating_sub(clock.now());
            clock.alarm(fixed_share.unwrap_or(left / TIMEOUT_SHARE)).await;
        };
        match select(pin!(work), pin!(timeout_elapsed)).await {
            Either::Left((outcome, _)) => Some(outcome),
            Either::Right(_) => None,
        }
    }
}
