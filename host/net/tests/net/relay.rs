//! Who gets and keeps a reservation at a relay.

use std::time::{Duration, Instant};

use drp_net::{NetConfig, Periods, RelayLimits};
use futures::AsyncReadExt;
use libp2p::relay::HOP_PROTOCOL_NAME;
use libp2p::{Stream, quic};
use tokio::time::sleep;

use crate::peers::{Node, QUIC, TCP, listening, soon};
use crate::raw::{Raw, delimited};

fn one_place(transport: &str) -> NetConfig {
    let relay_limits = RelayLimits { reservations: 1, ..RelayLimits::default() };
    NetConfig { relay_server: true, relay_limits, ..listening(transport) }
}

/// Asks for a reservation. A renewal is the same request again.
async fn ask(client: &mut Raw) -> Stream {
    client.send(HOP_PROTOCOL_NAME, &delimited(&[8, 0])).await
}

async fn reserves(client: &mut Raw) -> bool {
    let mut answer = Vec::new();
    soon("the relay answers", ask(client).await.read_to_end(&mut answer)).await.unwrap();
    // The status is the last field: OK, or RESOURCE_LIMIT_EXCEEDED.
    match answer[..] {
        [.., 0x28, 100] => true,
        [.., 0x28, 0xc9, 1] => false,
        _ => panic!("the relay answered {answer:?}"),
    }
}

#[tokio::test]
async fn a_full_relay_renews_its_reservations_and_refuses_new_ones() {
    let relay = Node::start(one_place(TCP)).await;
    let (mut holder, mut rival) = (Raw::connect(relay.address()).await, Raw::connect(relay.address()).await);
    assert!(reserves(&mut holder).await);
    for _ in 0..2 {
        // More than the burst that is allowed to one IP address, which the two share.
        for _ in 0..200 {
            assert!(!reserves(&mut rival).await);
        }
        assert!(reserves(&mut holder).await);
    }
}

#[tokio::test]
async fn a_reservation_that_runs_out_frees_its_place_even_in_the_middle_of_a_renewal() {
    let reservation = Duration::from_secs(3);
    let mut relay = Node::timed(one_place(QUIC), Periods { reservation, ..Periods::default() }).await;
    // The relay cannot finish an answer to this peer until the peer reads it.
    let narrow = |mut config: quic::Config| {
        config.max_stream_data = 16;
        config
    };
    let (mut late, mut rival) = (Raw::connect_with(relay.address(), narrow).await, Raw::connect(relay.address()).await);
    let began = Instant::now();
    assert!(reserves(&mut late).await);
    // Its length shows that this is a grant, and not a refusal.
    let (mut renewal, mut len) = (ask(&mut late).await, [0]);
    soon("the answer begins", renewal.read_exact(&mut len)).await.unwrap();
    assert!(len[0] > 48);
    let waiting = async {
        while !reserves(&mut rival).await {
            sleep(Duration::from_millis(100)).await;
        }
    };
    soon("the place is free", waiting).await;
    assert!(began.elapsed() >= reservation);

    // The relay may hang up before the last byte has arrived.
    let _ = soon("the answer ends", renewal.read_to_end(&mut Vec::new())).await;
    relay.disconnected(late.peer).await;
    assert!(reserves(&mut rival).await);
}
