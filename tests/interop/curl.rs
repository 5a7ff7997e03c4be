//! Runs the commands that `to_curl` generates with real curl.

use std::process::Command;

use axios::{Body, Multipart, Part, json};

use crate::rig::OK;
use crate::servers::stage::Stage;

const NASTY: &str = "@it's $HOME `id` \\ \"x\" %s !! {a,b} [1-2] é";

#[tokio::test]
async fn real_curl_sends_what_the_client_sent() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join(NASTY);
    std::fs::write(&file, "a\r\nb").unwrap();
    let mut stage = Stage::new();
    let last_reply = OK.replacen("\r\n", "\r\nConnection: close\r\n", 1);
    stage.play(vec![vec![json!(last_reply), json!({"close": true})]; 20]);
    let api = axios::builder()
        .base_url(stage.url())
        .no_proxy()
        .header("x-a", NASTY)
        .header("x-empty", "")
        .build()
        .unwrap();
    for call in [
        api.get("/a'b/{c}")
            .param("q[]", NASTY)
            .header("x-b", &b"\xe9\t'%"[..])
            .remove_header("accept"),
        api.head("/"),
        api.post("/"),
        api.get("/").method("A'$`").body(NASTY),
        api.post("/").body(format!("{NASTY}\n\n")).remove_header("content-type"),
        api.put("/").body((0..=255).cycle().skip(45).take(300).collect::<Vec<u8>>()),
        api.put("/").body(Body::file(&file)),
        api.post("/")
            .body(Multipart::new().text("a", NASTY).part("b", Part::new(b"\0").file_name("f"))),
    ] {
        let command = call.await.unwrap().request().to_curl_with_secrets().unwrap();
        let done = Command::new("sh").args(["-c", &command]).output().unwrap();
        assert!(done.status.success(), "{command}: {}", String::from_utf8_lossy(&done.stderr));
        let [.., ours, curls] = &stage.seen()[..] else { panic!() };
        assert_eq!(ours, curls, "{command}");
    }
}

#[tokio::test]
async fn real_curl_treats_a_proxy_as_the_client_does() {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(OK), json!({"close": true})]; 6]);
    let api = axios::builder().header("proxy-authorization", "Bearer p").build().unwrap();
    let nobody = format!("http://127.0.0.1:{}/", stage.ports[2]);
    for (call, wanted) in [
        (api.get(&nobody).proxy(stage.url()), json!("Bearer p")),
        (api.get(&nobody).proxy(stage.url().replace("//", "//u:p@")), json!("Basic dTpw")),
        (api.get(stage.url()).no_proxy(), json!(null)),
    ] {
        let command = call.await.unwrap().request().to_curl_with_secrets().unwrap();
        let done = Command::new("sh").args(["-c", &command]).env("no_proxy", "*").output().unwrap();
        assert!(done.status.success(), "{command}: {}", String::from_utf8_lossy(&done.stderr));
        for seen in stage.seen().iter().rev().take(2) {
            assert_eq!(seen["headers"]["proxy-authorization"], wanted, "{command}");
        }
    }
}
