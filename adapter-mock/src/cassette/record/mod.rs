//! The parts of `Cassette` that use the file system: recording, and loading a file to replay.

mod known_secrets;
mod placeholders;
mod recording;
mod scrub;
mod tape;
mod write;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::{env, fs};

use axios_core::__private::{Destination, lock, undo_transfer_codings};
use axios_core::adapter::{Adapter, Reply};
use axios_core::{Error, ErrorKind, Result};

use known_secrets::KnownSecrets;
use placeholders::Placeholders;
use recording::Recording;
use tape::Tape;

use super::entry::Entry;
use super::secrets::Secrets;
use super::{Cassette, Mode};
use crate::MockRequest;

const RECORD_ENV_VAR: &str = "AXIOS_RECORD";

impl Cassette {
    /// Sends requests through `adapter`, and records them to `path`, replacing any existing file. Each
    /// request is written once its response ends or it fails. Writing blocks the thread.
    ///
    /// # Errors
    /// If the file's folder cannot be created or written to.
    pub fn record(path: impl AsRef<Path>, adapter: impl Adapter) -> Result<Self> {
        let path =
            prepare(path.as_ref()).map_err(|cause| io_error("write", path.as_ref(), cause))?;
        let recorder = Recorder {
            path,
            adapter: Box::new(adapter),
            next_number: 0.into(),
            placeholders: Placeholders::default(),
            tape: Mutex::default(),
            write_error: Mutex::default(),
        };
        Ok(Self::new(Mode::Record(Arc::new(recorder))))
    }

    /// Replays a HAR file. Never uses the network.
    ///
    /// # Errors
    /// If the file cannot be read, or is not valid HAR. The message says where the problem is.
    pub fn replay(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let har = fs::read(path).map_err(|cause| io_error("read", path, cause))?;
        let path_in_full =
            std::path::absolute(path).map_err(|cause| io_error("read", path, cause))?;
        Self::load(&har, &path.display().to_string(), path_in_full.parent())
    }

    /// Replays the file if it exists, and otherwise records it. If the environment variable
    /// `AXIOS_RECORD=1` is set, always records.
    ///
    /// # Errors
    /// The same as [`replay`](Self::replay) or [`record`](Self::record).
    pub fn replay_or_record(path: impl AsRef<Path>, adapter: impl Adapter) -> Result<Self> {
        let path = path.as_ref();
        let is_forced = env::var_os(RECORD_ENV_VAR)
            .is_some_and(|value| !["", "0", "false"].iter().any(|off| value == *off));
        if is_forced {
            return Self::record(path, adapter);
        }
        let exists = path.try_exists().map_err(|cause| io_error("read", path, cause))?;
        if exists { Self::replay(path) } else { Self::record(path, adapter) }
    }
}

/// Creates the file's folder, checks that the file can be written, and returns its absolute path.
fn prepare(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    Destination::open(&path)?;
    Ok(path)
}

fn io_error(verb: &str, path: &Path, cause: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {verb} the cassette {}: {cause}", path.display()))
        .with_source(cause)
}

pub(super) struct Recorder {
    path: PathBuf,
    adapter: Box<dyn Adapter>,
    next_number: AtomicUsize,
    placeholders: Placeholders,
    tape: Mutex<Tape>,
    /// The error from the last write to the file, saved for `verify` because the call may have ended
    /// already.
    write_error: Mutex<Option<Error>>,
}

impl Recorder {
    pub(super) fn adapter(&self) -> &dyn Adapter {
        &*self.adapter
    }

    pub(super) fn verify(&self) -> Result<()> {
        lock(&self.write_error).clone().map_or(Ok(()), Err)
    }

    pub(super) async fn send(
        self: &Arc<Self>,
        received: &MockRequest,
        secrets: &Arc<Secrets>,
    ) -> Result<Reply> {
        let mut request = received.request().clone();
        // The cassette has already read the request body, and a stream can be read only once, so send the
        // buffered bytes.
        if request.body().as_bytes().is_none() {
            request.set_body(received.bytes().clone())?;
        }
        // The real adapter normally gives up on a queued request whose credentials have changed meanwhile.
        // Turn that off. A replay has no queue, so it would never use the entry of such an unsent request.
        request.never_withdraw();
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let recording = Recording::begin(self.clone(), secrets.clone(), number, received);
        let outcome = self.adapter.send(&request).await.and_then(|mut reply| {
            undo_transfer_codings(&mut reply, request.config().get_max_content_codings())?;
            Ok(reply)
        });
        recording.follow(outcome)
    }

    fn add(&self, entry: Entry, found: KnownSecrets) -> Result<()> {
        let mut tape = lock(&self.tape);
        tape.add(entry, found);
        if tape.len() == self.next_number.load(Ordering::Relaxed) {
            tape.sort();
        }
        let result = tape.save(&self.path).map_err(|cause| io_error("write", &self.path, cause));
        *lock(&self.write_error) = result.clone().err();
        result
    }
}
