//! Just enough of an HTTP server for the examples to have something to call.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

/// Starts serving on a free loopback port, and returns the base URL.
pub fn start() -> io::Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}", listener.local_addr()?);
    thread::spawn(move || {
        for peer in listener.incoming().flatten() {
            thread::spawn(move || answer(&peer));
        }
    });
    Ok(url)
}

fn answer(mut peer: &TcpStream) -> io::Result<()> {
    let mut reader = BufReader::new(peer);
    let mut head = String::new();
    while reader.read_line(&mut head)? > 2 {}
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut sent = String::new();
    reader.take(length.unwrap_or(0)).read_to_string(&mut sent)?;

    let (status, body) = match head.split([' ', '?']).take(2).collect::<Vec<_>>()[..] {
        ["GET", "/users"] => ("200 OK", r#"[{"id":1,"name":"Ada"},{"id":2,"name":"Grace"}]"#),
        ["POST", "/users"] => ("201 Created", &*sent),
        [_, "/slow"] => {
            thread::sleep(Duration::from_secs(10));
            ("200 OK", "{}")
        }
        _ => ("404 Not Found", r#"{"error":"no such page"}"#),
    };
    let headers = format!("Content-Type: application/json\r\nContent-Length: {}", body.len());
    write!(peer, "HTTP/1.1 {status}\r\n{headers}\r\nConnection: close\r\n\r\n{body}")
}
