//! A relay between a client and a server, which makes a round trip take 100 ms.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

const EACH_WAY: Duration = Duration::from_millis(50);

pub fn serve(port: u16, upstream: u16) {
    delay_datagrams(port, upstream);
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

/// Each client gets a socket of its own towards the server.
fn delay_datagrams(port: u16, upstream: u16) {
    let near = bind(port);
    let (queue, queued) = mpsc::channel::<(Instant, Arc<UdpSocket>, Vec<u8>, SocketAddr)>();
    thread::spawn(move || {
        for (due, socket, bytes, to) in queued {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = socket.send_to(&bytes, to);
        }
    });
    thread::spawn(move || {
        let mut far_sockets = HashMap::new();
        let mut buffer = [0; 2048];
        while let Ok((size, client)) = near.recv_from(&mut buffer) {
            let far = far_sockets.entry(client).or_insert_with(|| {
                let far = bind(0);
                let (answers, near, queue) = (far.clone(), near.clone(), queue.clone());
                thread::spawn(move || {
                    while let Ok(size) = answers.recv(&mut buffer) {
                        let _ = queue.send((
                            Instant::now() + EACH_WAY,
                            near.clone(),
                            buffer[..size].to_vec(),
                            client,
                        ));
                    }
                });
                far
            });
            let server = ([127, 0, 0, 1], upstream).into();
            let _ = queue.send((
                Instant::now() + EACH_WAY,
                far.clone(),
                buffer[..size].to_vec(),
                server,
            ));
        }
    });
}

fn bind(port: u16) -> Arc<UdpSocket> {
    let socket = UdpSocket::bind(("127.0.0.1", port)).expect("a free port");
    socket2::SockRef::from(&socket).set_recv_buffer_size(16 << 20).expect("a UDP socket");
    Arc::new(socket)
}
