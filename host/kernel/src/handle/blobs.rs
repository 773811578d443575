//! Putting blobs into an object, and reading them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use drp_core::BlobId;
use drp_protocol::{BlobMessage, MAX_BLOB_BYTES, Outline, PIECE_BYTES};

use super::Handle;
use crate::Error;
use crate::blobs::{Answer, Arrival, Place};
use crate::progress::Running;
use crate::view::{BlobSummary, TaskKind};

/// The pieces that are asked for ahead of the one being read.
const AHEAD: u32 = 8;

fn check_size(size: u64) -> Result<(), Error> {
    if size <= MAX_BLOB_BYTES { Ok(()) } else { Err(Error::TooLarge("a blob may have 4 GiB".into())) }
}

/// The pieces of an upload that are in the store. They are deleted unless it is finished.
struct Uploaded {
    object: Handle,
    place: Place,
    outline: Outline,
    is_kept: bool,
}

impl Drop for Uploaded {
    fn drop(&mut self) {
        let (blobs, place, size) = (self.object.kernel.0.blobs.clone(), self.place, self.outline.size);
        if !self.is_kept && size > 0 {
            self.object.kernel.0.system.spawn(Box::new(move || blobs.store.abandon(place, size)));
        }
    }
}

/// A blob that is being put. Dropping it unfinished leaves nothing behind.
pub struct BlobWriter {
    /// None while a worker has it, and for good after an error.
    uploaded: Option<Uploaded>,
    /// At most a piece. It is stored once more follows, so the last one is always at hand.
    pending: Vec<u8>,
    expected: Option<u64>,
    task: Running,
}

impl BlobWriter {
    /// Stores the pending piece, and then does `more`.
    async fn store<T: Send + 'static>(
        &mut self,
        more: impl FnOnce(Uploaded, &[u8]) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let broken = || Error::Conflict("an earlier write to this blob failed or was cancelled; put it anew".into());
        let (mut uploaded, piece) = (self.uploaded.take().ok_or_else(broken)?, std::mem::take(&mut self.pending));
        check_size(uploaded.outline.size + piece.len() as u64)?;
        self.task.set(uploaded.outline.size, self.expected);
        let kernel = uploaded.object.kernel.clone();
        let store = kernel.blocking(move |parts| {
            if !piece.is_empty() {
                parts.blobs.store.upload(uploaded.place, uploaded.outline.count() as u32, &piece)?;
                uploaded.outline.push(&piece);
            }
            more(uploaded, &piece)
        });
        store.await
    }

    /// Adds bytes to its end.
    pub async fn write(&mut self, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            if self.pending.len() == PIECE_BYTES {
                self.uploaded = Some(self.store(|uploaded, _| Ok(uploaded)).await?);
            }
            let (fitting, rest) = bytes.split_at(bytes.len().min(PIECE_BYTES - self.pending.len()));
            self.pending.extend_from_slice(fitting);
            bytes = rest;
        }
        Ok(())
    }

    /// Makes the blob durable, and returns its name. Write that into the object's state, or it will be collected.
    pub async fn finish(mut self) -> Result<BlobId, Error> {
        self.store(|mut uploaded, last| {
            let (parts, blob) = (uploaded.object.kernel.0.clone(), uploaded.outline.id(last));
            let held = (uploaded.object.id(), blob, &uploaded.outline);
            parts.blobs.store.keep(held, (uploaded.place, Arrival::Uploaded), parts.system.wall())?;
            uploaded.is_kept = true;
            parts.system.wake_at(0);
            Ok(blob)
        })
        .await
    }
}

/// A blob that is being read. What this node lacks of it is fetched from the object's peers, checked and kept.
pub struct BlobReader {
    object: Handle,
    blob: BlobId,
    outline: Arc<Outline>,
    /// What is still to be read, and the size of the range that was chosen.
    left: Range<u64>,
    total: u64,
    /// From the piece at the start of that on, each that has been looked for.
    ahead: VecDeque<Result<Vec<u8>, Answer>>,
    task: Running,
}

impl BlobReader {
    /// The bytes of the whole blob.
    pub fn size(&self) -> u64 {
        self.outline.size
    }

    /// Reads this part from now on, as far as the blob has it. At first the range is all of it.
    pub fn select(&mut self, range: Range<u64>) {
        self.left = range.start..range.end.min(self.size());
        self.total = self.left.end.saturating_sub(self.left.start);
        self.ahead.clear();
    }

