//! How much memory and disk the cache takes for its limit, while 32 calls at once overfill it:
//! `cargo bench -p axios-benches --bench cache_limits`. It needs Linux.
//!
//! Each case runs in its own process. Memory is the peak resident set size, minus that of the same calls
//! without a cache. Disk is the largest size of the cache's folder, in blocks, that a sampling thread sees.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axios::adapter::{Adapter, Reply};
use axios::cache::Cache;
use axios::{BoxFuture, ByteStream, Request};
use futures::{StreamExt, TryStreamExt, stream};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

const LIMIT: u64 = 32 << 20;
const CHUNK: usize = 16 << 10;

/// Responds with the given number of bytes, in newly allocated buffers, as a socket would.
struct Server(usize);

impl Adapter for Server {
    fn send<'a>(&'a self, _: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
        let length = self.0;
        let chunks = stream::iter((0..length).step_by(CHUNK)).then(move |start| async move {
            tokio::task::yield_now().await;
            Ok(vec![7; CHUNK.min(length - start)].into())
        });
        let mut reply = Reply::new(ByteStream::new(chunks));
        reply
            .headers_mut()
            .insert("cache-control", axios::HeaderValue::from_static("max-age=3600"));
        reply.headers_mut().insert("content-length", length.into());
        Box::pin(async { Ok(reply) })
    }
}

#[tokio::main(flavor = "current_thread")]
async fn fill(cache: Option<Cache>, length: usize, calls: usize) -> Outcome {
    let mut api = axios::builder().adapter(Server(length));
    if let Some(cache) = cache {
        api = api.hop_layer(cache);
    }
    let api = api.build()?;
    let read = async |url| {
        let mut response = api.get(format!("https://api.test/{url}")).stream().await?;
        while response.chunk().await?.is_some() {}
        Ok::<_, axios::Error>(())
    };
    Ok(stream::iter(0..calls).map(read).buffer_unordered(32).try_collect().await?)
}

fn peak_memory() -> Outcome<u64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?;
    Ok(line.trim().trim_end_matches(" kB").parse::<u64>()? << 10)
}

fn on_disk(path: &Path) -> u64 {
    #[cfg(unix)]
    let size = |it: fs::Metadata| std::os::unix::fs::MetadataExt::blocks(&it) * 512;
    #[cfg(not(unix))]
    let size = |it: fs::Metadata| it.len();
    let inside = fs::read_dir(path).into_iter().flatten().flatten();
    path.metadata().map_or(0, size) + inside.map(|entry| on_disk(&entry.path())).sum::<u64>()
}

fn peak_disk(length: usize, calls: usize) -> Outcome<u64> {
    let folder = tempfile::tempdir()?;
    let has_ended = AtomicBool::new(false);
    std::thread::scope(|threads| {
        let watcher = threads.spawn(|| {
            let mut peak = 0;
            while !has_ended.load(Ordering::Relaxed) {
                peak = peak.max(on_disk(folder.path()));
                std::thread::sleep(Duration::from_millis(1));
            }
            peak
        });
        let cache = Cache::on_disk(&folder, LIMIT).map_err(Into::into);
        let filled = cache.and_then(|cache| fill(Some(cache), length, calls));
        has_ended.store(true, Ordering::Relaxed);
        filled.and(watcher.join().map_err(|_| "the watcher panicked".into()))
    })
}

fn memory_of_child(store: &str, length: usize, calls: usize) -> Outcome<u64> {
    let mut child = Command::new(std::env::current_exe()?);
    let output = child.args([store, &length.to_string(), &calls.to_string()]).output()?;
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

fn main() -> Outcome {
    if let [_, store, length, calls] = &std::env::args().collect::<Vec<_>>()[..] {
        let cache = (store == "memory").then(|| Cache::in_memory(LIMIT));
        fill(cache, length.parse()?, calls.parse()?)?;
        println!("{}", peak_memory()?);
        return Ok(());
    }
    for (length, calls, calls_on_disk) in [(100, 400_000, 20_000), (10_000_000, 200, 200)] {
        let without = memory_of_child("none", length, calls)?;
        let memory = memory_of_child("memory", length, calls)?.saturating_sub(without);
        let memory = memory as f64 / LIMIT as f64;
        let disk = peak_disk(length, calls_on_disk)? as f64 / LIMIT as f64;
        println!(
            "entries of {length} bytes: {memory:.2} times the limit in memory, {disk:.2} on disk"
        );
        if memory > 1.5 || disk > 2.0 {
            return Err("that is too much".into());
        }
    }
    Ok(())
}
