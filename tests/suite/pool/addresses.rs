//! Address overrides, address filters and failed DNS lookups.

use std::net::IpAddr;

use axios::layer::Retry;
use axios::{Stage as Reached, json};

use crate::rig::{Log, OK, Rig, assert_fails};
use crate::servers::api::Api;
use crate::servers::stage::Stage;

on_adapters!(
    a_given_address_needs_no_look_up_and_a_failed_one_says_so,
    the_filter_holds_however_the_host_is_spelt_and_after_a_redirect,
    a_name_is_checked_at_every_look_up_and_only_allowed_addresses_are_dialled,
    the_filter_fails_closed_where_it_cannot_see,
);

const LOOPBACK: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);
const HIDDEN: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(127, 0, 0, 2));

async fn a_given_address_needs_no_look_up_and_a_failed_one_says_so(rig: Rig) {
    let server = Api::plain();
    let unknown = async |_| Err(std::io::Error::other("no such name"));
    let api =
        transport!(rig, .resolve("Café.test.", [LOOPBACK]).resolver(unknown)).build().unwrap();
    let response = api.get(format!("http://café.test:{}", server.port)).await.unwrap();
    assert_eq!(response.data()["headers"]["host"], format!("xn--caf-dma.test:{}", server.port));
    let error = api.get("http://other.test").await.unwrap_err();
    assert!(error.is_dns() && error.is_connect());
    let stage = Stage::new();
    assert!(!api.get(format!("http://127.0.0.1:{}", stage.ports[2])).await.unwrap_err().is_dns());
}

async fn the_filter_holds_however_the_host_is_spelt_and_after_a_redirect(rig: Rig) {
    let mut stage = Stage::new();
    let port = stage.ports[0];
    let refusing = transport!(rig, .resolve("a.test", [LOOPBACK]).address_filter(|address| !address.is_loopback()));
    let api = refusing.retry(Retry::new(9)).build().unwrap();
    let moved = format!(
        "HTTP/1.1 302 Moved\r\nLocation: http://127.0.0.2:{port}\r\nContent-Length: 0\r\n\r\n"
    );
    stage.play(vec![vec![json!(moved)]]);
    for host in [
        "a.test",
        "localhost",
        "2130706433",
        "0x7f.1",
        "0177.0.0.1",
        "0",
        "[::]",
        "[::ffff:127.0.0.1]",
        "①②⑦.0.0.1",
    ] {
        let error = assert_fails(
            api.get(format!("http://{host}:{port}")).await,
            "ERR_INVALID_URL",
            "address_filter",
        );
        assert_eq!((error.stage(), error.is_transient()), (Reached::NotSent, false));
    }
    assert_eq!(stage.opened(), 0);
    let api = transport!(rig, .address_filter(|address| address == LOOPBACK)).build().unwrap();
    assert_fails(api.get(stage.url()).await, "ERR_INVALID_URL", "127.0.0.2, which");
}

async fn a_name_is_checked_at_every_look_up_and_only_allowed_addresses_are_dialled(rig: Rig) {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(OK.replace("OK", "OK\r\nConnection: close"))]; 2]);
    let answers = std::sync::Mutex::new(vec![vec![HIDDEN], vec![HIDDEN, LOOPBACK]]);
    let resolve =
        move |_| std::future::ready(Ok(answers.lock().unwrap().pop().unwrap_or(vec![HIDDEN])));
    let asked = Log::new();
    let note = asked.writer();
    let is_allowed = move |address| {
        note(address);
        address == LOOPBACK
    };
    let api = transport!(rig, .resolver(resolve).address_filter(is_allowed)).build().unwrap();
    let url = format!("http://a.test:{}", stage.ports[0]);
    api.get(&url).await.unwrap();
    assert_fails(api.get(&url).await, "ERR_INVALID_URL", "a.test is at 127.0.0.2");
    assert_eq!((&asked.read()[..3], stage.seen().len()), (&[HIDDEN, LOOPBACK, HIDDEN][..], 1));
}

