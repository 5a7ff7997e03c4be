//! An adapter over reqwest, for porting a program in steps: new code uses the TLS and proxy settings that
//! the old code has.

use axios::adapter::{self, Adapter, Reply};
use axios::{ByteStream, Error, ErrorKind, Request, Result};
use futures_util::TryStreamExt;

/// Redirects are turned off, since reqwest would follow them with headers that axios keeps to one origin, such as
/// an API key. Do not give the builder a cookie store or default credentials: set those on the axios client.
pub fn on_reqwest(builder: reqwest::ClientBuilder) -> reqwest::Result<impl Adapter> {
    let client = builder.redirect(reqwest::redirect::Policy::none()).build()?;
    Ok(adapter::from_fn(move |request| send(client.clone(), request)))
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
    let may_have_been_sent = !error.is_connect();
    if error.is_timeout() {
        return Error::new(ErrorKind::Timeout, "reqwest's timeout exceeded")
            .with_source(error)
            .with_sent(may_have_been_sent);
    }
    Error::network(error).with_sent(may_have_been_sent)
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
    let adapter = on_reqwest(reqwest::Client::builder().no_proxy())?;
    let api = axios::ClientBuilder::new(adapter).base_url(base).build()?;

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

#[tokio::test]
async fn an_api_key_does_not_follow_a_redirect_to_another_origin()
-> Result<(), Box<dyn std::error::Error>> {
    use std::io::{BufRead, BufReader, Write};

    let serve = |head: String| {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let has_key = std::thread::spawn(move || {
            let (socket, _) = listener.accept().unwrap();
            let lines = BufReader::new(&socket).lines().map_while(std::io::Result::ok);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            write!(&socket, "HTTP/1.1 {head}\r\nContent-Length: 0\r\n\r\n").unwrap();
            request.contains(&"x-api-key: abc".to_owned())
        });
        (url, has_key)
    };
    let (other, other_has_key) = serve("200 OK".into());
    let (base, base_has_key) = serve(format!("302 Found\r\nLocation: {other}"));
    let api = axios::ClientBuilder::new(on_reqwest(reqwest::Client::builder().no_proxy())?);
    let api = api.base_url(base).header("x-api-key", "abc").sensitive_headers(["x-api-key"]);

    api.build()?.get("/").await?;
    assert!(base_has_key.join().unwrap());
    assert!(!other_has_key.join().unwrap());
    Ok(())
}
