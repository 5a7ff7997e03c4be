//! A store that fails as it is told to.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axios::cache::CacheStore;
use axios::mock::MockClock;
use axios::{ByteStream, Bytes, Error};
use futures::stream;

use crate::rig::ms;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    /// It can still read and remove.
    Full,
    /// It can only read.
    ReadOnly,
    Down,
    /// A value breaks off in the middle.
    Cutting,
    Slow,
    Hanging,
}

#[derive(Clone, Default)]
pub struct FaultyStore {
    pub values: Arc<Mutex<BTreeMap<(String, String), Bytes>>>,
    fault: Arc<Mutex<Fault>>,
    clock: MockClock,
}

impl FaultyStore {
    pub const DELAY: u64 = 7;

    pub fn on(clock: MockClock) -> Self {
        Self { clock, ..Self::default() }
    }

    pub fn set(&self, fault: Fault) {
        *self.fault.lock().unwrap() = fault;
    }

    async fn meet_fault(&self, fails_if: &[Fault]) -> axios::Result<Fault> {
        let fault = *self.fault.lock().unwrap();
        match fault {
            Fault::Slow => self.clock.sleep(ms(Self::DELAY)).await,
            Fault::Hanging => self.clock.sleep(ms(3_600_000)).await,
            _ if fails_if.contains(&fault) => return Err(Error::custom("the store fails")),
            _ => {}
        }
        Ok(fault)
    }
}

#[async_trait::async_trait]
impl CacheStore for FaultyStore {
    async fn get(&self, group: &str, name: &str) -> axios::Result<Option<ByteStream>> {
        let value = self.values.lock().unwrap().get(&(group.into(), name.into())).cloned();
        let fault = self.meet_fault(&[Fault::Down]).await?;
        Ok(value.map(|value| match fault {
            Fault::Cutting if value.len() > 10_000 => ByteStream::new(stream::iter([
                Ok(value.slice(..10_000)),
                Err(Error::custom("cut")),
            ])),
            _ => value.into(),
        }))
    }

    async fn put(&self, group: &str, name: &str, value: ByteStream) -> axios::Result<()> {
        let value = value.concat().await?;
        self.meet_fault(&[Fault::Full, Fault::ReadOnly, Fault::Down]).await?;
        self.values.lock().unwrap().insert((group.into(), name.into()), value);
        Ok(())
    }

    async fn remove(&self, group: &str) -> axios::Result<()> {
        self.meet_fault(&[Fault::ReadOnly, Fault::Down]).await?;
        self.values.lock().unwrap().retain(|key, _| key.0 != group);
        Ok(())
    }

    async fn clear(&self) -> axios::Result<()> {
        self.values.lock().unwrap().clear();
        Ok(())
    }
}
