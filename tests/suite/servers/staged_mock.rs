//! Runs a `Stage` script on the mock adapter instead of on sockets.

use std::sync::Mutex;

use axios::mock::{MockAdapter, MockReply};
use axios::{Value, json};

use super::stage::{Stage, bytes_of};
use crate::rig::ms;

pub fn play(stage: &mut Stage, replies: &[Vec<Value>]) -> MockAdapter {
    let (mock, record, [a, _, dead]) = (MockAdapter::new(), stage.record.clone(), stage.ports);
    let replies =
        Mutex::new(replies.iter().map(|steps| reply(steps)).collect::<Vec<_>>().into_iter());
    mock.on_any("*").reply_with(move |received| {
        let (request, url) = (received.request(), received.request().url());
        if url.port_u16() == Some(dead) {
            return MockReply::refused();
        }
        let mut headers = json!({"host": url.authority().unwrap().as_str()});
        for name in request.headers().keys() {
            headers[name.as_str()] = received.header(name.as_str()).into();
        }
        record.lock().unwrap().seen.push(json!({
            "origin": if url.port_u16() == Some(a) { "A" } else { "B" },
            "method": request.method().as_str(),
            "target": url.path_and_query().unwrap().as_str(),
            "headers": headers,
            "body": received.text(),
        }));
        replies.lock().unwrap().next().unwrap_or_else(MockReply::network_error)
    });
    stage.mock.insert(mock).clone()
}

fn reply(steps: &[Value]) -> MockReply {
    let (mut reply, mut missing, mut pause) = (None::<MockReply>, 0, 0);
    for step in steps {
        let Some(mut bytes) = bytes_of(step) else {
            match step["sleepMs"].as_u64() {
                Some(more) => pause += more,
                None if missing == 0 && reply.is_some() => break,
                None => return reply.map_or_else(MockReply::network_error, MockReply::cut),
            }
            continue;
        };
        let started = reply.take().unwrap_or_else(|| {
            let mut headers = [httparse::EMPTY_HEADER; 200];
            let mut head = httparse::Response::new(&mut headers);
            let size = head.parse(&bytes).unwrap().unwrap();
            let length = head.headers.iter().find(|it| it.name == "Content-Length");
            missing = length.map_or(0, |it| str::from_utf8(it.value).unwrap().parse().unwrap());
            let start = MockReply::new(head.code.unwrap()).delay(ms(std::mem::take(&mut pause)));
            let start =
                head.headers.iter().fold(start, |reply, it| reply.header(it.name, it.value));
            bytes.drain(..size);
            start
        });
        missing = usize::saturating_sub(missing, bytes.len());
        reply = Some(started.chunks([bytes], ms(std::mem::take(&mut pause))));
    }
    match reply {
        Some(stalled) if missing > 0 => stalled.chunks([""], std::time::Duration::MAX),
        reply => reply.unwrap_or_else(MockReply::hang),
    }
}
