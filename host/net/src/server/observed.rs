//! Where peers say that they see this node, which is where a hole may be punched.
//!
//! Each direct connection has one say. Its latest claim replaces the one before, and ends with the connection. So no
//! peer can make this grow, or push out what another has said.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use libp2p::swarm::ConnectionId;
use libp2p::{Multiaddr, PeerId};

use super::sockets;
use crate::address;

/// As many as libp2p dials at once. Any more would be tried too late to meet the other side's packets.
const MAX_CANDIDATES: usize = 8;

pub(crate) struct Claim {
    pub peer: PeerId,
    /// Whether the peer is one of this node's configured relays.
    pub own_relay: bool,
    pub seen: Multiaddr,
}

#[derive(Default)]
pub(crate) struct Observed(HashMap<ConnectionId, Claim>);

impl Observed {
    pub fn insert(&mut self, connection: ConnectionId, claim: Claim) {
        match sockets::is_unicast(&claim.seen) {
            true => drop(self.0.insert(connection, claim)),
            false => self.remove(connection),
        }
    }

    pub fn remove(&mut self, connection: ConnectionId) {
        self.0.remove(&connection);
    }

    /// The addresses to offer to the peer at the other end of `circuit`: first what its relay and this node's see,
    /// then what most peers see. Each also stands for the listeners' ports at its IP address, which may be forwarded.
    pub fn candidates(&self, circuit: &Multiaddr, listening: &[&Multiaddr]) -> Vec<Multiaddr> {
        let mut witnesses = HashMap::<Multiaddr, HashSet<PeerId>>::new();
        let mut relays: HashSet<_> = address::relay_of(circuit).into_iter().collect();
        for Claim { peer, own_relay, seen } in self.0.values() {
            relays.extend(own_relay.then_some(*peer));
            if address::is_loopback(circuit) || !address::is_loopback(seen) {
                let listeners = listening.iter().filter_map(|listener| sockets::at_ip_of(listener, seen));
                for candidate in listeners.chain([seen.clone()]) {
                    witnesses.entry(candidate).or_default().insert(*peer);
                }
            }
        }
        let mut ranked: Vec<_> = witnesses.into_iter().collect();
        ranked.sort_by_key(|(_, peers)| Reverse((!peers.is_disjoint(&relays), peers.len())));
        ranked.into_iter().take(MAX_CANDIDATES).map(|(candidate, _)| candidate).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(address: &str) -> Multiaddr {
        address.parse().unwrap()
    }

    fn circuit(relay: PeerId) -> Multiaddr {
        parse(&format!("/ip4/192.0.2.1/tcp/1/p2p/{relay}/p2p-circuit"))
    }

    fn claim(peer: PeerId, seen: &str) -> Claim {
        Claim { peer, own_relay: false, seen: parse(seen) }
    }

    #[test]
    fn a_connection_has_one_usable_claim_until_it_closes() {
        let (mut observed, connection, peer) = (Observed::default(), ConnectionId::new_unchecked(0), PeerId::random());
        let listener = parse("/ip4/10.0.0.2/udp/4001/quic-v1");
        let offers = |it: &Observed| it.candidates(&circuit(peer), &[&listener]).into_iter().collect::<HashSet<_>>();
        let no_host = ["/dns4/peer.invalid/tcp/1", "/ip4/0.0.0.0/tcp/1", "/ip4/224.0.0.1/tcp/1"];
        let no_way = ["/ip4/192.0.2.9/tcp/0", "/ip4/127.0.0.1/tcp/1", "/ip4/192.0.2.9/tcp/1/p2p-circuit"];
        for seen in no_host.into_iter().chain(no_way) {
            observed.insert(connection, claim(peer, seen));
            assert!(offers(&observed).is_empty(), "{seen}");
        }
        (1..=100).for_each(|port| observed.insert(connection, claim(peer, &format!("/ip4/192.0.2.9/tcp/{port}"))));
        let latest = HashSet::from(["/ip4/192.0.2.9/tcp/100", "/ip4/192.0.2.9/udp/4001/quic-v1"].map(parse));
        assert_eq!(offers(&observed), latest);
        observed.remove(connection);
        assert!(offers(&observed).is_empty());
    }

    #[test]
    fn many_peers_cannot_crowd_out_what_a_relay_sees() {
        let (mut observed, relay) = (Observed::default(), PeerId::random());
        let (seen, popular) = ("/ip4/198.51.100.2/tcp/4001", "/ip4/203.0.113.30/tcp/4001");
        for number in 1..200 {
            let seen = format!("/ip4/203.0.113.{}/tcp/4001", (number % 40).min(30));
            observed.insert(ConnectionId::new_unchecked(number), claim(PeerId::random(), &seen));
        }
        for (own_relay, through) in [(false, relay), (true, PeerId::random())] {
            observed.insert(ConnectionId::new_unchecked(0), Claim { own_relay, ..claim(relay, seen) });
            let offers = observed.candidates(&circuit(through), &[]);
            assert_eq!(offers[..2], [seen, popular].map(parse));
            assert_eq!(offers.len(), MAX_CANDIDATES);
        }
    }
}
