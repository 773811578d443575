//! What an object starts from.

use crate::abi::{Abi, Kind};
use crate::codec::{Bytes, DecodeError, Reader, Wire, at_most, ensure};
use crate::limits::{Limits, MAX_CREATE_BYTES, MAX_KEEPERS};
use crate::{Author, BlueprintId, CertificateHash, Domain, Format, ObjectId, Terms};

/// Who may write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AccessMode {
    /// The owner, admins and writers.
    #[default]
    Members,
    /// Anyone.
    Open,
}
crate::wire!(enum AccessMode { 0 => Members, 1 => Open });

/// An object's terms. Its hash is the object's id, so the id alone authenticates everything that a joiner fetches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Genesis {
    pub format: Format,
    pub blueprint: BlueprintId,
    /// The first owner.
    pub creator: Author,
    pub nonce: [u8; 16],
    /// What `create` sees as the time.
    pub time: u64,
    /// The arguments of `create`, in canonical form.
    pub args: Bytes,
    pub access: AccessMode,
    /// In ascending order. With none, nothing ever becomes final.
    pub keepers: Vec<Author>,
    pub limits: Limits,
    /// The object whose state it starts with, on its creator's word. Then `create` does not run, and the first
    /// certificate brings that state. Not in format 1.
    pub forked_from: Option<Parent>,
}

/// The object that a fork was made of, with its last certificate then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parent {
    pub object: ObjectId,
    pub epoch: u64,
    pub certificate: CertificateHash,
}
crate::wire!(struct Parent { object, epoch, certificate });

impl Genesis {
    pub fn id(&self) -> ObjectId {
        ObjectId(Domain::Genesis.hash(&self.to_bytes()))
    }

    pub fn terms(&self) -> Terms {
        Terms { format: self.format, limits: self.limits }
    }

    /// The canonical form of JSON arguments for a blueprint's `create`.
    pub fn encode_args(abi: &Abi, args: &[serde_json::Value]) -> Result<Bytes, crate::Error> {
        match abi.function(Kind::Create, "create") {
            Some(create) => Ok(create.args_from_json(args)?.into()),
            None if args.is_empty() => Ok(Bytes::default()),
            None => Err(DecodeError::Malformed("the blueprint has no `create` to take arguments").into()),
        }
    }

    pub fn check(&self) -> Result<(), DecodeError> {
        at_most(self.args.len(), MAX_CREATE_BYTES, "the size of the arguments of `create`")?;
        check_keepers(&self.keepers)?;
        let can_fork = self.format != Format::One && self.keepers == [self.creator] && self.args.is_empty();
        ensure(
            can_fork || self.forked_from.is_none(),
            "a fork is in format 2, and starts on its creator's word alone",
        )?;
        self.limits.check()
    }
}

pub(crate) fn check_keepers(keepers: &[Author]) -> Result<(), DecodeError> {
    at_most(keepers.len(), MAX_KEEPERS, "the number of keepers")?;
    ensure(keepers.is_sorted_by(|a, b| a < b), "the keepers are repeated or out of order")
}

impl Wire for Genesis {
    fn write(&self, out: &mut Vec<u8>) {
        self.format.write(out);
        self.blueprint.write(out);
        self.creator.write(out);
        self.nonce.write(out);
        self.time.write(out);
        self.args.write(out);
        self.access.write(out);
        self.keepers.write(out);
        self.limits.write(out);
        if self.format != Format::One {
            self.forked_from.write(out);
        }
    }

    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        let format = from.get()?;
        let genesis = Self {
            format,
            blueprint: from.get()?,
            creator: from.get()?,
            nonce: from.get()?,
            time: from.get()?,
            args: from.get()?,
            access: from.get()?,
            keepers: from.get()?,
            limits: from.get()?,
            forked_from: if format == Format::One { None } else { from.get()? },
        };
        genesis.check().map(|()| genesis)
    }
}
