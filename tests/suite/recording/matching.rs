use axios::{Config, Multipart};

use super::*;
use crate::rig::*;

#[tokio::test]
async fn a_request_matches_whatever_its_spelling_and_a_miss_says_how_it_differs() {
    let at = |url: &str| Config::new().url(url).method("post");
    let form = |value: &str| at("/x").body(Multipart::new().text("a", value.to_owned()));
    for (recorded, same, other, how) in [
        (
            at("/x?a=1&b=c+d"),
            at("/%78?b=c%20d&a=1"),
            at("/x?a=hush&c=1"),
            "the param a differs and the param b is missing and the param c was not recorded",
        ),
        (
            at("/x").body(r#"{"a": [1.0], "b": "é"}"#),
            at("/x").body(r#"{"b":"\u00e9","a":[1]}"#),
            at("/x").body(r#"{"a": ["1"], "b": "é"}"#),
            "the JSON at $.a[0] differs",
        ),
        (
            at("/x").form(&[("a", 1), ("b", 2)]),
            at("/x").form(&[("b", 2), ("a", 1)]),
            at("/x").form(&[("a", 1)]),
            "the field b is missing",
        ),
        (form("1"), form("1"), form("hush"), "the field a differs"),
        (
            at("/x").body(vec![0xFF]),
            at("/x").body(vec![0xFF]),
            at("/x").body(vec![0xFE]),
            "the body differs",
        ),
        (at("/x"), at("/x"), at("/x").method("put"), "the method differs"),
    ] {
        let file = record([200.into()], async |api| {
            drop((api.get("/elsewhere").await, api.request(recorded).await))
        })
        .await;
        let api = client(&Cassette::from_bytes(file).unwrap());
        let miss = assert_fails(api.request(other).await, "ERR_NOT_SUPPORT", &format!("but {how}"));
        assert!(
            miss.message().contains("log.entries[1], POST") && !miss.message().contains("hush"),
            "{miss}"
        );
        api.request(same).await.unwrap();
    }
}

#[tokio::test]
async fn equal_requests_get_their_responses_in_order_and_verify_lists_the_rest() {
    let entries = ["/a", "/b", "/a", "/c?key=hush"]
        .into_iter()
        .zip(1..)
        .map(|(path, number)| get(&format!("https://api.test{path}"), answer(number)));
    let cassette = Cassette::from_bytes(har(entries)).unwrap();
    let api = client(&cassette);
    for (path, wanted) in [("/a", "1"), ("/a", "3"), ("/b", "2")] {
        assert_eq!(api.get(path).await.unwrap().text(), wanted);
    }
    assert_fails(api.get("/a").await, "ERR_NOT_SUPPORT", "it is used up");
    let report = cassette.verify().unwrap_err().to_string();
    assert!(
        report.starts_with("log.entries[3], GET https://api.test/c?key=***, was not used\n")
            && report.lines().count() == 2
    );
}

#[tokio::test]
async fn a_users_key_replaces_the_rule() {
    let entries = [("/a?now=1", 1), ("/b?now=2", 2)]
        .map(|(path, number)| get(&format!("https://old.test{path}"), answer(number)));
    let api = client(
        &Cassette::from_bytes(har(entries))
            .unwrap()
            .match_by(|request| request.uri().path().to_owned()),
    );
    assert_eq!(api.post("/b?now=9").await.unwrap().text(), "2");
    assert_fails(api.get("/c").await, "ERR_NOT_SUPPORT", "your key differs");
}

#[test]
fn an_entrys_key_is_not_worked_out_again_for_each_request() {
    let (keys, count) = (Log::new(), 2000);
    let note = keys.writer();
    let entries =
        (0..count).map(|number| get(&format!("https://api.test/{number}"), answer(number)));
    let cassette = Cassette::from_bytes(har(entries)).unwrap().match_by(move |request| {
        note(());
        request.uri().to_string()
    });
    for number in (0..count).rev() {
        let response =
            futures::executor::block_on(client(&cassette).get(format!("/{number}")).send());
        assert_eq!(response.unwrap().text(), number.to_string());
    }
    assert!(keys.read().len() <= 4 * count);
}
