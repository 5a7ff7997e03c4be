//! WebSockets on wasm32, using the JavaScript host's `WebSocket` class.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use axios_core::__private::{Channel, SocketOptions, socket_cut, split};
use axios_core::adapter::{Reply, Switched, sleep};
use axios_core::header::SEC_WEBSOCKET_PROTOCOL;
use axios_core::ws::Message;
use axios_core::{BoxFuture, ByteStream, Error, ErrorKind, Request, Result, StatusCode};
use js_sys::{Array, Uint8Array};
use wasm_bindgen::prelude::*;
use web_sys::{BinaryType, CloseEvent, MessageEvent, WebSocket};

use crate::host;

/// Sending waits while the JavaScript `WebSocket` has more than this many unsent bytes buffered.
const MAX_UNSENT: u32 = 128 << 10;
/// How often to poll `bufferedAmount`, since the JavaScript `WebSocket` has no event for a drained send
/// buffer.
const DRAIN_CHECK: Duration = Duration::from_millis(4);
/// The limit on buffered unread messages, in bytes. The buffer can exceed it by one message, and the next
/// message is an error. The JavaScript `WebSocket` has no backpressure.
const MAX_UNREAD: usize = 16 << 20;
const NO_CODE: u16 = 1005;
const ABNORMAL: u16 = 1006;

pub(crate) async fn open(request: &Request, adapter: &'static str) -> Result<Reply> {
    let options =
        check_support(request).map_err(|option| Error::not_supported(&option, adapter))?;
    let url = request.url().to_string().replacen("http", "ws", 1);
    let offers = request.headers().get_all(SEC_WEBSOCKET_PROTOCOL).iter();
    let offers = offers.flat_map(|value| split(value.as_bytes(), b','));
    let offers: Array = offers.map(|name| JsValue::from(&*String::from_utf8_lossy(name))).collect();
    // Use a fixed error message, since the JavaScript exception's message would contain the URL and its
    // query.
    let rejected = |_| {
        let message = "the host refuses the WebSocket's URL or its subprotocols";
        Error::new(ErrorKind::BadOption, message)
    };
    let socket = WebSocket::new_with_str_sequence(&url, &offers).map_err(rejected)?;
    let channel = HostSocket::new(socket, options, adapter);
    poll_fn(|cx| channel.inbox.borrow_mut().poll_open(cx)).await?;

    let mut reply = Reply::new(ByteStream::empty());
    *reply.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
    let protocol = channel.socket.protocol();
    if !protocol.is_empty() {
        reply.headers_mut().insert(SEC_WEBSOCKET_PROTOCOL, protocol.try_into()?);
    }
    reply.extensions_mut().insert(Switched::of_messages(channel));
    Ok(reply)
}

/// Returns the socket options, or the name of a setting that the JavaScript `WebSocket` would silently
/// ignore.
fn check_support(request: &Request) -> Result<SocketOptions, String> {
    let Some(options) = request.config().get_socket_options() else {
        return Err("an upgrade other than websocket()".to_owned());
    };
    if host::property(&js_sys::global(), "WebSocket").is_none() {
        return Err("a WebSocket on a host that has none".to_owned());
    }
    if let Some(name) = request.headers().keys().find(|name| *name != SEC_WEBSOCKET_PROTOCOL) {
        return Err(format!("the header {name} on a WebSocket"));
    }
    if options.keep_alive.is_some() {
        return Err("keep_alive".to_owned());
    }
    if request.config().get_proxy().is_some() {
        return Err("proxy".to_owned());
    }
    Ok(options)
}

/// The messages and state changes received from the JavaScript `WebSocket`'s events.
#[derive(Default)]
struct Inbox {
    has_opened: bool,
    messages: VecDeque<Message>,
    size: usize,
    /// The close message or error to return after the queued messages.
    end: Option<Result<Message>>,
    has_sent_close: bool,
    waker: Option<Waker>,
}

impl Inbox {
    fn poll_open(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        if self.has_opened {
            return Poll::Ready(Ok(()));
        }
        if self.end.is_some() {
            let message = "the WebSocket did not open, and the host does not say why";
            return Poll::Ready(Err(Error::network(message)));
        }
        self.waker = Some(cx.waker().clone());
        Poll::Pending
    }

    fn push(&mut self, event: &MessageEvent, options: SocketOptions) -> Result<()> {
        let data = event.data();
        let message = match data.as_string() {
            Some(text) => Message::Text(text),
            None => {
                let bytes = Uint8Array::new(&data);
                if bytes.length() as usize > options.max_message_size {
                    return Err(options.too_large());
                }
                Message::binary(bytes.to_vec())
            }
        };
        if message.as_bytes().len() > options.max_message_size {
            return Err(options.too_large());
        }
        if self.size > MAX_UNREAD {
            let message = "over 16 MiB of the WebSocket's messages are unread, and the host cannot \
                           make the server wait";
            return Err(Error::new(ErrorKind::ResponseTooLarge, message));
        }
        self.size += size_in_inbox(&message);
        self.messages.push_back(message);
        Ok(())
    }

