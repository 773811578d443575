//! Several replicas of one object in memory, with the links and the clock in the caller's hands.

use std::sync::Arc;

use drp_core::abi::Kind;
use drp_core::limits::Limits;
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::program::Program;
use drp_core::{
    AccessMode, Author, Call, Certificate, Domain, Error, FinalityError, Genesis, Identity, Invalid, Lookup, Pack,
    Replica, Signatures, Signed, Statement, ballot_digest,
};
use serde_json::Value;

/// How a [`Lab`] starts. Replica 0 is the creator.
#[derive(Clone, Debug)]
pub struct LabOptions {
    pub replicas: usize,
    pub access: AccessMode,
    /// The replicas that are keepers.
    pub keepers: Vec<usize>,
    pub format: drp_core::Format,
    pub limits: Limits,
    /// Varies the object's id, and with it every hash. Replica `n` has the same key in every lab.
    pub seed: u64,
}

impl Default for LabOptions {
    fn default() -> Self {
        Self {
            replicas: 2,
            access: AccessMode::Open,
            keepers: Vec::new(),
            format: drp_core::Format::default(),
            limits: Limits::default(),
            seed: 0,
        }
    }
}

/// Why a step in a [`Lab`] failed.
#[derive(Debug, thiserror::Error)]
pub enum LabError {
    #[error(transparent)]
    Replica(#[from] Error),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Finality(#[from] FinalityError),
}

/// Replicas that exchange vertices only when told to, through the same encoding and admission as real nodes.
pub struct Lab {
    pub replicas: Vec<Replica>,
    /// The time that the last write claimed. Each write claims one millisecond more.
    pub now: u64,
}

impl Lab {
    /// The key of replica `index`. It is no secret.
    pub fn identity(index: usize) -> Identity {
        Identity::from_secret(Domain::Digest.hash(&(index as u64).to_le_bytes()))
    }

    pub fn author(index: usize) -> Author {
        Self::identity(index).author()
    }

    /// A genesis whose creator is replica 0. `args` are those of `create`.
    pub fn genesis(program: &dyn Program, args: &[Value], options: &LabOptions) -> Result<Genesis, Error> {
        let mut keepers: Vec<_> = options.keepers.iter().copied().map(Self::author).collect();
        keepers.sort_unstable();
        Ok(Genesis {
            format: options.format,
            blueprint: program.id(),
            creator: Self::author(0),
            nonce: u128::from(options.seed).to_le_bytes(),
            time: 1_000_000,
            args: Genesis::encode_args(program.abi(), args)?,
            access: options.access,
            keepers,
            limits: options.limits,
            forked_from: None,
        })
    }

    pub fn new(program: Arc<dyn Program>, args: &[Value], options: &LabOptions) -> Result<Self, Error> {
        let genesis = Self::genesis(&*program, args, options)?;
        let replica = |index| Replica::new(genesis.clone(), Self::identity(index), program.clone());
        Ok(Self { replicas: (0..options.replicas).map(replica).collect::<Result<_, _>>()?, now: genesis.time })
    }

    /// Advances the clock and returns it.
    pub fn tick(&mut self) -> u64 {
        self.now += 1;
        self.now
    }

    /// Runs one update and returns its value.
    pub fn call(&mut self, replica: usize, function: &str, args: &[Value]) -> Result<Value, Error> {
        let now = self.tick();
        let replica = &mut self.replicas[replica];
        let call = Call::new(function, replica.function(Kind::Update, function)?.args_from_json(args)?);
        let value = replica.call(vec![call], now)?.results.pop().unwrap_or_default();
        Ok(replica.function(Kind::Update, function)?.output_to_json(&value)?)
    }

    pub fn query(&mut self, replica: usize, function: &str, args: &[Value]) -> Result<Value, Error> {
        self.replicas[replica].query_json(function, args)
    }

    /// Gives a replica some vertices, dependencies first, as packs on the wire.
    pub fn deliver(&mut self, to: usize, vertices: &[Signed]) -> Result<(), LabError> {
        let replica = &mut self.replicas[to];
        for items in pack::divide(vertices) {
            replica.receive(Pack::open(replica.id(), &pack::encode(&items), MAX_PACK_BYTES)?, 0, self.now)?;
        }
        Ok(replica.settle().map_err(Error::from)?)
    }

    /// Hands over all that `from` holds and `to` lacks.
    pub fn send(&mut self, from: usize, to: usize) -> Result<(), LabError> {
        let Ok([sender, receiver]) = self.replicas.get_disjoint_mut([from, to]) else { return Ok(()) };
        let missing = sender.select(|vertex| !receiver.has(vertex));
        self.deliver(to, &missing)
    }

    /// Lets every replica hear from every other.
    pub fn exchange(&mut self) -> Result<(), LabError> {
        let count = self.replicas.len();
        (0..count * count).try_for_each(|pair| self.send(pair / count, pair % count))?;
        // A vertex that one replica left out may be wanted after what it heard later.
        (0..count * count).try_for_each(|pair| self.send(pair / count, pair % count))
    }

    /// Signs a statement as the given replicas.
    pub fn sign(statement: Statement, signers: impl IntoIterator<Item = usize>) -> Certificate {
        let digest = ballot_digest(statement.hash(), 0);
        let sign = |key: Identity| (key.author(), key.sign(Domain::Commit, &digest));
        let mut signatures: Vec<_> = signers.into_iter().map(Self::identity).map(sign).collect();
        signatures.sort_unstable();
        Certificate { statement, round: 0, signatures: Signatures::Ed25519(signatures) }
    }

    /// Has every keeper certify all that `replica` holds, without a round, and applies that to `replica` alone.
    pub fn snapshot(&mut self, replica: usize) -> Result<Certificate, LabError> {
        let count = self.replicas.len();
        let replica = &mut self.replicas[replica];
        let (cut, keepers) = (replica.cut(), replica.trust().keepers.clone());
        let statement = replica.preview(&cut, &|_| Lookup::Missing)?;
        let certificate = Self::sign(statement, (0..count).filter(|index| keepers.contains(&Self::author(*index))));
        replica.certify(&certificate, &|_| Lookup::Missing)?;
        Ok(certificate)
    }

    /// Whether all replicas have the same state hash.
    pub fn agrees(&mut self) -> Result<bool, Error> {
        let hashes: Vec<_> = self.replicas.iter_mut().map(Replica::state_hash).collect::<Result<_, _>>()?;
        Ok(hashes.windows(2).all(|pair| pair[0] == pair[1]))
    }
}
