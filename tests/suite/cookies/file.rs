use std::fs;

use axios::CookieJar;
use axios::mock::MockReply;

use crate::rig::*;

const SAMPLE: &str = include_str!("../../data/cookies.txt");

fn load(content: impl AsRef<[u8]>) -> axios::Result<CookieJar> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("jar"), content).unwrap();
    CookieJar::load(folder.path().join("jar"))
}

fn saved(jar: &CookieJar) -> String {
    let folder = tempfile::tempdir().unwrap();
    jar.save(folder.path().join("jar")).unwrap();
    assert_eq!(names_in(folder.path()), ["jar"]);
    fs::read_to_string(folder.path().join("jar")).unwrap()
}

#[test]
fn the_sample_loads_whole_however_an_editor_saved_it() {
    let utf16: Vec<u8> =
        format!("\u{feff}{SAMPLE}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"));
    for content in [SAMPLE.as_bytes(), SAMPLE.trim_end().as_bytes(), windows.as_bytes(), &utf16] {
        assert_eq!(saved(&load(content).unwrap()), SAMPLE);
    }
}

#[test]
fn a_jar_is_listed_without_showing_values() {
    let cookies = load(SAMPLE).unwrap().cookies();
    let [session, theme, _] = &cookies[..] else { panic!("{cookies:?}") };
    assert!(session.is_secure() && session.is_http_only() && session.includes_subdomains());
    assert_eq!((session.domain(), session.expires()), ("a.test", None));
    assert_eq!((&*theme.name(), &*theme.value(), theme.path()), ("theme", "dark blue", "/docs"));
    assert!(theme.expires().is_some() && !format!("{cookies:?}").contains("dark"));
}

#[test]
fn other_tools_spellings_load() {
    for (line, url, value) in [
        ("a.test:8080\tFALSE\t/\tFALSE\t0\tk\tv", "http://a.test:8080", Some("v")),
        (".A.test\ttrue\t/\tfalse\t32503680000.25\tk\tv", "http://www.a.test", Some("v")),
        ("a.test\tFALSE\t/\tFALSE\t\tk\ta=b", "http://a.test", Some("a=b")),
        ("a.test\tFALSE\t/\tFALSE\t0\tk\tv", "http://www.a.test", None),
        ("a.test\tFALSE\t/\tFALSE\t1\tk\tv", "http://a.test", None),
        ("# a.test\tFALSE\t/\tFALSE\t0\tk\tv", "http://a.test", None),
    ] {
        assert_eq!(load(line).unwrap().get(url, "k").as_deref(), value, "{line}");
    }
}

#[test]
fn a_bad_line_is_named_and_not_quoted() {
    for (line, words) in [
        ("a.test FALSE / FALSE 0 k hush", "seven fields"),
        (r#"[{"value": "hush"}]"#, "JSON"),
        ("a.test\tMAYBE\t/\tFALSE\t0\tk\thush", "second field"),
        ("a.test\tFALSE\t/\tFALSE\tsoon\tk\thush", "fifth field"),
        ("a.test\tFALSE\t/\tFALSE\t0\tk\thush; admin=1", "no cookie may"),
    ] {
        let error =
            assert_fails(load(format!("# first\r\n\r\n{line}")), "ERR_BAD_OPTION_VALUE", words);
        assert!(error.message().contains("line 3 ") && !format!("{error:?}").contains("hush"));
    }
}

#[tokio::test]
async fn a_login_outlives_its_client() {
    let (api, mock) = mocked_with(|api| api.cookies(true));
    mock.on_any("*").reply(MockReply::new(200).header("set-cookie", "sid=1; Secure"));
    api.post("/login").await.unwrap();
    let (later, mock) =
        mocked_with(|later| later.cookie_jar(&load(saved(api.cookie_jar())).unwrap()));
    mock.on_get("/me").header("cookie", "sid=1").reply(200);
    later.get("/me").await.unwrap();
}

/// Unix only, because Windows has no file modes.
#[cfg(unix)]
#[test]
fn only_the_owner_can_read_a_saved_jar() {
    use std::os::unix::fs::PermissionsExt;
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::set_permissions(&file, fs::Permissions::from_mode(0o644)).unwrap();
    CookieJar::new().save(&file).unwrap();
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_client_lends_the_jar_that_it_was_given() {
    let (api, _) = mocked_with(|api| api.cookie_jar(&load(SAMPLE).unwrap()));
    let (first, child) = (api.cookie_jar(), api.create().build().unwrap());
    api.update_defaults(axios::Config::new().cookie_jar(&CookieJar::new())).unwrap();
    assert_eq!(
        [first, child.cookie_jar(), api.cookie_jar()].map(|jar| jar.cookies().len()),
        [3, 3, 0]
    );
}
