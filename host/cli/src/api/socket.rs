//! Many watches over one WebSocket.

use std::time::Duration;

use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::http::HeaderMap;
use axum::response::Response;
use drp_api::{Problem, Request, Watches};
use serde_json::json;

use super::tokens::Grant;
use super::{Api, Shared};

const MAX_MESSAGE_BYTES: usize = 1 << 20;
/// How long the first message may take, and the last.
const PATIENCE: Duration = Duration::from_secs(10);

/// Why a connection ends.
enum End {
    Closed,
    Fatal(Problem),
}

impl From<Problem> for End {
    fn from(problem: Problem) -> Self {
        Self::Fatal(problem)
    }
}

pub async fn upgrade(
    State(api): Shared,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    let upgrade = upgrade.map_err(|error| Problem::malformed(error.body_text()))?;
    Ok(upgrade.max_message_size(MAX_MESSAGE_BYTES).max_frame_size(MAX_MESSAGE_BYTES).on_upgrade(
        async move |mut socket| {
            let Err(end) = converse(&api, &headers, &mut socket).await;
            let farewell = async {
                let mut code = close_code::AWAY;
                if let End::Fatal(error) = end {
                    send(&mut socket, json!({ "type": "fatal", "error": error }).to_string()).await.ok()?;
                    code = close_code::POLICY;
                }
                socket.send(Message::Close(Some(CloseFrame { code, reason: "".into() }))).await.ok()
            };
            let _ = tokio::time::timeout(PATIENCE, farewell).await;
        },
    ))
}

async fn send(socket: &mut WebSocket, message: String) -> Result<(), End> {
    socket.send(Message::text(message)).await.map_err(|_| End::Closed)
}

async fn receive(socket: &mut WebSocket) -> Result<Request, End> {
    let malformed = |error: &dyn std::fmt::Display| Problem::malformed(format!("a message is malformed: {error}"));
    loop {
        match socket.recv().await.ok_or(End::Closed)?.map_err(|error| malformed(&error))? {
            Message::Text(text) => return Ok(serde_json::from_str(&text).map_err(|error| malformed(&error))?),
            Message::Binary(_) => return Err(malformed(&"it is not text").into()),
            Message::Close(_) => return Err(End::Closed),
            Message::Ping(_) | Message::Pong(_) => {}
        }
    }
}

async fn converse(api: &Api, headers: &HeaderMap, socket: &mut WebSocket) -> Result<std::convert::Infallible, End> {
    let first = tokio::time::timeout(PATIENCE, receive(socket)).await.ok().transpose()?;
    let Some(Request::Hello { token }) = first else {
        return Err(Problem::new("unauthorized", "send `hello` with a token first").into());
    };
    let grant = api.tokens.check(token.trim())?;
    api.check_origin(headers, |origin| grant.allows_origin(origin))?;
    send(socket, json!({ "type": "ready" }).to_string()).await?;
    tokio::select! {
        // A stopping node ends its watches too, and that must not pass for the removal of their objects.
        biased;
        // The token is still good if it is the server that stops.
        () = grant.ended() => Err(api.tokens.check(token.trim()).map_or_else(End::Fatal, |_| End::Closed)),
        end = serve(api, &grant, socket) => end,
    }
}

async fn serve(api: &Api, grant: &Grant, socket: &mut WebSocket) -> Result<std::convert::Infallible, End> {
    let mut watches = Watches::new(api.node.local_peer().kernel.clone(), grant.scope.clone());
    loop {
        let message = tokio::select! {
            Some(message) = watches.next() => Some(message),
            request = receive(socket) => watches.take(request?)?,
        };
        if let Some(message) = message {
            send(socket, message).await?;
        }
    }
}
