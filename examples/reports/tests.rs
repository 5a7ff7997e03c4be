//! Replays `session.har`, which was recorded from a server on loopback. Its first two pages are
//! fresh for a minute, its third must be validated, and it cut the download halfway.

use axios::mock::Cassette;

use super::*;

const BASE_URL: &str = "http://127.0.0.1:18473";

#[test]
fn signs_in_lists_twice_and_resumes_a_download() -> axios::Result<()> {
    let folder = tempfile::tempdir()?;
    let state = folder.path();
    let cassette = Cassette::from_bytes(include_bytes!("session.har"))?;
    // Each step opens the state folder anew, as a run of the program does.
    let open = || Reports::open(axios::builder().adapter(cassette.clone()), BASE_URL, state);

    let reports = open()?;
    reports.login("ada", "correct horse")?;
    reports.save_cookies()?;

    let expected: Vec<_> = (1..=6).map(|id| Report { id, title: format!("Report {id}") }).collect();
    assert_eq!(open()?.list()?, expected);
    assert_eq!(open()?.list()?, expected);

    let file = state.join("report.bin");
    assert_eq!(open()?.get(2, &file)?, 2000);
    assert_eq!(std::fs::read(&file)?, (0..2000).map(|at| (at % 251) as u8).collect::<Vec<_>>());

    // A cassette does not match on headers, so check them here. Of the second list, only the last
    // page reaches the server.
    let sent = cassette.history();
    assert_eq!(sent.len(), 7);
    assert!(sent[1..].iter().all(|request| request.header("cookie").is_some()));
    assert_eq!(sent[4].request().url().query(), Some("page=3"));
    assert_eq!(sent[4].header("if-none-match"), Some("\"page-3\""));
    assert_eq!(sent[6].header("range"), Some("bytes=1000-"));

    cassette.verify()
}
