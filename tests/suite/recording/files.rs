//! Recording files: what they must include, what they must not corrupt, and what recording may cost.

use super::*;
use crate::rig::*;

fn replaying(file: &str) -> Client {
    client(&Cassette::from_bytes(file).unwrap())
}

#[tokio::test]
async fn a_secret_is_found_in_any_spelling_of_xml_or_of_pairs() {
    for text in [
        r#"<w:Password Type="a#b" Id='>'>$</w:Password>"#,
        "<Password>\n<![CDATA[$<]>]]>\n</Password>",
        "<Doc><![CDATA[<Secret>$</Secret>]]></Doc>",
        r#"<Login user="ada" password='$'/>"#,
        r#"<property name="apiKey">$</property>"#,
        r#"<input type=hidden name="csrf_token" value="$">"#,
        "a=1;token=$",
        r#"{"page_access_token": "$", "NextToken": "ada"}"#,
    ] {
        let body = format!("{} <User>ada</User>", text.replace('$', "tulip"));
        let file =
            record([(200, body.clone()).into()], async |api| drop(api.post("/").body(body).await))
                .await;
        assert!(!file.contains("tulip") && file.contains("<User>ada</User>"), "{file}");
    }
}

#[tokio::test]
async fn a_binary_body_keeps_its_bytes_and_only_loses_a_known_secret_of_the_same_length() {
    for kind in [
        "application/x-protobuf",
        "application/octet-stream",
        "application/vnd.openxmlformats-a.sheet",
    ] {
        let reply = MockReply::new(200)
            .header("content-type", kind)
            .body("\x12\x09/a?sig=12 \x1a\x08password");
        let file =
            record([reply], async |api| drop(api.get("/").bearer_auth("password").await)).await;
        assert_eq!(
            replaying(&file).get("/").await.unwrap().text(),
            "\x12\x09/a?sig=12 \x1a\x08********"
        );
    }
}

#[tokio::test]
async fn a_short_code_is_kept_and_the_user_can_keep_any_name_or_all() {
    type Set = fn(Cassette) -> Cassette;
    let cases: [(Set, _, _, _); 4] = [
        (|it| it, ["USD", "EUR"], true, false),
        (|it| it, ["123456", "654321"], false, false),
        (|it| it.show(["Code"]), ["123456", "654321"], true, false),
        (Cassette::show_secrets, ["123456", "654321"], true, true),
    ];
    for (set, codes, is_code_kept, is_token_kept) in cases {
        let ask = async |api: &Client, code| {
            api.get("/").param("code", code).bearer_auth("tulip").await.unwrap()
        };
        let file = record_with(set, [200, 201].map(MockReply::new), async |api| {
            ask(&api, codes[0]).await;
            ask(&api, codes[1]).await;
        })
        .await;
        assert_eq!(
            (file.contains(codes[0]), file.contains("tulip")),
            (is_code_kept, is_token_kept)
        );
        let api = client(&set(Cassette::from_bytes(file).unwrap()));
        assert_eq!(ask(&api, codes[1]).await.status() == 201, is_code_kept);
    }
}

#[tokio::test]
async fn a_file_that_was_cut_anywhere_replays_its_whole_entries() {
    let file = record([(200, "é").into()], async |api| {
        for path in ["/a", "/b"] {
            api.get(path).await.unwrap();
        }
    })
    .await;
    for end in file.find("\n      },").unwrap() + 8..file.len() {
        let api = client(&Cassette::from_bytes(&file.as_bytes()[..end]).unwrap());
        assert_eq!(api.get("/a").await.unwrap().text(), "é");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_thousand_calls_that_end_in_reverse_are_written_twice_at_most() {
    let written = || {
        let counts = std::fs::read_to_string("/proc/thread-self/io").unwrap();
        counts
            .lines()
            .find_map(|line| line.strip_prefix("wchar: "))
            .unwrap()
            .parse::<usize>()
            .unwrap()
    };
    let before = written();
    let replies =
        (0..1000).map(|call| MockReply::new(200).body(call.to_string()).delay(ms(10 - call / 100)));
    let file = record(replies, async |api| drop(axios::all(vec![api.get("/"); 1000]).await)).await;
    assert!(written() - before < file.len() * 21 / 10);
    let api = replaying(&file);
    for call in 0..1000 {
        assert_eq!(api.get("/").await.unwrap().text(), call.to_string());
    }
}

#[cfg(feature = "gzip")]
#[tokio::test]
async fn compression_is_replayed_as_it_was_met() {
    let coded = |body| MockReply::new(200).header("content-encoding", "gzip").body(body);
    let by_transfer =
        MockReply::new(200).header("transfer-encoding", "gzip, chunked").body(gzip("c"));
    let calls = async |api: Client| {
        let folder = tempfile::tempdir().unwrap();
        api.get("/a.tgz").download(folder.path().join("a")).await.unwrap();
        assert_eq!(std::fs::read(folder.path().join("a")).unwrap(), gzip("a"));
        assert_eq!(api.head("/b").await.unwrap().text(), "");
        assert_eq!(
            api.post("/c")
                .header("content-encoding", "gzip")
                .body(gzip("{}"))
                .await
                .unwrap()
                .text(),
            "c"
        );
    };
    let file = record([coded(gzip("a")), coded(Vec::new()), by_transfer], calls).await;
    calls(replaying(&file)).await;
}
