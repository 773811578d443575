//! WebSocket, which is what a browser can dial. Noise and Yamux run inside it, as on plain TCP.
//!
//! libp2p-websocket speaks the same protocol, but does not show a request's origin, and reads a certificate only once.

mod handshake;
mod tls;

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::{Multiaddr, Transport, tcp};

use self::handshake::{Connection, Origins};
use self::tls::Tls;
use crate::endpoint::Endpoint;
use crate::{NetError, WebSocketConfig};

impl Endpoint {
    fn at(&self, tcp: Multiaddr) -> Multiaddr {
        self.suffix.iter().fold(tcp, Multiaddr::with)
    }
}

pub(crate) struct WebSocket {
    tcp: tcp::tokio::Transport,
    listeners: HashMap<ListenerId, Endpoint>,
    origins: Arc<Origins>,
    tls: Arc<Tls>,
}

impl WebSocket {
    /// Fails if the settings are wrong, or do not do for one of the addresses to `listen` on.
    pub fn new(config: &WebSocketConfig, listen: &[Multiaddr]) -> Result<Self, NetError> {
        let tls = Arc::new(Tls::new(config));
        if let Some(address) = listen.iter().find(|it| Endpoint::of(it).is_some_and(|endpoint| endpoint.is_secure)) {
            tls.acceptor().map_err(|error| NetError::Listen { address: address.clone(), reason: error.to_string() })?;
        }
        let (tcp, origins) = (tcp::Config::new().nodelay(true), Origins::new(&config.origins)?);
        Ok(Self { tcp: tcp::tokio::Transport::new(tcp), listeners: HashMap::new(), origins: origins.into(), tls })
    }

    fn accept(&self, stream: <tcp::tokio::Transport as Transport>::ListenerUpgrade, is_secure: bool) -> Opening {
        let (origins, tls) = (self.origins.clone(), self.tls.clone());
        Box::pin(async move {
            let stream = stream.await?.0;
            match is_secure {
                true => handshake::accept(tls.acceptor()?.accept(stream).await?, &origins).await,
                false => handshake::accept(stream, &origins).await,
            }
        })
    }
}

type Opening = BoxFuture<'static, io::Result<Connection>>;

impl Transport for WebSocket {
    type Output = Connection;
    type Error = io::Error;
    type ListenerUpgrade = Opening;
    type Dial = Opening;

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        let endpoint = Endpoint::of(&address).ok_or(TransportError::MultiaddrNotSupported(address))?;
        self.tcp.listen_on(id, endpoint.tcp.clone()).map(|()| drop(self.listeners.insert(id, endpoint)))
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.tcp.remove_listener(id)
    }

    fn dial(&mut self, address: Multiaddr, _: DialOpts) -> Result<Opening, TransportError<io::Error>> {
        let found = Endpoint::of(&address).and_then(|endpoint| Some((endpoint.authority()?, endpoint)));
        let ((host, port), Endpoint { is_secure, path, .. }) =
            found.ok_or(TransportError::MultiaddrNotSupported(address))?;
        let tls = self.tls.clone();
        Ok(Box::pin(async move {
            let stream = tokio::net::TcpStream::connect(format!("{host}:{port}")).await?;
            stream.set_nodelay(true)?;
            let url = format!("ws://{host}:{port}/{}", path.trim_start_matches('/'));
            match is_secure {
                true => handshake::open(tls.connect(host.trim_matches(['[', ']']), stream).await?, &url).await,
                false => handshake::open(stream, &url).await,
            }
        }))
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<TransportEvent<Opening, io::Error>> {
        use TransportEvent::{AddressExpired, Incoming, ListenerClosed, ListenerError, NewAddress};
        let event = ready!(Pin::new(&mut self.tcp).poll(cx));
        Poll::Ready(match event {
            NewAddress { listener_id, listen_addr } => {
                NewAddress { listener_id, listen_addr: self.listeners[&listener_id].at(listen_addr) }
            }
            AddressExpired { listener_id, listen_addr } => {
                AddressExpired { listener_id, listen_addr: self.listeners[&listener_id].at(listen_addr) }
            }
            Incoming { listener_id, upgrade, local_addr, send_back_addr } => {
                let endpoint = &self.listeners[&listener_id];
                let upgrade = self.accept(upgrade, endpoint.is_secure);
                Incoming {
                    listener_id,
                    upgrade,
                    local_addr: endpoint.at(local_addr),
                    send_back_addr: endpoint.at(send_back_addr),
                }
            }
            ListenerClosed { listener_id, reason } => {
                self.listeners.remove(&listener_id);
                ListenerClosed { listener_id, reason }
            }
            ListenerError { listener_id, error } => ListenerError { listener_id, error },
        })
    }
}
