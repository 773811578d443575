//! Yamux, with a bound on the bytes that a peer may send before they are read.
//!
//! libp2p-yamux speaks the same protocol, but lets a connection's windows grow to 1 GiB and has no setting for that.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerEvent};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo};
use yamux::{Config, Connection, Mode, Stream};

/// The protocol gives every stream a window of 256 KiB. Together they may widen theirs by this much.
const WIDENING: usize = 8 << 20;

/// The upgrade from an encrypted connection to a [`Muxer`].
#[derive(Clone)]
pub(crate) struct Yamux(Config);

impl Yamux {
    pub fn new(max_streams: usize) -> Self {
        let mut config = Config::default();
        // In this order, since each setter checks that the window has room for the streams.
        config.set_max_num_streams(max_streams);
        config.set_max_connection_receive_window(Some(max_streams * yamux::DEFAULT_CREDIT as usize + WIDENING));
        Self(config)
    }

    fn start<C: AsyncRead + AsyncWrite + Unpin>(self, socket: C, mode: Mode) -> Ready<Result<Muxer<C>, Infallible>> {
        ready(Ok(Muxer { connection: Connection::new(socket, self.0, mode), arrived: VecDeque::new() }))
    }
}

impl UpgradeInfo for Yamux {
    type Info = &'static str;
    type InfoIter = [&'static str; 1];

    fn protocol_info(&self) -> Self::InfoIter {
        ["/yamux/1.0.0"]
    }
}

impl<C: AsyncRead + AsyncWrite + Unpin> InboundConnectionUpgrade<C> for Yamux {
    type Output = Muxer<C>;
    type Error = Infallible;
    type Future = Ready<Result<Muxer<C>, Infallible>>;

    fn upgrade_inbound(self, socket: C, _: Self::Info) -> Self::Future {
        self.start(socket, Mode::Server)
    }
}

impl<C: AsyncRead + AsyncWrite + Unpin> OutboundConnectionUpgrade<C> for Yamux {
    type Output = Muxer<C>;
    type Error = Infallible;
    type Future = Ready<Result<Muxer<C>, Infallible>>;

    fn upgrade_outbound(self, socket: C, _: Self::Info) -> Self::Future {
        self.start(socket, Mode::Client)
    }
}

pub(crate) struct Muxer<C> {
    connection: Connection<C>,
    /// Streams that the peer has opened and the swarm has not yet taken. They count against the most streams.
    arrived: VecDeque<Stream>,
}

impl<C: AsyncRead + AsyncWrite + Unpin> Muxer<C> {
    /// Yamux moves the bytes of all streams only while it is asked for a new one.
    fn drive(&mut self, cx: &mut Context<'_>) -> Poll<yamux::Result<Stream>> {
        self.connection.poll_next_inbound(cx).map(|next| next.unwrap_or(Err(yamux::ConnectionError::Closed)))
    }
}

impl<C: AsyncRead + AsyncWrite + Unpin> StreamMuxer for Muxer<C> {
    type Substream = Stream;
    type Error = io::Error;

    fn poll_inbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        match self.arrived.pop_front() {
            Some(stream) => Poll::Ready(Ok(stream)),
            None => self.drive(cx).map_err(io::Error::other),
        }
    }

    fn poll_outbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        self.connection.poll_new_outbound(cx).map_err(io::Error::other)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.connection.poll_close(cx).map_err(io::Error::other)
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<StreamMuxerEvent>> {
        if let Poll::Ready(stream) = self.drive(cx).map_err(io::Error::other)? {
            self.arrived.push_back(stream);
            // The connection's one task is also the one that takes the stream, and there may be more to read.
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }
}
