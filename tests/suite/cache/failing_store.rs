//! A cache store with injectable failures.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axios::cache::CacheStore;
use axios::mock::MockClock;
use axios::{ByteStream, Bytes, Error};
use futures::stream;

use crate::rig::ms;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Failure {
    #[default]
    None,
    /// `put` fails, but `get` and `remove` still work.
    Full,
    /// `put` and `remove` fail, but `get` still works.
    ReadOnly,
    Down,
    /// Reading a large value fails partway through.
    Cutting,
    Slow,
    Hanging,
}

#[derive(Clone, Default)]
pub struct FailingStore {
    pub values: Arc<Mutex<BTreeMap<(String, String), Bytes>>>,
    failure: Arc<Mutex<Failure>>,
    clock: MockClock,
}

impl FailingStore {
    pub const DELAY: u64 = 7;

    pub fn on(clock: MockClock) -> Self {
        Self { clock, ..Self::default() }
    }

    pub fn set(&self, failure: Failure) {
        *self.failure.lock().unwrap() = failure;
    }

    async fn inject_failure(&self, fails_if: &[Failure]) -> axios::Result<Failure> {
        let failure = *self.failure.lock().unwrap();
        match failure {
            Failure::Slow => self.clock.sleep(ms(Self::DELAY)).await,
            Failure::Hanging => self.clock.sleep(ms(3_600_000)).await,
            _ if fails_if.contains(&failure) => return Err(Error::custom("the store fails")),
            _ => {}
        }
        Ok(failure)
    }
}

#[async_trait::async_trait]
impl CacheStore for FailingStore {
    async fn get(&self, group: &str, name: &str) -> axios::Result<Option<ByteStream>> {
        let value = self.values.lock().unwrap().get(&(group.into(), name.into())).cloned();
        let failure = self.inject_failure(&[Failure::Down]).await?;
        Ok(value.map(|value| match failure {
            Failure::Cutting if value.len() > 10_000 => ByteStream::new(stream::iter([
                Ok(value.slice(..10_000)),
                Err(Error::custom("cut")),
            ])),
            _ => value.into(),
        }))
    }

    async fn put(&self, group: &str, name: &str, value: ByteStream) -> axios::Result<()> {
        let value = value.concat().await?;
        self.inject_failure(&[Failure::Full, Failure::ReadOnly, Failure::Down]).await?;
        self.values.lock().unwrap().insert((group.into(), name.into()), value);
        Ok(())
    }

    async fn remove(&self, group: &str) -> axios::Result<()> {
        self.inject_failure(&[Failure::ReadOnly, Failure::Down]).await?;
        self.values.lock().unwrap().retain(|key, _| key.0 != group);
        Ok(())
    }

    async fn clear(&self) -> axios::Result<()> {
        self.values.lock().unwrap().clear();
        Ok(())
    }
}
