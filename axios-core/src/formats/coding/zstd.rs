use zstd::stream::raw::{Decoder, Operation};

use super::Codec;

pub(super) struct Zstd {
    decoder: Decoder<'static>,
    between_frames: bool,
}

impl Zstd {
    pub(super) fn new() -> Result<Self, String> {
        let decoder = Decoder::new().map_err(|error| error.to_string())?;
        Ok(Self { decoder, between_frames: false })
    }
}

impl Codec for Zstd {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(usize, usize), String> {
        let status =
            self.decoder.run_on_buffers(input, output).map_err(|error| error.to_string())?;
        // When zstd reads and writes nothing, it sets `remaining` to the size of the next frame's header,
        // even if no frame follows. Ignore `remaining` in that case.
        if status.bytes_read + status.bytes_written > 0 {
            self.between_frames = status.remaining == 0;
        }
        Ok((status.bytes_read, status.bytes_written))
    }

    fn is_complete(&self) -> bool {
        self.between_frames
    }
}