    fn handle_event(&mut self, event: &web_sys::Event, socket: &WebSocket, options: SocketOptions) {
        match event.type_().as_str() {
            _ if self.end.is_some() => {}
            "open" => self.has_opened = true,
            "message" => {
                if let Err(error) = self.push(event.unchecked_ref(), options) {
                    self.end = Some(Err(error));
                    let _ = socket.close();
                }
            }
            "close" => {
                let event: &CloseEvent = event.unchecked_ref();
                let is_cut = event.code() == ABNORMAL && !self.has_sent_close;
                let close = Message::close(event.code(), event.reason());
                self.end = Some(if is_cut { Err(socket_cut()) } else { Ok(close) });
            }
            // When the handshake fails, some JavaScript runtimes fire `error` with no `close` event after it.
            _ if !self.has_opened => self.end = Some(Err(socket_cut())),
            _ => {}
        }
    }
}

fn size_in_inbox(message: &Message) -> usize {
    size_of::<Message>() + message.as_bytes().len()
}

struct HostSocket {
    socket: WebSocket,
    inbox: Rc<RefCell<Inbox>>,
    adapter: &'static str,
    drain_check: Option<BoxFuture<'static, ()>>,
    _listener: Closure<dyn FnMut(web_sys::Event)>,
}

impl HostSocket {
    fn new(socket: WebSocket, options: SocketOptions, adapter: &'static str) -> Self {
        socket.set_binary_type(BinaryType::Arraybuffer);
        let inbox = Rc::<RefCell<Inbox>>::default();
        let listener = Closure::<dyn FnMut(web_sys::Event)>::new({
            let socket = socket.clone();
            let inbox = inbox.clone();
            move |event| {
                inbox.borrow_mut().handle_event(&event, &socket, options);
                let waker = inbox.borrow_mut().waker.take();
                if let Some(waker) = waker {
                    waker.wake();
                }
            }
        });
        listen(&socket, Some(listener.as_ref().unchecked_ref()));
        Self { socket, inbox, adapter, drain_check: None, _listener: listener }
    }

    fn poll_drained_to(&mut self, cx: &mut Context<'_>, size: u32) -> Poll<Result<()>> {
        while self.socket.buffered_amount() > size {
            if self.socket.ready_state() == WebSocket::CLOSED {
                return Poll::Ready(Err(socket_cut()));
            }
            ready!(self.drain_check.get_or_insert_with(|| sleep(DRAIN_CHECK)).as_mut().poll(cx));
            self.drain_check = None;
        }
        Poll::Ready(Ok(()))
    }
}

fn listen(socket: &WebSocket, listener: Option<&js_sys::Function>) {
    socket.set_onopen(listener);
    socket.set_onmessage(listener);
    socket.set_onerror(listener);
    socket.set_onclose(listener);
}

impl Channel for HostSocket {
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message>> {
        let mut inbox = self.inbox.borrow_mut();
        if let Some(message) = inbox.messages.pop_front() {
            inbox.size -= size_in_inbox(&message);
            return Poll::Ready(Ok(message));
        }
        inbox.waker = Some(cx.waker().clone());
        inbox.end.clone().map_or(Poll::Pending, Poll::Ready)
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_drained_to(cx, MAX_UNSENT)
    }

    fn start_send(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        let is_close = matches!(message, Message::Close { .. });
        // The JavaScript `WebSocket` would silently drop a message that is sent on a closed socket.
        if self.socket.ready_state() != WebSocket::OPEN && !is_close {
            return Err(Error::network("the WebSocket is closed"));
        }
        let sent = match &message {
            Message::Text(text) => self.socket.send_with_str(text),
            Message::Close { code: NO_CODE, .. } => self.socket.close(),
            Message::Close { code: code @ (1000 | 3000..=4999), reason } => {
                self.socket.close_with_code_and_reason(*code, reason)
            }
            Message::Close { code, .. } => {
                return Err(Error::not_supported(&format!("the close code {code}"), self.adapter));
            }
            // Send a copy. The JavaScript `WebSocket` might read the bytes later, after the wasm memory has
            // moved.
            other => self.socket.send_with_js_u8_array(&Uint8Array::from(other.as_bytes())),
        };
        sent.map_err(|_| Error::network("the host refuses the message"))?;
        self.inbox.borrow_mut().has_sent_close = is_close;
        Ok(())
    }

    /// The JavaScript `WebSocket` sends buffered messages by itself, so this only waits for the backlog to
    /// fall to `MAX_UNSENT`.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_ready(cx)
    }

    fn poll_finish(&mut self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Ready(())
    }
}

impl Drop for HostSocket {
    fn drop(&mut self) {
        listen(&self.socket, None);
        let _ = self.socket.close_with_code(1000);
    }
}
