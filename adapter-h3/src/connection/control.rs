//! The streams that carry no request: section 6.2 of RFC 9114.

use bytes::BytesMut;
use futures_util::{StreamExt, stream};

use super::Connection;
use crate::frames::{self, FrameReader, GOAWAY, PROTOCOL_ERROR, SETTINGS};

const CONTROL_STREAM: u64 = 0;
const MAX_NUMBER_SIZE: usize = 8;

/// What the client's control stream begins with. Every setting keeps its default, so the server may
/// neither push nor use a dynamic table.
pub(super) fn greeting() -> BytesMut {
    let mut greeting = BytesMut::new();
    frames::put_number(&mut greeting, CONTROL_STREAM);
    greeting.extend(frames::header(SETTINGS, 0));
    greeting
}

/// Returns when the connection has ended.
pub(super) async fn listen(connection: &Connection) {
    let accept = async |()| Some((connection.quic.accept_uni().await.ok()?, ()));
    let streams = stream::unfold((), accept);
    streams.for_each_concurrent(None, |stream| read(connection, FrameReader::new(stream))).await;
}

async fn read(connection: &Connection, mut frames: FrameReader) {
    // QPACK's streams have nothing to say, but must stay open.
    if !matches!(frames.number().await, Ok(Some(CONTROL_STREAM))) {
        return frames.discard().await;
    }
    read_control(connection, &mut frames).await;
    if connection.quic.close_reason().is_none() {
        connection.quic.close(PROTOCOL_ERROR, b"a fault on the control stream");
    }
}

/// Returns only after a fault, or with the connection.
async fn read_control(connection: &Connection, frames: &mut FrameReader) -> Option<()> {
    if frames.next_frame().await.ok()?? != SETTINGS {
        return None;
    }
    while frames.next_frame().await.ok()?? == GOAWAY {
        let mut content = frames.content(MAX_NUMBER_SIZE).await.ok()??;
        let first_unprocessed = frames::take_number(&mut content)?;
        // In this order, or the requests that it refuses could go again on this same connection.
        connection.retire();
        connection.status.send_modify(|status| status.goaway = Some(first_unprocessed));
    }
    None
}
