//! Forwards each request to an upstream server and streams its response back unchanged:
//! `gateway [--cache] --listen ADDRESS UPSTREAM`. With `--cache`, responses are cached in memory.
//!
//! That is a private cache, like a browser's: **a gateway with `--cache` must not serve several users.**

use std::convert::Infallible;
use std::error::Error;

use axios::http::{Request, Response, Uri};
use axios::{Client, HeaderMap, HttpBody, StatusCode};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use percent_encoding::percent_decode_str;
use tokio::net::TcpListener;
use tower::ServiceExt;

const USAGE: &str =
    "usage: gateway [--cache] --listen ADDRESS UPSTREAM (--cache is for one user only)";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let (builder, address, upstream) = match arguments[..] {
        ["--listen", address, upstream] => (axios::builder(), address, upstream),
        #[cfg(feature = "cache")]
        ["--cache", "--listen", address, upstream] | ["--listen", address, "--cache", upstream] => {
            let cache = axios::cache::Cache::in_memory(256 << 20);
            (axios::builder().hop_layer(cache), address, upstream)
        }
        #[cfg(not(feature = "cache"))]
        ["--cache", ..] => return Err("--cache needs a build with the feature \"cache\"".into()),
        _ => return Err(USAGE.into()),
    };
    let api = builder
        .base_url(upstream)
        .allow_absolute_urls(false)
        .no_proxy()
        .max_redirects(0)
        .decompress(false)
        .remove_header("accept")
        .remove_header("user-agent")
        .build()?;

    let listener = TcpListener::bind(address).await?;
    loop {
        let (socket, _) = listener.accept().await?;
        let _ = socket.set_nodelay(true);
        let api = api.clone();
        let service = service_fn(move |request| forward(api.clone(), request));
        tokio::spawn(
            http1::Builder::new()
                .auto_date_header(false)
                .serve_connection(TokioIo::new(socket), service),
        );
    }
}

async fn forward(
    api: Client,
    mut request: Request<Incoming>,
) -> Result<Response<HttpBody>, Infallible> {
    if has_path_traversal(request.uri().path()) {
        return Ok(empty_response(StatusCode::BAD_REQUEST));
    }
    // Only the upstream decides the host.
    let target = request.uri().path_and_query().cloned();
    *request.uri_mut() = target.map(Uri::from).unwrap_or_default();
    request.headers_mut().remove("host");
    remove_hop_by_hop_headers(request.headers_mut());
    Ok(match api.oneshot(request).await {
        Ok(mut response) => {
            remove_hop_by_hop_headers(response.headers_mut());
            *response.version_mut() = Default::default();
            response
        }
        Err(error) => {
            eprintln!("{error:#}");
            empty_response(StatusCode::BAD_GATEWAY)
        }
    })
}

/// Whether a path has a `..`, which could lead out of the upstream's own path. Servers may decode a
/// path more than once before they resolve it, and some drop whatever follows a `;` in a segment.
fn has_path_traversal(path: &str) -> bool {
    const MAX_DECODINGS: usize = 4;
    let mut path = path.to_owned();
    for _ in 0..MAX_DECODINGS {
        let decoded = percent_decode_str(&path).decode_utf8_lossy().into_owned();
        if decoded == path {
            return path
                .split(['/', '\\', ';', '?', '#', '\0'])
                .any(|segment| segment.trim() == "..");
        }
        path = decoded;
    }
    true
}

/// Hop-by-hop headers describe one connection, so a gateway must not forward them.
fn remove_hop_by_hop_headers(headers: &mut HeaderMap) {
    let listed = headers.get_all("connection").iter().filter_map(|value| value.to_str().ok());
    let listed: Vec<String> =
        listed.flat_map(|names| names.split(',')).map(|name| name.trim().to_owned()).collect();
    let always = [
        "connection",
        "keep-alive",
        "proxy-connection",
        "proxy-authorization",
        "te",
        "transfer-encoding",
        "upgrade",
    ];
    for name in listed.iter().map(String::as_str).chain(always) {
        headers.remove(name);
    }
}

fn empty_response(status: StatusCode) -> Response<HttpBody> {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

#[test]
fn a_way_up_is_found_in_any_spelling() {
    for path in ["/..", "/..%2fa", "/a%2F%2e.%5Cb", "/%252e%252e%252f", "/..;x/a", "/%2525252525"] {
        assert!(has_path_traversal(path), "{path}");
    }
    for path in ["/", "/a..b/...", "/group%2Fproject", "/100%25", "/./a"] {
        assert!(!has_path_traversal(path), "{path}");
    }
}
