//! The decoder for gzip and deflate.

use flate2::{Decompress, FlushDecompress, Status};

use super::Codec;

pub(super) struct Flate {
    gzip: bool,
    state: State,
    finished_one: bool,
}

enum State {
    /// Before a compressed stream. Holds the first byte until the second arrives, since the two determine the
    /// format.
    Between(Option<u8>),
    Inside(Decompress),
    /// After the last compressed stream. Trailing bytes, such as padding, are ignored, as in browsers and
    /// Node.
    Past,
}

impl Flate {
    pub(super) fn new(gzip: bool) -> Self {
        Self { gzip, state: State::Between(None), finished_one: false }
    }

    fn begin(&self, magic: [u8; 2]) -> Result<State, String> {
        let mut inflater = match (self.gzip, magic) {
            (true, [0x1F, 0x8B]) => Decompress::new_gzip(15),
            (true, _) if self.finished_one => return Ok(State::Past),
            (true, _) => return Err("it does not start like gzip".to_owned()),
            // Servers disagree on whether "deflate" has a zlib wrapper.
            (false, _) => {
                let has_zlib_header =
                    magic[0] & 0x8F == 0x08 && u16::from_be_bytes(magic).is_multiple_of(31);
                Decompress::new(has_zlib_header)
            }
        };
        // Feed the decoder the first byte, which was held back. One byte alone never produces output.
        inflater
            .decompress(&magic[..1], &mut [0], FlushDecompress::None)
            .map_err(|error| error.to_string())?;
        Ok(State::Inside(inflater))
    }
}

impl Codec for Flate {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(usize, usize), String> {
        match (&mut self.state, input.first()) {
            (State::Past, _) | (State::Between(_), None) => Ok((input.len(), 0)),
            (State::Between(first @ None), Some(&byte)) => {
                *first = Some(byte);
                Ok((1, 0))
            }
            (&mut State::Between(Some(first)), Some(&second)) => {
                self.state = self.begin([first, second])?;
                self.decode(input, output)
            }
            (State::Inside(inflater), _) => {
                let read_before = inflater.total_in();
                let written_before = inflater.total_out();
                let status = inflater
                    .decompress(input, output, FlushDecompress::None)
                    .map_err(|error| error.to_string())?;
                let read = (inflater.total_in() - read_before) as usize;
                let written = (inflater.total_out() - written_before) as usize;
                if status == Status::StreamEnd {
                    self.finished_one = true;
                    // A gzip body may consist of several concatenated members. A deflate body has only one.
                    self.state = if self.gzip { State::Between(None) } else { State::Past };
                    if read + written == 0 {
                        return self.decode(input, output);
                    }
                }
                Ok((read, written))
            }
        }
    }

    fn is_complete(&self) -> bool {
        self.finished_one && !matches!(self.state, State::Inside(_) | State::Between(Some(0x1F)))
    }
}
