//! What the cache costs, against a bare server on loopback: `cargo bench -p axios-benches --bench cache`.

use std::error::Error;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use axios::Client;
use axios::cache::{Cache, CacheStatus};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const LARGE: u64 = 1 << 30;

fn serve(mut socket: TcpStream) -> io::Result<()> {
    let head = |length: u64| {
        format!(
            "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nCache-Control: max-age=3600\r\nETag: \"1\"\r\nContent-Length: {length}\r\n\r\n"
        )
    };
    let (small, mut is_large) = (head(100) + &"1".repeat(100), false);
    for line in BufReader::new(socket.try_clone()?).lines() {
        match line?.as_str() {
            "" if std::mem::take(&mut is_large) => {
                io::copy(
                    &mut head(LARGE).as_bytes().chain(io::repeat(1).take(LARGE)),
                    &mut socket,
                )?;
            }
            "" => socket.write_all(small.as_bytes())?,
            line => is_large |= line.starts_with("GET /large"),
        }
    }
    Ok(())
}

/// The median of 15 rounds of 2,000 calls, one at a time, spread over the given number of URLs.
async fn time_per_call(api: &Client, urls: usize) -> Outcome<Duration> {
    let mut rounds = Vec::new();
    for round in 0..15 {
        let start = Instant::now();
        for call in 0..2000 {
            api.get(format!("/{}", (round * 2000 + call) * 7919 % urls)).await?;
        }
        rounds.push(start.elapsed() / 2000);
    }
    rounds.sort();
    Ok(rounds[7])
}

async fn hits(plain: &Client, name: &str, cache: Cache, counts: &[usize]) -> Outcome {
    let (api, mut stored) = (plain.create().hop_layer(cache).build()?, 0);
    for &count in counts {
        for url in stored..count {
            api.get(format!("/{url}")).await?;
        }
        stored = count;
        assert_eq!(api.get("/0").await?.extensions().get(), Some(&CacheStatus::Hit));
        println!("a hit {name}, among {count} entries: {:.1?}", time_per_call(&api, count).await?);
    }
    Ok(())
}

async fn large(plain: &Client) -> Outcome {
    let folder = tempfile::tempdir()?;
    let api = plain.create().hop_layer(Cache::on_disk(&folder, 2 * LARGE)?).build()?;
    for wanted in [CacheStatus::Miss, CacheStatus::Hit] {
        let (start, mut response) = (Instant::now(), api.get("/large").stream().await?);
        while response.chunk().await?.is_some() {}
        assert_eq!(response.extensions().get(), Some(&wanted));
        println!("1 GiB on disk, a {wanted:?}: {:.1?}", start.elapsed());
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    println!("peak memory: {}", peak.unwrap_or("known on Linux only").trim());
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let plain = axios::builder()
        .base_url(format!("http://{}", listener.local_addr()?))
        .no_proxy()
        .build()?;
    thread::spawn(move || {
        listener.incoming().flatten().for_each(|socket| drop(thread::spawn(|| serve(socket))))
    });

    large(&plain).await?;
    println!("a GET without a cache: {:.1?}", time_per_call(&plain, 100).await?);
    hits(&plain, "in memory", Cache::in_memory(LARGE), &[100, 10_000, 100_000]).await?;
    let folder = tempfile::tempdir()?;
    hits(&plain, "on disk", Cache::on_disk(&folder, LARGE)?, &[10_000, 100_000]).await
}
