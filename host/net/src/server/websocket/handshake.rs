//! Opening a WebSocket on a stream, and using its messages as a stream again.

use std::future::ready;
use std::io;
use std::net::IpAddr;
use std::pin::Pin;

use futures::{SinkExt, TryStreamExt};
use rw_stream_sink::RwStreamSink;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::server::{Callback, ErrorResponse, Request, Response};
use tokio_tungstenite::tungstenite::http::{StatusCode, Uri, header};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{WebSocketStream, accept_hdr_async_with_config, client_async_with_config};

use crate::NetError;

/// The bytes of one message. Noise sends at most 64 KiB at a time.
const MAX_MESSAGE_BYTES: usize = 1 << 20;
const BUFFER_BYTES: usize = 16 << 10;

pub(crate) trait Duplex: futures::AsyncRead + futures::AsyncWrite + Send {}
impl<T: futures::AsyncRead + futures::AsyncWrite + Send> Duplex for T {}

pub(crate) type Connection = Pin<Box<dyn Duplex>>;

/// The pages that may connect, besides those on this machine. Any page can reach a listener on loopback, so a browser's
/// word on who is asking is all that keeps other sites from it. A client that is no browser names no origin.
pub(super) struct Origins(Vec<String>);

impl Origins {
    pub fn new(origins: &[String]) -> Result<Self, NetError> {
        let normal = |origin: &String| {
            let origin = origin.trim().trim_end_matches('/').to_ascii_lowercase();
            let is_bare = |uri: Uri| uri.scheme().is_some() && uri.path_and_query().is_none_or(|rest| rest == "/");
            if origin != "*" && !origin.parse().is_ok_and(is_bare) {
                return Err(NetError::setup(format!("{origin:?} is no web origin, such as https://app.example or *")));
            }
            // A browser leaves the scheme's own port out.
            Ok(origin.strip_suffix(if origin.starts_with("https:") { ":443" } else { ":80" }).unwrap_or(&origin).into())
        };
        origins.iter().map(normal).collect::<Result<_, _>>().map(Self)
    }

    fn allow(&self, origin: &str) -> bool {
        let is_local = |host: &str| {
            host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        };
        self.0.iter().any(|allowed| allowed == "*" || allowed.eq_ignore_ascii_case(origin))
            || origin.parse().is_ok_and(|uri: Uri| uri.host().is_some_and(is_local))
    }
}

impl Callback for &Origins {
    fn on_request(self, request: &Request, response: Response) -> Result<Response, ErrorResponse> {
        let named = request.headers().get(header::ORIGIN).map(|origin| String::from_utf8_lossy(origin.as_bytes()));
        let Some(origin) = named.filter(|origin| !self.allow(origin)) else { return Ok(response) };
        tracing::debug!(origin = ?format!("{origin:.200}"), "refused a page whose origin is not in `websocket.origins`");
        let mut refusal = ErrorResponse::new(Some("this origin is not in the node's `websocket.origins`\n".into()));
        *refusal.status_mut() = StatusCode::FORBIDDEN;
        Err(refusal)
    }
}

fn limits() -> Option<WebSocketConfig> {
    let config = WebSocketConfig::default().read_buffer_size(BUFFER_BYTES).write_buffer_size(BUFFER_BYTES);
    // Each ping adds a pong, whether or not its sender reads them.
    let config = config.max_write_buffer_size(2 * MAX_MESSAGE_BYTES);
    Some(config.max_message_size(Some(MAX_MESSAGE_BYTES)).max_frame_size(Some(MAX_MESSAGE_BYTES)))
}

fn bytes_of<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(socket: WebSocketStream<S>) -> Connection {
    let binary = |message| ready(Ok(if let Message::Binary(bytes) = message { Some(Vec::from(bytes)) } else { None }));
    let socket = socket.sink_map_err(io::Error::other).map_err(io::Error::other).try_filter_map(binary);
    Box::pin(RwStreamSink::new(socket.with(|bytes: Vec<u8>| ready(io::Result::Ok(Message::binary(bytes))))))
}

pub(super) async fn accept<S>(stream: S, origins: &Origins) -> io::Result<Connection>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    accept_hdr_async_with_config(stream, origins, limits()).await.map(bytes_of).map_err(io::Error::other)
}

pub(super) async fn open<S>(stream: S, url: &str) -> io::Result<Connection>
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let opened = client_async_with_config(url, stream, limits()).await;
    opened.map(|(socket, _)| bytes_of(socket)).map_err(io::Error::other)
}
