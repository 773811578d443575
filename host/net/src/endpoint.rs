//! The addresses of WebSockets.

use libp2p::Multiaddr;
use libp2p::multiaddr::Protocol;

use crate::address;

/// A WebSocket's address, in its parts.
pub(crate) struct Endpoint {
    pub tcp: Multiaddr,
    /// All that follows the port.
    #[cfg_attr(target_family = "wasm", expect(dead_code, reason = "only a listener needs it"))]
    pub suffix: Multiaddr,
    pub is_secure: bool,
    pub path: String,
}

impl Endpoint {
    pub fn of(address: &Multiaddr) -> Option<Self> {
        let bare = address::bare(address);
        let parts: Vec<_> = bare.iter().collect();
        let (is_secure, path) = match &parts[..] {
            [_, Protocol::Tcp(_), Protocol::Ws(path)] => (false, path),
            [_, Protocol::Tcp(_), Protocol::Wss(path)] | [_, Protocol::Tcp(_), Protocol::Tls, Protocol::Ws(path)] => {
                (true, path)
            }
            _ => return None,
        };
        Some(Self {
            tcp: bare.iter().take(2).collect(),
            suffix: bare.iter().skip(2).collect(),
            is_secure,
            path: path.to_string(),
        })
    }

    /// Its host, as a URL has it, and its port.
    pub fn authority(&self) -> Option<(String, u16)> {
        let mut parts = self.tcp.iter();
        let host = match parts.next()? {
            Protocol::Ip4(ip) => ip.to_string(),
            Protocol::Ip6(ip) => format!("[{ip}]"),
            Protocol::Dns(name) | Protocol::Dns4(name) | Protocol::Dns6(name) => name.into(),
            _ => return None,
        };
        if let Protocol::Tcp(port) = parts.next()? { Some((host, port)) } else { None }
    }
}

pub fn is_websocket(address: &Multiaddr) -> bool {
    address.iter().any(|part| matches!(part, Protocol::Ws(_) | Protocol::Wss(_)))
}