    async fn look_ahead(&mut self) -> Result<(), Error> {
        let first = (self.left.start / PIECE_BYTES as u64) as u32;
        let wanted =
            first + self.ahead.len() as u32..(first + AHEAD).min(self.left.end.div_ceil(PIECE_BYTES as u64) as u32);
        let (object, blob, outline) = (self.object.id(), self.blob, self.outline.clone());
        let look = self.object.kernel.blocking(move |parts| {
            let look = |index| {
                let stored = parts.blobs.store.piece((object, blob), index)?;
                Ok(stored.ok_or_else(|| parts.blobs.transfers.fetch(object, blob, Some((&outline, index)))))
            };
            wanted.map(look).collect::<Result<Vec<_>, Error>>()
        });
        self.ahead.extend(look.await?);
        Ok(())
    }

    /// The next bytes, 256 KiB at most, or none at the end. After an error or a cancelled call it can be called again.
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>, Error> {
        if self.left.is_empty() {
            return Ok(None);
        }
        self.look_ahead().await?;
        let (index, blob) = (self.left.start / PIECE_BYTES as u64, self.blob);
        let mut ahead = std::mem::take(&mut self.ahead);
        let mut piece = match ahead.pop_front().ok_or_else(Error::cut_short)? {
            Ok(stored) => stored,
            Err(answer) => {
                let BlobMessage::Piece(piece) = answer.await.map_err(|_| Error::stopping())?? else {
                    return Err(Error::cut_short());
                };
                let kept = piece.clone();
                self.object
                    .kernel
                    .blocking(move |parts| parts.blobs.store.add_piece(blob, index as u32, &kept))
                    .await?;
                piece.to_vec()
            }
        };
        let start = index * PIECE_BYTES as u64;
        piece.truncate((self.left.end - start).min(PIECE_BYTES as u64) as usize);
        piece.drain(..(self.left.start - start) as usize);
        (self.ahead, self.left.start) = (ahead, self.left.start + piece.len() as u64);
        self.task.set(self.total - (self.left.end - self.left.start), Some(self.total));
        Ok(Some(piece))
    }
}

impl Handle {
    /// Starts to put a blob of up to 4 GiB. With the `expected` size, one that cannot fit is refused at once.
    pub fn put_blob(&self, expected: Option<u64>) -> Result<BlobWriter, Error> {
        let parts = &self.kernel.0;
        expected.map_or(Ok(()), |size| check_size(size).and_then(|()| parts.blobs.store.check_room(size)))?;
        let uploaded = Uploaded {
            object: self.clone(),
            place: parts.system.bytes()?,
            outline: Outline::default(),
            is_kept: false,
        };
        let task = parts.progress.begin(TaskKind::Blob, self.id(), expected);
        Ok(BlobWriter { uploaded: Some(uploaded), pending: Vec::new(), expected, task })
    }

    /// Opens a blob. If the object does not hold it on this node, its size and hashes are fetched from the object's peers.
    pub async fn blob(&self, blob: BlobId) -> Result<BlobReader, Error> {
        let (parts, object) = (&self.kernel.0, self.id());
        let task = parts.progress.begin(TaskKind::Blob, blob, None);
        let outline = match self.kernel.blocking(move |parts| parts.blobs.store.outline((object, blob))).await? {
            Some(outline) => outline,
            None => {
                let answer = parts.blobs.transfers.fetch(object, blob, None).await.map_err(|_| Error::stopping())??;
                let BlobMessage::Outline(outline, last) = answer else { return Err(Error::cut_short()) };
                let keep = self.kernel.blocking(move |parts| {
                    let arrival = (parts.system.bytes()?, Arrival::Fetched { last: &last });
                    parts.blobs.store.keep((object, blob, &outline), arrival, parts.system.wall())?;
                    parts.system.wake_at(0);
                    Ok(outline)
                });
                keep.await?
            }
        };
        let (total, ahead) = (outline.size, VecDeque::new());
        Ok(BlobReader { object: self.clone(), blob, outline: Arc::new(outline), left: 0..total, total, ahead, task })
    }

    /// The blobs that the object holds on this node, whole or in part.
    pub fn blobs(&self) -> Vec<BlobSummary> {
        self.kernel.0.blobs.store.list(self.id())
    }
}
