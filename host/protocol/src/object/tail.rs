//! The logs of the epochs just compacted, kept in memory so that a peer that lags a little can recompute them.

use std::collections::{BTreeMap, VecDeque};

use drp_core::codec::Bytes;

use crate::Record;

/// How long an epoch is kept.
const KEEP_MS: u64 = 60_000;
/// What a record takes in memory besides its bytes.
const OVERHEAD: usize = 96;

/// How much to keep.
#[derive(Clone, Copy)]
pub(super) struct Room {
    pub bytes: usize,
    /// Whether old epochs go although they fit.
    pub expires: bool,
}

#[derive(Default)]
pub(super) struct Tail {
    records: BTreeMap<Record, Bytes>,
    /// Consecutive epochs up to the last final one, each with the time at which it goes.
    epochs: VecDeque<(u64, u64)>,
    bytes: usize,
}

impl Tail {
    pub fn first_epoch(&self) -> Option<u64> {
        self.epochs.front().map(|(epoch, _)| *epoch)
    }

    pub fn get(&self, record: Record) -> Option<Bytes> {
        self.records.get(&record).cloned()
    }

    /// Adds an epoch's log, and the certificate that ended it. If a record is missing or they do not fit, nothing is kept.
    pub fn push(
        &mut self,
        epoch: u64,
        log: impl Iterator<Item = Option<Bytes>>,
        certificate: Bytes,
        room: Room,
        now: u64,
    ) {
        self.epochs.push_back((epoch, now + KEEP_MS));
        let log = (0..).map(|index| Record::Log(epoch, index)).zip(log);
        for (record, bytes) in log.chain([(Record::Certificate(epoch + 1), Some(certificate))]) {
            let Some(bytes) = bytes else { return *self = Self::default() };
            self.bytes += bytes.len() + OVERHEAD;
            self.records.insert(record, bytes);
            self.trim(room, now);
            if self.epochs.is_empty() {
                return;
            }
        }
    }

    pub fn trim(&mut self, room: Room, now: u64) {
        while let Some((epoch, _)) =
            self.epochs.pop_front_if(|(_, until)| (room.expires && *until <= now) || self.bytes > room.bytes)
        {
            let log = (0..).map_while(|index| self.records.remove(&Record::Log(epoch, index)));
            self.bytes -= log.map(|bytes| bytes.len() + OVERHEAD).sum::<usize>();
            self.bytes -= self.records.remove(&Record::Certificate(epoch + 1)).map_or(0, |it| it.len() + OVERHEAD);
        }
    }
}

#[test]
fn it_holds_whole_epochs_within_its_size_and_age() {
    let (mut tail, room) = (Tail::default(), Room { bytes: 8 << 20, expires: true });
    let push = |tail: &mut Tail, epoch, mebibytes| {
        let log = std::iter::repeat_n(Some(vec![0; 1 << 20].into()), mebibytes);
        tail.push(epoch, log, vec![0].into(), room, epoch);
        tail.first_epoch()
    };
    assert_eq!([0, 1, 2].map(|epoch| push(&mut tail, epoch, 3)), [Some(0), Some(0), Some(1)]);
    tail.trim(Room { expires: false, ..room }, KEEP_MS + 1);
    assert_eq!(tail.first_epoch(), Some(1));
    tail.trim(room, KEEP_MS + 1);
    assert_eq!((tail.first_epoch(), tail.records.len()), (Some(2), 4));
    assert_eq!((push(&mut tail, 3, 9), tail.records.len(), tail.bytes), (None, 0, 0));
}
