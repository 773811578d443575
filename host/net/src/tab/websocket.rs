//! The browser's WebSocket as a stream of bytes.
//!
//! libp2p-websocket-websys does the same, but its flush waits for a timer of 100 ms, its reader is not woken when the
//! socket closes, and it fails once 1 MiB is unread, which is less than Yamux lets a peer send.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, Read};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use futures::future::{BoxFuture, Pending};
use futures::{AsyncRead, AsyncWrite, FutureExt};
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::{Multiaddr, Transport};
use n0_future::time::{Sleep, sleep};
use send_wrapper::SendWrapper;
use wasm_bindgen::prelude::*;
use web_sys::{BinaryType, MessageEvent, WebSocket};

use crate::endpoint::Endpoint;

/// A browser cannot make a sender wait, so one that gets this far ahead is cut off.
const MAX_UNREAD: usize = 48 << 20;
const MAX_UNSENT: u32 = 1 << 20;
const MAX_MESSAGE: usize = 64 << 10;
/// No event tells that the socket has room again.
const DRAIN_POLL: Duration = Duration::from_millis(4);

pub struct Dialler;

impl Transport for Dialler {
    type Output = Connection;
    type Error = io::Error;
    type ListenerUpgrade = Pending<io::Result<Connection>>;
    type Dial = BoxFuture<'static, io::Result<Connection>>;

    fn listen_on(&mut self, _: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        Err(TransportError::MultiaddrNotSupported(address))
    }

    fn remove_listener(&mut self, _: ListenerId) -> bool {
        false
    }

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        let url = Endpoint::of(&address).and_then(|endpoint| {
            let ((host, port), scheme) = (endpoint.authority()?, if endpoint.is_secure { "wss" } else { "ws" });
            Some(format!("{scheme}://{host}:{port}{}", endpoint.path))
        });
        let url = url.ok_or(TransportError::MultiaddrNotSupported(address))?;
        Ok(async move { Socket::open(&url).map(|socket| Connection(SendWrapper::new(socket))) }.boxed())
    }

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Poll::Pending
    }
}

#[derive(Default)]
struct Heard {
    unread: VecDeque<u8>,
    is_over: bool,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

struct Socket {
    socket: WebSocket,
    heard: Rc<RefCell<Heard>>,
    draining: Option<Pin<Box<Sleep>>>,
    _listener: Closure<dyn Fn(MessageEvent)>,
}

impl Socket {
    fn open(url: &str) -> io::Result<Self> {
        let refused = |_| io::Error::other(format!("this page may not open {url}; one from https needs a wss address"));
        let (socket, heard) = (WebSocket::new(url).map_err(refused)?, Rc::<RefCell<Heard>>::default());
        let shared = heard.clone();
        let listener = Closure::<dyn Fn(_)>::new(move |event: MessageEvent| {
            let mut heard = shared.borrow_mut();
            match event.data().dyn_into::<js_sys::ArrayBuffer>() {
                Ok(data) if !heard.is_over && heard.unread.len() + data.byte_length() as usize <= MAX_UNREAD => {
                    heard.unread.extend(js_sys::Uint8Array::new(&data).to_vec());
                }
                _ => heard.is_over |= event.type_() != "open",
            }
            [heard.reader.take(), heard.writer.take()].into_iter().flatten().for_each(Waker::wake);
        });
        socket.set_binary_type(BinaryType::Arraybuffer);
        listen(&socket, Some(listener.as_ref().unchecked_ref()));
        Ok(Self { socket, heard, draining: None, _listener: listener })
    }
}

fn listen(socket: &WebSocket, listener: Option<&js_sys::Function>) {
    [WebSocket::set_onopen, WebSocket::set_onmessage, WebSocket::set_onerror, WebSocket::set_onclose]
        .into_iter()
        .for_each(|set| set(socket, listener));
}

impl Drop for Socket {
    fn drop(&mut self) {
        listen(&self.socket, None);
        // It fails only for a code or a reason, and there is none.
        let _ = self.socket.close();
    }
}

pub struct Connection(SendWrapper<Socket>);

impl AsyncRead for Connection {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let mut heard = self.0.heard.borrow_mut();
        if heard.unread.is_empty() && !heard.is_over {
            heard.reader = Some(cx.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(heard.unread.read(buffer))
    }
}

impl AsyncWrite for Connection {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &[u8]) -> Poll<io::Result<usize>> {
        let Socket { socket, heard, draining, .. } = &mut *self.0;
        loop {
            match socket.ready_state() {
                WebSocket::CONNECTING if !heard.borrow().is_over => {
                    heard.borrow_mut().writer = Some(cx.waker().clone());
                    return Poll::Pending;
                }
                WebSocket::OPEN if socket.buffered_amount() < MAX_UNSENT => {
                    let message = &buffer[..buffer.len().min(MAX_MESSAGE)];
                    let sent = socket.send_with_u8_array(message);
                    return Poll::Ready(sent.map(|()| message.len()).map_err(|_| io::ErrorKind::BrokenPipe.into()));
                }
                WebSocket::OPEN => {
                    ready!(draining.get_or_insert_with(|| Box::pin(sleep(DRAIN_POLL))).poll_unpin(cx));
                    *draining = None;
                }
                _ => return Poll::Ready(Err(io::Error::other("the WebSocket is closed, or was refused"))),
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.0.socket.close().map_err(|_| io::ErrorKind::BrokenPipe.into()))
    }
}
