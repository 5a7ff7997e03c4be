//! The unidirectional streams: HTTP/3's control stream and QPACK's streams (RFC 9114, section 6.2).

use bytes::BytesMut;
use futures_util::{StreamExt, stream};

use super::Connection;
use crate::frames::{self, FrameReader, GOAWAY, PROTOCOL_ERROR, SETTINGS};

const CONTROL_STREAM: u64 = 0;
const MAX_NUMBER_SIZE: usize = 8;

/// Returns the first bytes of the client's control stream: the stream type and an empty `SETTINGS` frame.
/// With the default settings, the server may use neither server push nor a QPACK dynamic table.
pub(super) fn preface() -> BytesMut {
    let mut preface = BytesMut::new();
    frames::put_number(&mut preface, CONTROL_STREAM);
    preface.extend(frames::header(SETTINGS, 0));
    preface
}

/// Reads the server's unidirectional streams until the connection ends.
pub(super) async fn listen(connection: &Connection) {
    let accept = async |()| Some((connection.quic.accept_uni().await.ok()?, ()));
    let streams = stream::unfold((), accept);
    streams.for_each_concurrent(None, |stream| read(connection, FrameReader::new(stream))).await;
}

async fn read(connection: &Connection, mut frames: FrameReader) {
    // Without a dynamic table, the QPACK streams carry nothing that we need, but they must stay open.
    if !matches!(frames.number().await, Ok(Some(CONTROL_STREAM))) {
        return frames.discard().await;
    }
    read_control(connection, &mut frames).await;
    if connection.quic.close_reason().is_none() {
        connection.quic.close(PROTOCOL_ERROR, b"a fault on the control stream");
    }
}

/// Reads the server's control stream. Returns only on a protocol error or when the connection ends.
async fn read_control(connection: &Connection, frames: &mut FrameReader) -> Option<()> {
    if frames.next_frame().await.ok()?? != SETTINGS {
        return None;
    }
    while frames.next_frame().await.ok()?? == GOAWAY {
        let mut content = frames.content(MAX_NUMBER_SIZE).await.ok()??;
        let first_unprocessed = frames::take_number(&mut content)?;
        // Stop taking new requests before telling the open requests about the GOAWAY. Otherwise the requests
        // that the GOAWAY rejects could be resent on this same connection.
        connection.retire();
        connection.status.send_modify(|status| status.goaway = Some(first_unprocessed));
    }
    None
}
