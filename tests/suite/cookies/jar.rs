use axios::CookieJar;
use axios::mock::MockReply;

use crate::rig::mocked_with;

/// Returns the `Cookie` header sent to `to`, after each URL in `set` has responded with its `Set-Cookie`.
async fn sent(set: &[(&str, &[u8])], to: &str) -> Vec<u8> {
    let (api, mock) = mocked_with(|builder| builder.cookies(true));
    for (url, cookie) in set {
        mock.on_get("*").once().reply(MockReply::new(200).header("set-cookie", *cookie));
        api.get(*url).await.unwrap();
    }
    mock.on_get("*").reply(200);
    let response = api.get(to).await.unwrap();
    response.request().headers().get("cookie").map_or(Vec::new(), |value| value.as_bytes().to_vec())
}

#[tokio::test]
async fn a_cookie_is_sent_where_the_standard_specifies() {
    let long_path = format!("a=1; Path=/{}", "x".repeat(1024));
    for (from, cookie, to, goes) in [
        ("https://a.test/x/y", "a=1", "https://a.test/x/z", true),
        ("https://a.test/x/y", "a=1; Path=relative", "https://a.test/", false),
        ("https://a.test/", "a=1; Path=/x", "https://a.test/xy", false),
        ("https://a.test/", "a=1; Path=/x; path = /y ", "https://a.test/y/z", true),
        ("https://a.test/", &long_path, "https://a.test/", true),
        ("https://a.test/", "a=1", "https://b.a.test/", false),
        ("https://b.a.test/", "a=1; Domain=.A.test", "http://c.a.test:8080/", true),
        ("https://b.a.test/", "a=1; Domain=", "https://b.a.test/", true),
        ("https://ba.test/", "a=1; Domain=a.test", "https://a.test/", false),
        ("https://a.co.uk/", "a=1; Domain=\u{ff43}o.uk", "https://b.co.uk/", false),
        ("https://a.co.uk./", "a=1; Domain=co.uk.", "https://b.co.uk./", false),
        ("https://a.co.uk/", "a=1; Domain=..co.uk", "https://b.co.uk/", false),
        (
            "https://a.s3.amazonaws.com/",
            "a=1; Domain=amazonaws.com",
            "https://amazonaws.com/",
            false,
        ),
        ("https://github.io/", "a=1; Domain=github.io", "https://github.io/", true),
        ("https://github.io/", "a=1; Domain=github.io", "https://a.github.io/", false),
        ("http://192.0.2.1/", "a=1; Domain=192.0.2.1", "http://192.0.2.1/", true),
        ("http://192.0.2.1/", "a=1; Domain=2.1", "http://192.0.2.1/", false),
        ("http://a.test/", "a=1; Secure", "https://a.test/", false),
        ("http://localhost/", "a=1; Secure", "http://localhost/", true),
        ("http://[::1]/", "a=1; Secure", "http://[::1]/", true),
        ("https://a.test/", "__Secure-a=1", "https://a.test/", false),
        ("https://a.test/", "__Secure-a=1; secure", "https://a.test/", true),
        ("https://a.test/", "__Host-a=1; Secure; Path=/", "https://a.test/", true),
        ("https://a.test/", "__HOST-a=1; Secure", "https://a.test/", false),
        ("https://a.test/", "__Host-a=1; Secure; Path=/; Domain=a.test", "https://a.test/", false),
        ("https://a.test/", "nameless", "https://a.test/", true),
        ("https://a.test/", "=a=1", "https://a.test/", false),
        (
            "https://a.test/",
            "a=1; Max-Age=99999999999999999999; Expires=1 Jan 1990 0:0:0",
            "https://a.test/",
            true,
        ),
        ("https://a.test/", "a=1; Max-Age=-1; Max-Age=+5", "https://a.test/", false),
        (
            "https://a.test/",
            "a=1; Expires=Thu, 01 Jan 1970 00:00:00 UTC; Expires=soon",
            "https://a.test/",
            false,
        ),
    ] {
        let wanted = cookie.split(';').next().filter(|_| goes).unwrap_or_default();
        assert_eq!(
            sent(&[(from, cookie.as_bytes())], to).await,
            wanted.as_bytes(),
            "{cookie:.80} from {from}"
        );
    }
}

#[tokio::test]
async fn plain_http_cannot_touch_a_secure_cookie() {
    for (from, cookie) in [
        ("http://a.test/", "s=bad"),
        ("http://a.test/", "s=; Max-Age=0"),
        ("http://a.test/", "s=bad; Path=/deep"),
        ("http://b.a.test/", "s=bad; Domain=a.test"),
    ] {
        let set = [("https://a.test/", &b"s=good; Secure"[..]), (from, cookie.as_bytes())];
        assert_eq!(sent(&set, "https://a.test/deep").await, b"s=good", "{cookie}");
    }
}

#[tokio::test]
async fn cookies_are_ordered_by_path_length_and_then_age_and_keep_their_bytes() {
    let set = [&b"z=1"[..], b"a=Jos\xe9", b"m=\"x y\"; Path=/p", b"z=2"]
        .map(|cookie| ("https://a.test/", cookie));
    assert_eq!(sent(&set, "https://a.test/p").await, b"m=\"x y\"; z=2; a=Jos\xe9");
}

#[test]
fn a_full_jar_evicts_from_whoever_filled_it() {
    let noise: [fn(usize) -> String; 4] = [
        |_| "https://noisy.test".into(),
        |_| "https://noisy.api.test".into(),
        |n| format!("https://host{n}.noisy.test"),
        |n| format!("https://site{}.test", n % 40),
    ];
    for url in noise {
        let jar = CookieJar::new();
        jar.set("https://api.test", "before=1").unwrap();
        (0..3100).for_each(|n| jar.set(&url(n), &format!("c{n}=1")).unwrap());
        jar.set("https://api.test", "after=1").unwrap();
        assert!(["before", "after"].iter().all(|name| jar.get("https://api.test", name).is_some()));
        let has = |n| jar.get(&url(n), &format!("c{n}")).is_some();
        assert!(has(3099) && (0..3100).filter(|n| has(*n)).count() <= 2998);
    }
}

#[test]
fn only_a_new_cookie_evicts_from_a_jar_that_was_loaded_past_its_limits() {
    for sites in [1, 100] {
        let line = |at| format!("site{}.test\tFALSE\t/\tFALSE\t0\tc{at}\t1\n", at % sites);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, (0..3200).map(line).collect::<String>()).unwrap();
        let jar = CookieJar::load(&file).unwrap();
        let count_after = |cookie| {
            let _ = jar.set("https://site0.test", cookie);
            jar.cookies().len()
        };
        let counts = ["c0=2", "new=1", "absent=; Max-Age=0", "new=; Max-Age=0"].map(count_after);
        assert_eq!(counts, [3200, 3200, 3200, 3199]);
    }
}
