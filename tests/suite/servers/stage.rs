//! `Stage`, the scripted server: two origins that respond with scripted bytes, and a port that
//! refuses connections.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios::{Value, json};
use base64::prelude::{BASE64_STANDARD, Engine};

#[derive(Default)]
pub struct Record {
    replies: VecDeque<Vec<Value>>,
    pub seen: Vec<Value>,
    opened: usize,
    closed: usize,
    over: bool,
}

pub struct Stage {
    pub ports: [u16; 3],
    pub record: Arc<Mutex<Record>>,
    pub mock: Option<axios::mock::MockAdapter>,
    listeners: Vec<TcpListener>,
    /// Bound but not listening, so that nothing else can take the port.
    _dead: tokio::net::TcpSocket,
}

impl Stage {
    pub fn new() -> Self {
        let listeners: Vec<_> = (0..2).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let dead = tokio::net::TcpSocket::new_v4().unwrap();
        dead.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let addresses = [listeners[0].local_addr(), listeners[1].local_addr(), dead.local_addr()];
        Self {
            ports: addresses.map(|it| it.unwrap().port()),
            record: Arc::default(),
            mock: None,
            listeners,
            _dead: dead,
        }
    }

    pub fn play(&mut self, replies: Vec<Vec<Value>>) {
        self.record.lock().unwrap().replies = replies.into();
        for (listener, origin) in self.listeners.drain(..).zip(["A", "B"]) {
            let record = self.record.clone();
            std::thread::spawn(move || {
                for peer in
                    listener.incoming().flatten().take_while(|_| !record.lock().unwrap().over)
                {
                    let record = record.clone();
                    std::thread::spawn(move || {
                        // On a busy machine the client may open a spare connection and never use
                        // it. Do not count those.
                        if !peer.peek(&mut [0]).is_ok_and(|count| count > 0) {
                            return;
                        }
                        record.lock().unwrap().opened += 1;
                        let _ = serve(peer, origin, &record);
                        record.lock().unwrap().closed += 1;
                    });
                }
            });
        }
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.ports[0])
    }

    pub fn seen(&self) -> Vec<Value> {
        self.record.lock().unwrap().seen.clone()
    }

    /// How many connections have sent any data.
    pub fn opened(&self) -> usize {
        self.record.lock().unwrap().opened
    }

    pub fn still_open(&self) -> usize {
        let record = self.record.lock().unwrap();
        record.opened - record.closed
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.record.lock().unwrap().over = true;
        // Wake the threads that are blocked in `accept`.
        self.ports[..2].iter().for_each(|&port| drop(TcpStream::connect(("127.0.0.1", port))));
    }
}

pub fn bytes_of(step: &Value) -> Option<Vec<u8>> {
    step.as_str().map(Into::into).or_else(|| BASE64_STANDARD.decode(step["base64"].as_str()?).ok())
}

/// Supports the steps of the case files in `tests/data`, plus `{"endless": text}`, which repeats up
/// to 2 GiB. After the last step the connection waits for the next request, so an incomplete
/// response stalls.
fn serve(peer: TcpStream, origin: &str, record: &Mutex<Record>) -> io::Result<()> {
    peer.set_nodelay(true)?;
    let (mut reader, mut writer) = (BufReader::new(&peer), &peer);
    loop {
        let request = read_request(&mut reader, origin)?;
        let steps = {
            let mut record = record.lock().unwrap();
            record.seen.push(request);
            record.replies.pop_front().ok_or(io::ErrorKind::NotFound)?
        };
        for step in steps {
            if let Some(bytes) = bytes_of(&step) {
                writer.write_all(&bytes)?;
            } else if let Some(pause) = step["sleepMs"].as_u64() {
                std::thread::sleep(Duration::from_millis(pause));
            } else if let Some(text) = step["endless"].as_str() {
                let block = text.repeat(1 + 65_536 / text.len());
                (0..32_768).try_for_each(|_| writer.write_all(block.as_bytes()))?;
            } else {
                return Ok(());
            }
        }
    }
}

fn read_line(reader: &mut impl BufRead) -> io::Result<String> {
    let mut line = Vec::new();
    if reader.read_until(b'\n', &mut line)? == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(String::from_utf8_lossy(&line).trim_end().to_owned())
}

fn read_request(reader: &mut impl BufRead, origin: &str) -> io::Result<Value> {
    let (start, mut headers, mut body) = (read_line(reader)?, json!({}), Vec::new());
    while let Some((name, value)) = read_line(reader)?.split_once(':') {
        let slot = &mut headers[name.to_ascii_lowercase()];
        *slot =
            slot.as_str().into_iter().chain([value.trim()]).collect::<Vec<_>>().join("\n").into();
    }
    let mut read = |reader: &mut dyn Read, size: usize| {
        let start = body.len();
        body.resize(start + size, 0);
        reader.read_exact(&mut body[start..])
    };
    if headers["transfer-encoding"] == "chunked" {
        let mut size = 1;
        while size > 0 {
            size = usize::from_str_radix(&read_line(reader)?, 16).map_err(io::Error::other)?;
            read(reader, size)?;
            read_line(reader)?;
        }
    } else {
        read(reader, headers["content-length"].as_str().map_or(0, |it| it.parse().unwrap()))?;
    }
    let words: Vec<_> = start.split(' ').collect();
    let body = String::from_utf8_lossy(&body);
    Ok(
        json!({"origin": origin, "method": words[0], "target": words[1], "headers": headers, "body": body}),
    )
}
