//! Latency over three back ends, one of which stalls. It prints a Markdown table.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axios::layer::{Replicas, Retry};
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, sleep_until};

const CALLS: u32 = 20_000;
const INTERVAL: Duration = Duration::from_micros(500);
const SERVICE_TIME: Duration = Duration::from_millis(1);
const STALL: Duration = Duration::from_millis(200);

static REQUESTS: AtomicUsize = AtomicUsize::new(0);
static REQUESTS_TO_STALLING: AtomicUsize = AtomicUsize::new(0);

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime")
}

async fn serve(mut socket: TcpStream, stalls: bool) -> std::io::Result<()> {
    let mut head = Vec::new();
    while socket.read_buf(&mut head).await? > 0 {
        if head.ends_with(b"\r\n\r\n") {
            head.clear();
            REQUESTS.fetch_add(1, Relaxed);
            let is_stalled = stalls && REQUESTS_TO_STALLING.fetch_add(1, Relaxed) % 20 == 19;
            sleep(if is_stalled { STALL } else { SERVICE_TIME }).await;
            socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n{}").await?;
        }
    }
    Ok(())
}

/// Starts a back end, and returns its URL.
fn start_back_end(stalls: bool) -> String {
    let runtime = runtime();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).expect("a port");
    let url = format!("http://{}", listener.local_addr().expect("an address"));
    let accepting = async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(serve(socket, stalls));
        }
    };
    std::thread::spawn(move || runtime.block_on(accepting));
    url
}

/// Calls start at a fixed rate, so a stall does not hold back the calls after it.
async fn measure<F: Future<Output = ()> + Send + 'static>(name: &str, call: impl Fn(usize) -> F) {
    REQUESTS.store(0, Relaxed);
    let start = Instant::now();
    let mut running = Vec::new();
    for number in 0..CALLS {
        sleep_until((start + INTERVAL * number).into()).await;
        let calling = call(number as usize);
        let began = Instant::now();
        running.push(tokio::spawn(async move {
            calling.await;
            began.elapsed()
        }));
    }
    let mut times: Vec<_> = join_all(running).await.into_iter().map(Result::unwrap).collect();
    times.sort();
    let at = |per_mille: usize| times[times.len() * per_mille / 1000].as_secs_f64() * 1000.0;
    let extra = (REQUESTS.load(Relaxed) as f64 / f64::from(CALLS) - 1.0) * 100.0;
    println!("| {name} | {:.1} | {:.1} | {:.1} | {extra:.1}% |", at(500), at(990), at(999));
}

pub fn run() {
    let urls = [true, false, false].map(start_back_end);
    println!("| Client | Median, ms | 99th percentile | 99.9th percentile | Extra requests |");
    println!("|---|---|---|---|---|");
    runtime().block_on(async {
        let peer = reqwest::Client::builder().no_proxy().build().expect("a client");
        let round_robin = |number| {
            let sending = peer.get(&urls[number % urls.len()]).send();
            async { drop(sending.await.expect("a response").bytes().await.expect("a body")) }
        };
        measure("reqwest, in round robin", round_robin).await;

        let hedging = Retry::new(1).hedge_after(Duration::from_millis(10)).budget(20, 0.1);
        for (name, retry) in
            [("`balanced`", None), ("`balanced`, hedged after 10 ms", Some(hedging))]
        {
            let builder = axios::builder().no_proxy().replicas(Replicas::balanced(&urls));
            let api = builder.retry(retry).build().expect("a client");
            let call = |_| {
                let sending = api.get("/").send();
                async { drop(sending.await.expect("a response")) }
            };
            measure(name, call).await;
        }
    });
}
