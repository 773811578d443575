//! The host's own cells, which carry certified signals. They are part of the state, so they are undone, certified and
//! proved like any other cell.

use crate::codec::{Bytes, DecodeError, Wire};
use crate::state::{Cell, Stamp, State};
use crate::{BlueprintId, Certificate, CertificateError, Domain, Key, ObjectId, Proof};

/// Each signal that waits for a receipt, by target and number.
const OUTBOX: u8 = 0;
/// How far the signals to each target have been numbered.
const POSTED: u8 = 1;
/// How far the signals from each sender have been applied. Proving it is the receipt.
const INBOX: u8 = 2;
/// The last certificate used from each sender.
const WITNESS: u8 = 3;

/// A certified signal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Letter {
    /// The hash of the letter before it to the same target, so that two histories of a sender can never be mixed.
    pub previous: [u8; 32],
    /// The blueprint that posted it.
    pub blueprint: BlueprintId,
    pub function: String,
    pub args: String,
    /// Set when this returns the target's own signal, with the reason.
    pub refusal: Option<String>,
}
crate::wire!(struct Letter { previous, blueprint, function, args, refusal });

/// A count of letters and the hash of the last.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cursor {
    pub count: u64,
    pub hash: [u8; 32],
}
crate::wire!(struct Cursor { count, hash });

impl Cursor {
    pub fn after(self, letter: &Letter) -> Self {
        Self { count: self.count + 1, hash: Domain::Letter.hash(&letter.to_bytes()) }
    }
}

/// What a delivery proves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mail {
    /// The sender's signal with this number, counted from 0 for each target.
    Letter(u64, Letter),
    /// The sender has applied this many of the target's signals.
    Receipt(u64),
}

pub(crate) fn outbox_key(target: ObjectId, number: u64) -> Key {
    Key::system(&[&[OUTBOX], &target.0, &number.to_be_bytes()])
}

pub(crate) fn inbox_key(sender: ObjectId) -> Key {
    Key::system(&[&[INBOX], &sender.0])
}

fn read<T: Wire>(state: &State, key: &Key) -> Option<T> {
    match state.host_cell(key)? {
        Cell::Value { bytes, .. } => T::from_bytes(bytes).ok(),
        _ => None,
    }
}

fn write(state: &mut State, key: &Key, value: &impl Wire) {
    let bytes = Bytes::from(value.to_bytes());
    state.set(key, Cell::Value { bytes, writer: Stamp::default(), joined: false });
}

pub(crate) fn post(
    state: &mut State,
    target: ObjectId,
    blueprint: BlueprintId,
    function: &str,
    args: &str,
    refusal: Option<String>,
) {
    let key = Key::system(&[&[POSTED], &target.0]);
    let cursor: Cursor = read(state, &key).unwrap_or_default();
    let letter = Letter { previous: cursor.hash, blueprint, function: function.into(), args: args.into(), refusal };
    write(state, &outbox_key(target, cursor.count), &letter);
    write(state, &key, &cursor.after(&letter));
}

/// Whether a receipt ends with the letter in this cell of the outbox. None without a letter.
///
/// Each letter names the hash of the one before, so the last one stands for them all.
pub(crate) fn confirms(cell: Option<&Cell>, receipt: &Proof) -> Option<bool> {
    let value = |cell: &Cell| if let Cell::Value { bytes, .. } = cell { Some(bytes.clone()) } else { None };
    let cursor = Cursor::from_bytes(&value(&Cell::from_bytes(&receipt.cell).ok()?)?).ok()?;
    Some(Domain::Letter.hash(&value(cell?)?) == cursor.hash)
}

/// Whether a signal was ever posted to `target`.
pub(crate) fn has_posted(state: &State, target: ObjectId) -> bool {
    state.host_cell(&Key::system(&[&[POSTED], &target.0])).is_some()
}

pub(crate) fn inbox(state: &State, sender: ObjectId) -> Cursor {
    read(state, &inbox_key(sender)).unwrap_or_default()
}

pub(crate) fn set_inbox(state: &mut State, sender: ObjectId, cursor: Cursor) {
    write(state, &inbox_key(sender), &cursor);
}

pub(crate) fn witness(state: &State, sender: ObjectId) -> Option<Certificate> {
    read(state, &Key::system(&[&[WITNESS], &sender.0]))
}

pub(crate) fn set_witness(state: &mut State, certificate: &Certificate) {
    write(state, &Key::system(&[&[WITNESS], &certificate.statement.object.0]), certificate);
}

pub(crate) fn parse_outbox(key: &Key) -> Option<(ObjectId, u64)> {
    let (target, number) = key.as_bytes().strip_prefix(Key::system(&[&[OUTBOX]]).as_bytes())?.split_first_chunk()?;
    Some((ObjectId(*target), u64::from_be_bytes(number.try_into().ok()?)))
}

/// Every letter that waits for a receipt, by target and number.
pub(crate) fn outbox(state: &State) -> impl Iterator<Item = (ObjectId, u64, Letter)> {
    state.host_cells(&Key::system(&[&[OUTBOX]])).map_while(|(key, _)| {
        let (target, number) = parse_outbox(key)?;
        Some((target, number, read(state, key)?))
    })
}

impl Proof {
    /// What this proves to `target`. It does not verify the proof.
    pub fn mail(&self, target: ObjectId) -> Result<Mail, CertificateError> {
        let Cell::Value { bytes, .. } = Cell::from_bytes(&self.cell)? else {
            return Err(DecodeError::Malformed("the cell holds no signal").into());
        };
        match parse_outbox(&self.key) {
            Some((address, number)) if address == target => Ok(Mail::Letter(number, Letter::from_bytes(&bytes)?)),
            None if self.key == inbox_key(target) => Ok(Mail::Receipt(Cursor::from_bytes(&bytes)?.count)),
            _ => Err(CertificateError::Address),
        }
    }
}

/// Checks that `proof` is genuine mail for `target`.
pub(crate) fn verify(target: ObjectId, proof: &Proof) -> Result<Mail, CertificateError> {
    let mail = proof.mail(target)?;
    proof.verify().map(|_| mail)
}
