//! The runtime that a call's QUIC connection runs on.

use std::net::UdpSocket;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;
use std::{fmt, io};

use axios_adapter_hyper::__private::tokio_executor;
use axios_adapter_hyper::runtime::{Executor, isolate};
use axios_core::__private::clock;
use axios_core::{BoxFuture, Error, Result};
use futures_util::FutureExt;
use quinn::{AsyncTimer, AsyncUdpSocket, TokioRuntime};

use crate::builder::Settings;
use crate::timer::Timer;

/// A quinn runtime that uses tokio for tasks and sockets, but not for timers.
#[derive(Clone)]
pub(crate) struct Runtime {
    pub(crate) executor: Arc<dyn Executor>,
    /// Identifies the runtime's reactor. A socket makes progress only while its own reactor runs, so
    /// callers on different reactors must not share a connection.
    pub(crate) reactor: u64,
    /// Whether quinn's tasks call the user's TLS code.
    has_users_code: bool,
}

impl Runtime {
    pub(crate) fn for_caller(settings: &Settings) -> Result<Self> {
        let transport = &settings.transport;
        let found = match settings.simulated_udp {
            Some(_) => Ok((transport.executor(), 0)),
            None => tokio_executor(transport.is_on_its_runtime()),
        };
        let (executor, reactor) = found.map_err(|cause| Error::network(cause).with_sent(false))?;
        Ok(Self { executor, reactor, has_users_code: transport.has_users_code_in_tls() })
    }
}

impl quinn::Runtime for Runtime {
    fn new_timer(&self, deadline: Instant) -> Pin<Box<dyn AsyncTimer>> {
        Box::pin(Timer::new(deadline))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.executor.spawn(Box::pin(isolate(self.has_users_code, task.map(Ok)).map(drop)));
    }

    fn wrap_udp_socket(&self, socket: UdpSocket) -> io::Result<Arc<dyn AsyncUdpSocket>> {
        TokioRuntime.wrap_udp_socket(socket)
    }

    fn now(&self) -> Instant {
        clock::instant()
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("reactor", &self.reactor).finish_non_exhaustive()
    }
}
