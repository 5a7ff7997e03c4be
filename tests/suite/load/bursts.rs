use super::{descriptors, isolated};
use crate::rig::{OK, Rig};
use crate::servers::api::{Api, Background};

#[test]
fn ten_thousand_calls_at_once_fit_in_1024_descriptors() {
    isolated(|| {
        let server = Api::plain();
        let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
        let responses = Rig::Hyper.block_on(axios::all(
            (0..10_000).map(|n| api.post("/echo").json(&n)).collect::<Vec<_>>(),
        ));
        assert!(
            responses
                .unwrap()
                .iter()
                .zip(0..)
                .all(|(response, n)| response.json::<u32>().unwrap() == n)
        );
        assert!(server.used_connections() <= 256);
    });
}

#[test]
fn two_thousand_origins_leave_a_bounded_pool() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    isolated(|| {
        let port = Background::new().listen("127.0.0.1:0", |_| async {});
        let api = axios::builder().no_proxy().build().unwrap();
        Rig::Hyper.block_on(async {
            let (before, mut weights) = (descriptors(), Vec::new());
            for n in 0..2000 {
                let address = format!("127.0.{}.{}:{port}", 1 + n / 250, 1 + n % 250);
                let listener = tokio::net::TcpListener::bind(&address).await.unwrap();
                tokio::spawn(async move {
                    let (mut peer, _) = listener.accept().await.unwrap();
                    drop(listener);
                    while peer.read(&mut [0; 1024]).await.is_ok_and(|count| count > 0) {
                        peer.write_all(OK.as_bytes()).await.unwrap();
                    }
                });
                assert_eq!(api.get(format!("http://{address}")).await.unwrap().text(), "ok");
                weights.push(crate::allocations::weigh().0);
            }
            // Each idle connection counts twice, because both of its ends are in this process.
            assert!((500..=2 * 256 + 4).contains(&(descriptors() - before)));
            assert!(weights[1999] < weights[700] * 11 / 10);
        });
    });
}

#[cfg(feature = "blocking")]
#[test]
fn a_blocking_call_that_waits_holds_about_one_descriptor_and_can_be_cancelled() {
    use std::sync::atomic::Ordering::SeqCst;
    const CALLS: usize = 200;
    isolated(|| {
        let server = Api::plain();
        let api = axios::builder().base_url(server.url()).no_proxy().build().unwrap();
        let before = descriptors();
        std::thread::scope(|scope| {
            let callers = [(); CALLS].map(|()| scope.spawn(|| api.get("/hang").blocking()));
            let are_all_held = || server.counts.held.load(SeqCst) == CALLS;
            futures::executor::block_on(crate::rig::until(are_all_held));
            // The in-process server also holds one file descriptor for each call.
            let taken = descriptors() - before - CALLS;
            let echoed = api.post("/echo").body(vec![1; 4 << 20]).blocking();
            api.cancel_all("over");
            assert!(taken <= CALLS + 20, "{taken} descriptors");
            assert_eq!(echoed.unwrap().bytes().len(), 4 << 20);
            assert!(callers.into_iter().all(|it| it.join().unwrap().unwrap_err().is_cancel()));
        });
    });
}
