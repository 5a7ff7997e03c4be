//! Stands between a client and a server, and makes a round trip take 100 ms.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

const EACH_WAY: Duration = Duration::from_millis(50);

pub fn serve(port: u16, upstream: u16) {
    for near in TcpListener::bind(("127.0.0.1", port)).expect("a free port").incoming().flatten() {
        let far = TcpStream::connect(("127.0.0.1", upstream)).expect("the server");
        delay(&near, &far);
        delay(&far, &near);
    }
}

fn delay(from: &TcpStream, to: &TcpStream) {
    let mut from = from.try_clone().expect("a descriptor");
    let mut to = to.try_clone().expect("a descriptor");
    to.set_nodelay(true).expect("a TCP socket");
    let (queue, queued) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::spawn(move || {
        let mut buffer = vec![0; 256 << 10];
        while let Ok(size @ 1..) = from.read(&mut buffer) {
            let _ = queue.send((Instant::now() + EACH_WAY, buffer[..size].to_vec()));
        }
    });
    thread::spawn(move || {
        for (due, bytes) in queued {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)?;
        }
        to.shutdown(Shutdown::Write)
    });
}
