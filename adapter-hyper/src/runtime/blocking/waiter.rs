//! Parks a thread until its future is woken or one of its sockets is ready.

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Wake, Waker};

use axios_core::__private::lock;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::Process;
use super::stream::{Direction, Source};
use super::wake_socket::WakeSocket;

/// A future's interest in a socket. It is removed when the socket becomes ready or is dropped.
pub(super) struct Registration {
    pub(super) socket: Weak<Source>,
    pub(super) direction: Direction,
    pub(super) waker: Waker,
}

pub(super) struct Waiter {
    pub(super) process: &'static Process,
    /// The background thread's own `WakeSocket`, which interrupts its `poll(2)`. Other threads have `None`,
    /// and borrow a `WakeSocket` for each wait.
    own_wake_socket: Option<Arc<WakeSocket>>,
    state: Mutex<State>,
    woken: Condvar,
}

#[derive(Default)]
struct State {
    is_woken: bool,
    sleep: Sleep,
    /// The sockets to wait for. Only the waiting thread removes entries, so their indices are stable while
    /// it sleeps.
    registrations: Vec<Registration>,
}

#[derive(Default)]
enum Sleep {
    #[default]
    Awake,
    OnCondvar,
    OnSockets(Arc<WakeSocket>),
}

impl Waiter {
    pub(super) fn new(process: &'static Process) -> Arc<Self> {
        Self::with(process, None)
    }

    pub(super) fn for_background(process: &'static Process) -> io::Result<Arc<Self>> {
        Ok(Self::with(process, Some(Arc::new(WakeSocket::new()?))))
    }

    fn with(process: &'static Process, own_wake_socket: Option<Arc<WakeSocket>>) -> Arc<Self> {
        let state = Mutex::default();
        Arc::new(Self { process, own_wake_socket, state, woken: Condvar::new() })
    }

    /// True if this thread will poll the socket on behalf of `waker`. A waker other than the blocking call's
    /// own might belong to an executor that is nested inside the call. The thread then sleeps in that
    /// executor, and polls no sockets.
    pub(super) fn will_wait_for(&self, waker: &Waker) -> bool {
        self.own_wake_socket.is_some() || std::ptr::addr_eq(waker.data(), self)
    }

    pub(super) fn register(&self, new: Registration) {
        let mut state = lock(&self.state);
        let is_same = |old: &&mut Registration| {
            old.socket.ptr_eq(&new.socket) && old.direction == new.direction
        };
        let Some(old) = state.registrations.iter_mut().find(is_same) else {
            state.registrations.push(new);
            return;
        };
        let replaced = std::mem::replace(old, new);
        drop(state);
        drop(replaced);
    }

    pub(super) fn notify(&self) {
        let mut state = lock(&self.state);
        if state.is_woken {
            return;
        }
        state.is_woken = true;
        match &state.sleep {
            Sleep::Awake => {}
            Sleep::OnCondvar => self.woken.notify_one(),
            Sleep::OnSockets(wake_socket) => wake_socket.wake(),
        }
    }

    /// Blocks until the future is woken or a socket is ready. May return spuriously.
    pub(super) fn wait(&self) {
        let state = lock(&self.state);
        if state.registrations.is_empty() {
            return self.wait_until_woken(state);
        }
        // Poll the sockets even if the future is already woken, or a busy future would starve them.
        if state.is_woken {
            return self.wait_for_sockets(state, None);
        }
        if let Some(wake_socket) = &self.own_wake_socket {
            return self.wait_for_sockets(state, Some(wake_socket));
        }
        let Some(wake_socket) = self.process.wake_sockets.take() else {
            return self.wait_through_background(state);
        };
        self.wait_for_sockets(state, Some(&wake_socket));
        self.process.wake_sockets.give_back(wake_socket);
    }

    fn wait_through_background<'a>(&'a self, mut state: MutexGuard<'a, State>) {
        let registrations = std::mem::take(&mut state.registrations);
        drop(state);
        // The background thread is always started before the first socket is opened.
        if let Some(background) = self.process.background.get() {
            background.watch(registrations);
            self.wait_until_woken(lock(&self.state));
        }
    }

    fn wait_until_woken(&self, mut state: MutexGuard<'_, State>) {
        state.sleep = Sleep::OnCondvar;
        state = self
            .woken
            .wait_while(state, |state| !state.is_woken)
            .unwrap_or_else(PoisonError::into_inner);
        state.sleep = Sleep::Awake;
        state.is_woken = false;
    }

    /// Waits with `poll(2)` for the registered sockets. If `wake_socket` is `None`, checks them without
    /// blocking.
    fn wait_for_sockets<'a>(
        &'a self,
        mut state: MutexGuard<'a, State>,
        wake_socket: Option<&Arc<WakeSocket>>,
    ) {
        let limit = if wake_socket.is_some() { None } else { Some(Timespec::default()) };
        state.sleep = wake_socket.cloned().map_or(Sleep::Awake, Sleep::OnSockets);
        let sockets: Vec<_> = state
            .registrations
            .iter()
            .map(|registration| (registration.socket.upgrade(), registration.direction))
            .collect();
        drop(state);

        let mut polled = Vec::with_capacity(sockets.len() + 1);
        for (source, direction) in &sockets {
            if let Some(source) = source {
                polled.push(PollFd::new(&source.socket, direction.flags()));
            }
        }
        if let Some(wake_socket) = wake_socket {
            polled.push(PollFd::new(wake_socket.receiver(), PollFlags::IN));
        }
        // If a signal interrupts the wait, no socket is ready, and the future just gets one spurious poll.
        let _ = poll(&mut polled, limit.as_ref());

        let mut state = lock(&self.state);
        state.sleep = Sleep::Awake;
        let mut sockets_left = sockets.iter();
        let mut polled_left = polled.iter();
        let has_ended = |_: &mut Registration| match sockets_left.next() {
            Some((Some(source), direction)) => {
                let is_ready =
                    polled_left.next().is_some_and(|socket| !socket.revents().is_empty());
                if is_ready {
                    source.set_ready(*direction);
                }
                is_ready
            }
            Some((None, _)) => true,
            None => false,
        };
        let ended: Vec<_> = state.registrations.extract_if(.., has_ended).collect();
        let needs_drain = state.is_woken
            || polled_left.next().is_some_and(|wake_socket| !wake_socket.revents().is_empty());
        drop(state);
        drop(polled);
        if needs_drain && let Some(wake_socket) = wake_socket {
            wake_socket.drain();
        }
        for registration in ended {
            registration.waker.wake();
        }
        // The future is polled next anyway, so any wake-ups so far can be cleared.
        lock(&self.state).is_woken = false;
    }

    /// Called when this waiter stops waiting. Marks its sockets as ready and wakes their futures, so that the
    /// next poll makes a real system call. After the blocking call has returned, this lets the pool notice
    /// that a server has closed a connection, and lets a token refresh continue.
    pub(super) fn retire(&self) {
        let registrations = std::mem::take(&mut lock(&self.state).registrations);
        for Registration { socket, direction, waker } in registrations {
            if let Some(source) = socket.upgrade() {
                source.set_ready(direction);
            }
            waker.wake();
        }
    }
}

impl Wake for Waiter {
    fn wake(self: Arc<Self>) {
        self.notify();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.notify();
    }
}
