//! The timing breakdown of a response.

use axios::mock::MockReply;

use crate::rig::{mocked, ms};

#[tokio::test]
async fn the_mock_times_the_last_exchange_by_its_clock() {
    let (api, mock) = mocked();
    mock.on_get("/a").reply(MockReply::new(302).header("location", "/b").delay(ms(500)));
    mock.on_get("/b").reply(MockReply::new(200).delay(ms(30)).chunks(["a", "b"], ms(20)));
    let response = api.get("/a").await.unwrap();
    assert_eq!(format!("{:?}", response.timings()), r#"{"first_byte": 30ms, "body": 40ms}"#);
}

#[tokio::test]
async fn a_mocked_response_has_no_remote_address() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(200);
    assert_eq!(api.get("/").await.unwrap().remote_addr(), None);
}

#[tokio::test]
async fn an_unread_stream_has_no_body_timing() {
    let (api, mock) = mocked();
    mock.on_get("/b").reply(MockReply::new(200).delay(ms(30)).chunks(["a", "b"], ms(20)));
    assert_eq!(api.get("/b").stream().await.unwrap().timings().body(), None);
}

#[cfg(all(feature = "hyper", feature = "tls"))]
#[tokio::test]
async fn only_the_call_that_waited_for_a_connection_has_its_phases() {
    use crate::rig::Rig;
    let authority = crate::servers::certificates::Authority::new("ours");
    let (server, url) = authority.serve("localhost", 2200, false);
    let phases = |response: axios::Response| {
        assert_eq!(
            response.remote_addr().unwrap().to_string(),
            format!("127.0.0.1:{}", server.port)
        );
        let timings = response.timings();
        [
            timings.pool(),
            timings.dns(),
            timings.connect(),
            timings.tls(),
            timings.first_byte(),
            timings.body(),
        ]
        .map(|phase| phase.is_some())
    };
    for builder in [
        transport!(Rig::Hyper, .root_certificates_only(authority.pem())),
        transport!(Rig::Hyper, .root_certificates_only(authority.pem()).http1_only()),
    ] {
        let api = builder.build().unwrap();
        assert_eq!(phases(api.get(&url).await.unwrap()), [true; 6]);
        assert_eq!(phases(api.get(&url).await.unwrap()), [false, false, false, false, true, true]);
    }
}
