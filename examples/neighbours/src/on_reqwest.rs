//! An adapter over reqwest, for moving a program in steps: old and new code share one pool and one
//! set of TLS and proxy settings.

use axios::adapter::{self, Adapter, Reply};
use axios::{ByteStream, Error, ErrorKind, Request, Result};
use futures_util::TryStreamExt;

/// Build the client with `redirect(Policy::none())` and no cookie store, since axios does those jobs.
pub fn on_reqwest(client: reqwest::Client) -> impl Adapter {
    adapter::from_fn(move |request| send(client.clone(), request))
}

async fn send(client: reqwest::Client, request: Request) -> Result<Reply> {
    let mut outgoing = client.request(request.method().clone(), request.url().to_string());
    outgoing = outgoing.headers(request.headers().clone());
    if request.body().length() != Some(0) {
        outgoing = outgoing.body(reqwest::Body::wrap_stream(request.open_body()));
    }
    let response = outgoing.send().await.map_err(translate)?;
    let mut reply = Reply::new(ByteStream::empty());
    *reply.status_mut() = response.status();
    *reply.version_mut() = response.version();
    *reply.headers_mut() = response.headers().clone();
    *reply.body_mut() = ByteStream::new(response.bytes_stream().map_err(translate));
    Ok(reply)
}

/// The URL is left out, since its query may hold a secret.
fn translate(error: reqwest::Error) -> Error {
    let error = error.without_url();
    let may_have_left = !error.is_connect();
    if error.is_timeout() {
        return Error::new(ErrorKind::Timeout, "reqwest's timeout exceeded")
            .with_source(error)
            .with_sent(may_have_left);
    }
    Error::network(error).with_sent(may_have_left)
}

#[tokio::test]
async fn calls_go_through_reqwest_and_keep_their_errors() -> Result<(), Box<dyn std::error::Error>>
{
    use std::io::{BufRead, BufReader, Write};

    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let base = format!("http://{}", listener.local_addr()?);
    let server = std::thread::spawn(move || {
        let (socket, _) = listener.accept()?;
        let lines = BufReader::new(&socket).lines().map_while(std::io::Result::ok);
        let head: Vec<_> = lines.take_while(|line| line != "the body").collect();
        (&socket)
            .write_all(b"HTTP/1.1 404 No\r\nConnection: close\r\nContent-Length: 4\r\n\r\ngone")?;
        std::io::Result::Ok(head)
    });
    let client = reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .build()?;
    let api = axios::ClientBuilder::new(on_reqwest(client)).base_url(base).build()?;

    let error = api.post("/users").param("page", 2).body("the body\n").await.unwrap_err();
    assert_eq!(error.response().map(|response| response.text()), Some("gone"));
    let head = server.join().expect("it does not panic")?;
    assert!(
        head[0] == "POST /users?page=2 HTTP/1.1" && head.contains(&"content-length: 9".to_owned())
    );

    let error = api.post("/").param("key", "s3cret").await.unwrap_err();
    assert!(error.stage() == axios::Stage::NotSent && !format!("{error:#}").contains("s3cret"));
    Ok(())
}
