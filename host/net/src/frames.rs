//! The stream of frames: an eight-byte link number, then messages, each behind its length in four bytes.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use drp_protocol::Peer;
use futures::io::{BufReader, BufWriter};
use futures::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use n0_future::time::{sleep, timeout};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::budget::{Budget, Permit, Pool, Rate, cost};
use crate::{Event, MAX_FRAME_BYTES, Sink};

/// A frame that has begun may pause this long, and must keep up `MIN_BYTES_PER_SECOND` beyond that.
const STALL: Duration = Duration::from_secs(20);
const MIN_BYTES_PER_SECOND: usize = 32 << 10;
const BUFFER: usize = 16 << 10;

pub(crate) type Queued = (Vec<u8>, Permit);

/// Why a stream ended.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum End {
    /// Closed, cut off or stalled, as can happen to any honest peer.
    Broken,
    Oversized,
    /// The peer began a new link while this node still held the old one.
    Restarted,
}

impl From<io::Error> for End {
    fn from(_: io::Error) -> Self {
        Self::Broken
    }
}

impl From<n0_future::time::Elapsed> for End {
    fn from(_: n0_future::time::Elapsed) -> Self {
        Self::Broken
    }
}

/// The receiving side of a link, shared by the readers of its connections.
pub(crate) struct Inbox {
    pub peer: Peer,
    pub budget: Budget,
    /// Set by every frame, and cleared by the search for idle links.
    pub used: AtomicBool,
    rate: Mutex<Rate>,
    remote_link: Mutex<Option<u64>>,
    /// Taken away when the link ends, so that no message follows `Disconnected`.
    sink: Mutex<Option<Sink>>,
}

impl Inbox {
    pub fn new(peer: Peer, budget: Budget, bytes_per_second: f64, sink: Sink) -> Self {
        let rate = Mutex::new(Rate::new(bytes_per_second, bytes_per_second));
        Self { peer, budget, used: true.into(), rate, remote_link: Mutex::new(None), sink: Mutex::new(Some(sink)) }
    }

    pub fn close(&self) {
        *self.sink.lock() = None;
    }

    pub async fn read(self: Arc<Self>, stream: impl AsyncRead + Unpin) -> Result<(), End> {
        let mut stream = BufReader::with_capacity(BUFFER, stream);
        let link = u64::from_be_bytes(read_array(&mut stream).await?);
        if *self.remote_link.lock().get_or_insert(link) != link {
            return Err(End::Restarted);
        }
        while !stream.fill_buf().await?.is_empty() {
            let len = u32::from_be_bytes(read_array(&mut stream).await?) as usize;
            if len > MAX_FRAME_BYTES {
                return Err(End::Oversized);
            }
            let debt = self.rate.lock().borrow(cost(len));
            if !debt.is_zero() {
                sleep(debt).await;
            }
            let permit = self.budget.take(len).await;
            let allowed = STALL + Duration::from_secs((len / MIN_BYTES_PER_SECOND) as u64);
            let bytes = timeout(allowed, read_body(&mut stream, len)).await??;
            self.used.store(true, Relaxed);
            if let Some(sink) = &*self.sink.lock() {
                sink(Event::Message { peer: self.peer, bytes, permit });
            }
        }
        Ok(())
    }
}

/// For fuzzing: the messages that a link delivers from `stream`, and whether the stream ends cleanly.
pub async fn read_frames(peer: Peer, stream: &[u8]) -> (Vec<Vec<u8>>, bool) {
    let (sender, messages) = std::sync::mpsc::channel();
    let sink = Arc::new(move |event| {
        if let Event::Message { bytes, .. } = event {
            _ = sender.send(bytes);
        }
    });
    let end = Arc::new(Inbox::new(peer, Pool::new().share(peer), f64::from(u32::MAX), sink)).read(stream).await;
    (messages.try_iter().collect(), end.is_ok())
}

async fn read_array<const N: usize>(stream: &mut (impl AsyncRead + Unpin)) -> Result<[u8; N], End> {
    let mut bytes = [0; N];
    timeout(STALL, stream.read_exact(&mut bytes)).await??;
    Ok(bytes)
}

/// Memory grows with the bytes that arrive, not with the length that was claimed.
async fn read_body(stream: &mut (impl AsyncRead + Unpin), len: usize) -> Result<Vec<u8>, End> {
    let (mut bytes, mut filled) = (Vec::new(), 0);
    while filled < len {
        if filled == bytes.len() {
            let more = filled.max(BUFFER).min(len - filled);
            bytes.reserve_exact(more);
            bytes.append(&mut vec![0; more]);
        }
        match timeout(STALL, stream.read(&mut bytes[filled..])).await?? {
            0 => return Err(End::Broken),
            read => filled += read,
        }
    }
    Ok(bytes)
}

/// The sending side of a link. One connection's writer holds it at a time, which keeps the frames in order.
pub(crate) type Queue = Arc<tokio::sync::Mutex<mpsc::UnboundedReceiver<Queued>>>;

pub(crate) async fn write(stream: impl AsyncWrite + Unpin, link: u64, queue: Queue) -> Result<(), End> {
    let mut stream = BufWriter::with_capacity(BUFFER, stream);
    stream.write_all(&link.to_be_bytes()).await?;
    stream.flush().await?;
    let mut queue = queue.lock().await;
    while let Some((bytes, _permit)) = queue.recv().await {
        // A peer may apply back-pressure for long, but one that never reads must not hold the total budget for ever.
        let allowed = 6 * STALL + Duration::from_secs((bytes.len() / MIN_BYTES_PER_SECOND) as u64);
        let frame = async {
            stream.write_all(&(bytes.len() as u32).to_be_bytes()).await?;
            stream.write_all(&bytes).await?;
            if queue.is_empty() { stream.flush().await } else { Ok(()) }
        };
        timeout(allowed, frame).await??;
    }
    Ok(())
}
