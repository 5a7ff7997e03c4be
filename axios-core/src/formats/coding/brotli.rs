use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState, StandardAlloc};

use super::Codec;

pub(super) struct Brotli {
    state: BrotliState<StandardAlloc, StandardAlloc, StandardAlloc>,
    is_complete: bool,
}

impl Brotli {
    pub(super) fn new() -> Self {
        // Strict mode rejects brotli's large-window extension, which can make the decoder allocate a
        // gigabyte.
        let alloc = StandardAlloc::default();
        Self { state: BrotliState::new_strict(alloc, alloc, alloc), is_complete: false }
    }
}

impl Codec for Brotli {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(usize, usize), String> {
        if self.is_complete {
            if !input.is_empty() {
                return Err("bytes follow its end".to_owned());
            }
            return Ok((0, 0));
        }
        let mut read = 0;
        let mut written = 0;
        let result = BrotliDecompressStream(
            &mut input.len(),
            &mut read,
            input,
            &mut output.len(),
            &mut written,
            output,
            &mut 0,
            &mut self.state,
        );
        if matches!(result, BrotliResult::ResultFailure) {
            return Err("it is not valid brotli".to_owned());
        }
        self.is_complete = matches!(result, BrotliResult::ResultSuccess);
        Ok((read, written))
    }

    fn is_complete(&self) -> bool {
        self.is_complete
    }
}
