//! Accepting connections, within limits that hold before any token is seen.

use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

/// Further clients wait. A WebSocket leaves this count once it is open.
const MAX_CONNECTIONS: usize = 4096;
/// How long a connection may be idle, or take over a request's headers.
const IDLE: Duration = Duration::from_secs(120);
/// The pause after a failure to accept, such as a lack of file descriptors.
const BACK_OFF: Duration = Duration::from_millis(100);

/// Serves until `stop` changes, and then until the requests under way are answered.
pub async fn serve(listener: TcpListener, router: Router, mut stop: watch::Receiver<()>) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            _ = stop.changed() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => drop(connections.spawn(converse(stream, router.clone(), stop.clone()))),
                Err(_) => tokio::time::sleep(BACK_OFF).await,
            },
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

async fn converse(stream: TcpStream, router: Router, mut stop: watch::Receiver<()>) {
    // Without this, a small event can wait 40 ms behind the one before it.
    let _ = stream.set_nodelay(true);
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE);
    let connection = http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).with_upgrades();
    let mut connection = std::pin::pin!(connection);
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = stop.changed() => connection.as_mut().graceful_shutdown(),
    }
    // A client that hangs up or speaks no HTTP is its own problem.
    let _ = connection.await;
}
