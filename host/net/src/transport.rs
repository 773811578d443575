//! Direct and relayed connections, behind a check on what may be dialled and a count of the bytes.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerBox, StreamMuxerEvent, SubstreamBox};
use libp2p::core::transport::{Boxed, DialOpts, ListenerId, TransportError, TransportEvent, timeout::TransportTimeout};
use libp2p::core::upgrade::Version;
use libp2p::identity::Keypair;
use libp2p::{Multiaddr, PeerId, Transport, noise, relay};

use crate::muxer::Yamux;
use crate::{NetConfig, NetError, address, place};

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
pub(crate) const MAX_STREAMS: u32 = 128;

pub(crate) type Connections = Boxed<(PeerId, StreamMuxerBox)>;

/// Bytes in all streams, without the transports' own framing.
#[derive(Default)]
pub(crate) struct Counters {
    pub received: AtomicU64,
    pub sent: AtomicU64,
}

/// Which addresses may be dialled. A node stays on loopback, whatever its peers claim, until its user looks beyond.
pub(crate) struct Reach {
    beyond: AtomicBool,
}

impl Reach {
    pub fn new(config: &NetConfig) -> Self {
        let mut named = config.listen.iter().chain(&config.peers).chain(&config.relays);
        Self { beyond: (config.mdns || !named.all(address::is_loopback)).into() }
    }

    /// Notes an address that the user has named.
    pub fn allow(&self, address: &Multiaddr) {
        self.beyond.fetch_or(!address::is_loopback(address), Relaxed);
    }

    pub fn allows(&self, address: &Multiaddr) -> bool {
        place::can_dial(address) && (address::is_loopback(address) || self.beyond.load(Relaxed))
    }
}

pub(crate) fn build(
    key: &Keypair,
    (relayed, direct): (relay::client::Transport, Connections),
    reach: Arc<Reach>,
    counters: Arc<Counters>,
) -> Result<Connections, NetError> {
    let all = TransportTimeout::new(either(secure(key, relayed)?, direct), HANDSHAKE_TIMEOUT);
    let counted = all.map(move |(id, inner), _| (id, StreamMuxerBox::new(Counted { inner, counters })));
    // Every protocol dials through here, and before any name is resolved.
    Ok(Checked { inner: counted.boxed(), allows: move |address: &Multiaddr| reach.allows(address) }.boxed())
}

pub(crate) fn secure<T>(key: &Keypair, plain: T) -> Result<Connections, NetError>
where
    T: Transport<Output: AsyncRead + AsyncWrite + Send + Unpin, Error: Send + Sync, Dial: Send, ListenerUpgrade: Send>,
    T: Send + Unpin + 'static,
{
    let noise = noise::Config::new(key).map_err(NetError::setup)?;
    Ok(plain.upgrade(Version::V1Lazy).authenticate(noise).multiplex(Yamux::new(MAX_STREAMS as usize)).boxed())
}

pub(crate) fn either(first: Connections, second: Connections) -> Connections {
    first.or_transport(second).map(|output, _| output.into_inner()).boxed()
}

/// A transport for only some addresses.
pub(crate) struct Checked<F> {
    pub inner: Connections,
    pub allows: F,
}

impl<F: Fn(&Multiaddr) -> bool + Unpin> Transport for Checked<F> {
    type Output = (PeerId, StreamMuxerBox);
    type Error = io::Error;
    type ListenerUpgrade = <Connections as Transport>::ListenerUpgrade;
    type Dial = <Connections as Transport>::Dial;

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        if !(self.allows)(&address) {
            return Err(TransportError::MultiaddrNotSupported(address));
        }
        self.inner.listen_on(id, address)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.inner.remove_listener(id)
    }

    fn dial(&mut self, address: Multiaddr, options: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        if !(self.allows)(&address) {
            return Err(TransportError::MultiaddrNotSupported(address));
        }
        self.inner.dial(address, options)
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        Pin::new(&mut self.inner).poll(cx)
    }
}

/// A connection or one of its streams.
struct Counted<T> {
    inner: T,
    counters: Arc<Counters>,
}

impl StreamMuxer for Counted<StreamMuxerBox> {
    type Substream = Counted<SubstreamBox>;
    type Error = io::Error;

    fn poll_inbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Self::Substream>> {
        Pin::new(&mut self.inner).poll_inbound(cx).map_ok(|inner| Counted { inner, counters: self.counters.clone() })
    }

    fn poll_outbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Self::Substream>> {
        Pin::new(&mut self.inner).poll_outbound(cx).map_ok(|inner| Counted { inner, counters: self.counters.clone() })
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(cx)
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<StreamMuxerEvent>> {
        Pin::new(&mut self.inner).poll(cx)
    }
}

fn count(counter: &AtomicU64, poll: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
    if let Poll::Ready(Ok(bytes)) = poll {
        counter.fetch_add(bytes as u64, Relaxed);
    }
    poll
}

impl AsyncRead for Counted<SubstreamBox> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let Self { inner, counters } = self.get_mut();
        count(&counters.received, Pin::new(inner).poll_read(cx, buffer))
    }
}

impl AsyncWrite for Counted<SubstreamBox> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &[u8]) -> Poll<io::Result<usize>> {
        let Self { inner, counters } = self.get_mut();
        count(&counters.sent, Pin::new(inner).poll_write(cx, buffer))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(cx)
    }
}
