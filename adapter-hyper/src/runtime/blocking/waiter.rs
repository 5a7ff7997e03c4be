//! A thread's sleep, until its work is woken or one of its sockets is ready.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Wake, Waker};

use axios_core::__private::lock;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::Process;
use super::stream::{Direction, Source};
use super::wake_socket::WakeSocket;

/// How often a thread that could get no wake socket looks whether it has been woken.
const FALLBACK_POLL_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 10_000_000 };

/// A future's wait for a socket. It ends when the socket is ready, or gone.
pub(super) struct Registration {
    pub(super) socket: Weak<Source>,
    pub(super) direction: Direction,
    pub(super) waker: Waker,
}

pub(super) struct Waiter {
    pub(super) process: &'static Process,
    state: Mutex<State>,
    woken: Condvar,
}

#[derive(Default)]
struct State {
    is_woken: bool,
    sleep: Sleep,
    /// Only the waiting thread removes any, so their places hold while it sleeps.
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
        Arc::new(Self { process, state: Mutex::default(), woken: Condvar::new() })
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

    /// It may return early.
    pub(super) fn wait(&self) {
        let mut state = lock(&self.state);
        if !state.registrations.is_empty() {
            return self.wait_for_sockets(state);
        }
        state.sleep = Sleep::OnCondvar;
        state = self
            .woken
            .wait_while(state, |state| !state.is_woken)
            .unwrap_or_else(PoisonError::into_inner);
        state.sleep = Sleep::Awake;
        state.is_woken = false;
    }

    /// Sockets get a look even if the work is already woken, or busy work would starve them.
    fn wait_for_sockets<'a>(&'a self, mut state: MutexGuard<'a, State>) {
        let wake_socket = if state.is_woken { None } else { self.process.wake_sockets.take() };
        let limit = match (&wake_socket, state.is_woken) {
            (Some(_), _) => None,
            (None, true) => Some(Timespec::default()),
            (None, false) => Some(FALLBACK_POLL_INTERVAL),
        };
        state.sleep = wake_socket.clone().map_or(Sleep::Awake, Sleep::OnSockets);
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
        if let Some(wake_socket) = &wake_socket {
            polled.push(PollFd::new(&wake_socket.receiver, PollFlags::IN));
        }
        // After a signal nothing is ready, and the work is polled once for nothing.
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
        if let Some(wake_socket) = wake_socket {
            if needs_drain {
                wake_socket.drain();
            }
            self.process.wake_sockets.give_back(wake_socket);
        }
        for registration in ended {
            registration.waker.wake();
        }
        // The work is polled next, whoever has woken it so far.
        lock(&self.state).is_woken = false;
    }

    /// Nobody watches these sockets any more, so whoever next polls one must really try it. That is
    /// how a kept connection's close is noticed, and how a token refresh goes on without this call.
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
