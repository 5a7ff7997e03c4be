use axios::Error;
use axios::interceptor::{Chain, Interceptor};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::rig::{Log, mocked};

/// An interceptor pair, as (fulfilled, rejected, is ejected). A handler is `None` if absent, or
/// `Some(succeeds)`.
type Pair = (Option<bool>, Option<bool>, bool);

fn install<T: Clone + Send + Sync + 'static>(
    chain: Chain<'_, T>,
    pairs: &[Pair],
    first: usize,
    spare: T,
    log: &Log<(usize, bool)>,
) {
    for (at, &(fulfilled, rejected, ejected)) in pairs.iter().enumerate() {
        let (write, spare) = (log.writer(), spare.clone());
        let act = move |was_ok: bool, succeeds: bool| {
            write((first + at, was_ok));
            if succeeds { Ok(spare.clone()) } else { Err(Error::custom("no")) }
        };
        let mut pair = Interceptor::new();
        if let Some((succeeds, act)) = fulfilled.zip(Some(act.clone())) {
            pair = pair.fulfilled(move |_| act(true, succeeds));
        }
        if let Some(succeeds) = rejected {
            pair = pair.rejected_async(move |_| std::future::ready(act(false, succeeds)));
        }
        let id = chain.add_pair(pair);
        assert!(!ejected || chain.eject(id));
    }
}

properties! {
    #[test]
    fn handlers_run_as_on_a_chain_of_promises(requests in vec(any::<Pair>(), 0..5), responses in vec(any::<Pair>(), 0..5)) {
        let ((api, mock), log) = (mocked(), Log::new());
        mock.on_get("/").reply(200);
        let spare = futures::executor::block_on(api.get("/").into_future()).unwrap();
        install(api.interceptors().request(), &requests, 0, spare.config().clone(), &log);
        install(api.interceptors().response(), &responses, 10, spare, &log);

        let (mut ok, mut expected) = (true, Vec::new());
        for (at, &(fulfilled, rejected, ejected)) in requests.iter().enumerate().rev().chain((10..).zip(&responses)) {
            if let Some(succeeds) = (if ok { fulfilled } else { rejected }).filter(|_| !ejected) {
                expected.push((at, std::mem::replace(&mut ok, succeeds)));
            }
        }
        prop_assert_eq!(futures::executor::block_on(api.get("/").into_future()).is_ok(), ok);
        prop_assert_eq!(log.read(), expected);
    }
}
