//! Test proxies that require the credentials `u:p`, log each request, and connect only to loopback.

use std::io;

use tokio::io::{
    AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader,
    copy_bidirectional,
};
use tokio::net::TcpStream;

pub async fn connect(
    peer: impl AsyncRead + AsyncWrite + Unpin,
    log: impl Fn(String),
) -> io::Result<()> {
    let (mut peer, mut head) = (BufReader::new(peer), String::new());
    while peer.read_line(&mut head).await? > 2 {}
    let target = head.split(' ').nth(1).unwrap();
    log(target.to_owned());
    if !head.contains("Proxy-Authorization: Basic dTpw\r\n") {
        return peer.write_all(b"HTTP/1.1 407 Who\r\nContent-Length: 0\r\n\r\n").await;
    }
    let port = target.rsplit(':').next().unwrap().parse().unwrap();
    let mut origin = TcpStream::connect(("127.0.0.1", port)).await?;
    peer.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n").await?;
    copy_bidirectional(&mut peer, &mut origin).await.map(drop)
}

async fn take(peer: &mut TcpStream, count: Option<u8>) -> io::Result<Vec<u8>> {
    let count = match count {
        Some(count) => count,
        None => peer.read_u8().await?,
    };
    let mut bytes = vec![0; count.into()];
    peer.read_exact(&mut bytes).await.map(|_| bytes)
}

pub async fn socks(mut peer: TcpStream, log: impl Fn(String)) -> io::Result<()> {
    peer.read_u8().await?;
    if !take(&mut peer, None).await?.contains(&2) {
        return peer.write_all(&[5, 0xFF]).await;
    }
    peer.write_all(&[5, 2]).await?;
    peer.read_u8().await?;
    if (take(&mut peer, None).await?, take(&mut peer, None).await?)
        != (b"u".to_vec(), b"p".to_vec())
    {
        return peer.write_all(&[1, 1]).await;
    }
    peer.write_all(&[1, 0]).await?;
    match take(&mut peer, Some(4)).await?[3] {
        1 => log(format!("{:?}", take(&mut peer, Some(4)).await?)),
        _ => log(String::from_utf8(take(&mut peer, None).await?).unwrap()),
    }
    let mut origin = TcpStream::connect(("127.0.0.1", peer.read_u16().await?)).await?;
    peer.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).await?;
    copy_bidirectional(&mut peer, &mut origin).await.map(drop)
}
