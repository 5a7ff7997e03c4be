//! Concurrent calls.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use futures_util::future::{try_join_all, try_maybe_done};

use crate::{MaybeSend, Result};

/// Runs requests concurrently, and returns their results in the order of the requests.
///
/// Pass a `Vec`, or a tuple of up to eight requests. A tuple's results can be destructured, which replaces
/// axios's `spread`. If one request fails, its error is returned and the others are dropped.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let (user, orders) = axios::all((api.get("/users/7"), api.get("/orders"))).await?;
///
/// let calls: Vec<_> = (1..=3).map(|id| api.get(format!("/users/{id}"))).collect();
/// let users = axios::all(calls).await?;
/// # Ok(()) }
/// ```
pub fn all<T: All>(requests: T) -> impl Future<Output = Result<T::Output>> + MaybeSend {
    requests.join(sealed::Token)
}

mod sealed {
    /// Other crates cannot name this type, so they cannot implement or call `All::join`.
    #[derive(Debug)]
    #[expect(unnameable_types)]
    pub struct Token;
}

/// What [`all`] takes: a `Vec` or a tuple of requests, or of any futures of a [`Result`].
pub trait All {
    /// The requests' results: a `Vec` for a `Vec`, and a tuple for a tuple.
    type Output;

    #[doc(hidden)]
    fn join(self, _: sealed::Token) -> impl Future<Output = Result<Self::Output>> + MaybeSend;
}

impl<F, T> All for Vec<F>
where
    F: IntoFuture<Output = Result<T>, IntoFuture: MaybeSend>,
    T: MaybeSend,
{
    type Output = Vec<T>;

    fn join(self, _: sealed::Token) -> impl Future<Output = Result<Vec<T>>> + MaybeSend {
        try_join_all(self.into_iter().map(F::into_future).collect::<Vec<_>>())
    }
}

macro_rules! tuples {
    () => {};
    ($first:tt $($rest:tt)*) => {
        tuple!($first $($rest)*);
        tuples!($($rest)*);
    };
}

macro_rules! tuple {
    ($(($future:ident $output:ident $name:ident))*) => {
        impl<$($future, $output),*> All for ($($future,)*)
        where
            $($future: IntoFuture<Output = Result<$output>, IntoFuture: MaybeSend>, $output: MaybeSend,)*
        {
            type Output = ($($output,)*);

            fn join(self, _: sealed::Token) -> impl Future<Output = Result<Self::Output>> + MaybeSend {
                let ($($name,)*) = self;
                $(let $name = $name.into_future();)*
                async move {
                    $(let mut $name = pin!(try_maybe_done($name));)*
                    poll_fn(|cx| {
                        let mut is_done = true;
                        $(if $name.as_mut().poll(cx)?.is_pending() {
                            is_done = false;
                        })*
                        if !is_done {
                            return Poll::Pending;
                        }
                        Poll::Ready(Ok(($($name.as_mut().take_output().expect("it is ready"),)*)))
                    })
                    .await
                }
            }
        }
    };
}

tuples!((A TA a) (B TB b) (C TC c) (D TD d) (E TE e) (F TF f) (G TG g) (H TH h));
