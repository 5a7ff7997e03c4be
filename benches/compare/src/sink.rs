//! Reads each upload to its end before answering, which nginx does only by writing it to disk.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

pub fn serve(port: u16) {
    for peer in TcpListener::bind(("127.0.0.1", port)).expect("a free port").incoming().flatten() {
        let _ = swallow(&peer);
    }
}

fn swallow(mut peer: &TcpStream) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(1 << 20, peer);
    while !reader.fill_buf()?.is_empty() {
        let head = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let length =
            head.filter_map(|line| line.strip_prefix("content-length: ")?.parse().ok()).last();
        let size =
            io::copy(&mut (&mut reader).take(length.unwrap_or(0)), &mut io::sink())?.to_string();
        peer.write_all(
            format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{size}", size.len()).as_bytes(),
        )?;
    }
    Ok(())
}