async fn the_filter_fails_closed_where_it_cannot_see(rig: Rig) {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(OK)]]);
    let url = stage.url();
    let api = transport!(rig, .proxy_env([("http_proxy", &*url)]).address_filter(|_| true))
        .build()
        .unwrap();
    for call in [api.get(&url), api.get(&url).proxy(&*url), api.get(&url).socket_path("no.sock")] {
        assert_fails(call.await, "ERR_NOT_SUPPORT", "");
    }
    assert_eq!(stage.opened(), 0);
    api.get(&url).no_proxy().await.unwrap();
}

#[cfg(feature = "hyper")]
#[test]
fn addresses_that_would_be_ignored_are_rejected() {
    let builder = axios::adapter::HyperAdapter::builder;
    let connect = |_, _| std::future::pending::<std::io::Result<smol::net::TcpStream>>();
    for (builder, name) in [
        (builder().resolve("a.test:8", [LOOPBACK]), "resolve"),
        (builder().resolve("127.0.0.3", [LOOPBACK]), "resolve"),
        (builder().resolve("a b", [LOOPBACK]), "resolve"),
        (builder().resolve("a.test", []), "resolve"),
        (builder().resolve("a.test", [LOOPBACK]).connector(connect), "connector"),
        (builder().address_filter(|_| true).connector(connect), "connector"),
    ] {
        assert_fails(builder.build(), "ERR_BAD_OPTION_VALUE", name);
    }
}

/// This test changes the user's proxy settings in the registry, so run it only on a disposable Windows system.
#[cfg(all(windows, feature = "hyper"))]
#[tokio::test]
#[ignore = "scripts/release/windows runs it under Wine"]
async fn the_registry_names_a_proxy_and_the_hosts_that_bypass_it() {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(OK)]; 9]);
    let [origin, proxy, _] = stage.ports;
    let key = r"Software\Microsoft\Windows\CurrentVersion\Internet Settings";
    let key = windows_registry::CURRENT_USER.create(key).unwrap();
    key.set_string("ProxyServer", format!("http=127.0.0.1:{proxy};https=b:2;socks=c:3")).unwrap();
    key.set_string("ProxyOverride", "*.corp.test;<local>").unwrap();
    let client = |is_on| {
        key.set_u32("ProxyEnable", is_on).unwrap();
        transport!(Rig::Hyper, .system_proxy().resolver(async |_| Ok(vec![LOOPBACK])))
            .build()
            .unwrap()
    };
    let [on, off] = [1, 0].map(client);
    for (api, host, wanted) in [
        (&on, "a.test", "B"),
        (&on, "a.corp.test", "A"),
        (&on, "intranet", "A"),
        (&on, "127.0.0.1", "A"),
        (&off, "a.test", "A"),
    ] {
        api.get(format!("http://{host}:{origin}")).await.unwrap();
        assert_eq!(stage.seen().last().unwrap()["origin"], wanted, "{host}");
    }
}

#[cfg(all(feature = "cache", feature = "hyper"))]
#[tokio::test]
async fn a_cache_does_not_serve_an_address_that_the_filter_rejects() {
    for control in ["max-age=60", "public, max-age=60"] {
        let cache = axios::cache::Cache::in_memory(1 << 20);
        let (api, mock) = crate::rig::mocked_with(|api| api.hop_layer(cache));
        let url = "http://127.0.0.1:9/internal";
        mock.on_get(url).reply(axios::mock::MockReply::new(200).header("cache-control", control));
        api.get(url).await.unwrap();
        api.get(url).await.unwrap();
        assert_eq!(mock.history().len(), 1);
        let filtered =
            axios::adapter::HyperAdapter::builder().proxy_env([]).address_filter(|_| false);
        let outcome = api.get(url).adapter(filtered.build().unwrap()).await;
        assert_fails(outcome, "ERR_INVALID_URL", "address_filter");
    }
}
