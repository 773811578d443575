//! Exporting an object as a bundle, and importing one through the same checks as anything from a peer.

use std::collections::BTreeSet;

use drp_core::codec::{DecodeError, at_most};
use drp_core::compress::decompress;
use drp_core::limits::MAX_SNAPSHOT_BYTES;
use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::{Action as Does, BlueprintId, CHUNK_BYTES, Certificate, FinalityError, Invalid, Pack, Snapshot};

use super::{NodeView, Object};
use crate::bundle::compressed;
use crate::{Bundle, RecordError, Section};

/// Whom a bundle's pending vertices are counted against.
const SOURCE: drp_core::Source = 0;

/// Why a bundle is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ImportError {
    #[error(transparent)]
    Decode(#[from] DecodeError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Finality(#[from] FinalityError),
    #[error("the bundle holds vertices without their dependencies")]
    Incomplete,
    #[error("the bundle's certificates conflict with this node's")]
    Conflict,
}

/// What importing a bundle checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Imported {
    /// The vertices that were admitted, with their signatures verified.
    pub vertices: u64,
    /// The certificates whose state root was recomputed from vertices.
    pub replayed: u64,
    /// The certificates that were only verified, on the way to a snapshot.
    pub trusted: u64,
}

impl Object {
    /// The object's sections, and the blueprints that the caller should add. It has the full history where that is kept.
    pub fn export(&mut self, node: &dyn NodeView) -> Result<(Bundle, BTreeSet<BlueprintId>), RecordError> {
        self.store_vertices();
        let (mut sections, epoch) = (Vec::new(), self.replica.trust().epoch);
        let mut blueprints = BTreeSet::from([self.replica.genesis().blueprint, self.replica.program().id()]);
        let upgrade = |action: &Does| if let Does::Upgrade(blueprint) = action { Some(*blueprint) } else { None };
        if self.storage.history_from == 0 {
            for epoch in 0..epoch {
                let mut index = 0;
                while let Some((bytes, next)) = self.history_pack(epoch, index, node)? {
                    // Replaying an upgrade that failed needs its blueprint too.
                    let items = pack::decode(self.replica.id(), &bytes, MAX_PACK_BYTES).unwrap_or_default();
                    blueprints.extend(items.iter().filter_map(|item| upgrade(&item.vertex.action)));
                    sections.push(Section::Vertices(bytes));
                    index = next;
                }
                sections.push(Section::Certificate(Box::new(self.stored_certificate(epoch + 1, node)?)));
            }
        } else {
            let chunks = self.replica.snapshot().chunks().map(compressed).collect();
            let chain = self.replica.chain().last().map(|last| self.certificates(1, last, node)).transpose()?;
            sections.push(Section::Snapshot { chain: chain.unwrap_or_default(), chunks });
        }
        let packs = pack::divide(&self.replica.select(|_| true));
        sections.extend(packs.iter().map(|items| Section::Vertices(pack::encode(items).into())));
        blueprints.extend(self.replica.vertices().filter_map(|vertex| upgrade(&vertex.action)));
        let evidence = self.replica.evidence().filter(|evidence| evidence.is_provable());
        sections.extend(evidence.map(|evidence| Section::Evidence(Box::new(evidence.clone()))));
        Ok((Bundle::new(self.replica.genesis().clone(), sections), blueprints))
    }

    /// Applies a bundle of this object, calling `progress` with the number of sections done.
    ///
    /// An error can leave part of it applied. To change nothing on an error, try it on a fresh object first.
    pub fn import(
        &mut self,
        bundle: &Bundle,
        node: &dyn NodeView,
        progress: &mut dyn FnMut(usize),
    ) -> Result<Imported, ImportError> {
        self.now = node.now();
        let imported = self.import_sections(bundle, node, progress);
        self.replica.expire_pending(0, Some(SOURCE));
        imported
    }

    fn import_sections(
        &mut self,
        bundle: &Bundle,
        node: &dyn NodeView,
        progress: &mut dyn FnMut(usize),
    ) -> Result<Imported, ImportError> {
        let (mut imported, mut tips) = (Imported::default(), Vec::new());
        let admitted = self.replica.work().admitted;
        for (done, section) in bundle.sections.iter().enumerate() {
            match section {
                Section::Vertices(bytes) => {
                    let pack = Pack::open(self.replica.id(), bytes, MAX_PACK_BYTES)?;
                    tips.extend(pack.tips());
                    self.replica.receive(pack.unbounded(), SOURCE, self.now)?;
                    // A later snapshot may drop them as void.
                    tips.retain(|tip| !self.replica.has(tip));
                    self.replica.settle_arrivals().map_err(FinalityError::from)?;
                }
                Section::Certificate(certificate) if self.is_news(certificate)? => {
                    self.certify(certificate, node)?;
                    imported.replayed += 1;
                }
                Section::Certificate(_) => {}
                Section::Snapshot { chain, chunks } => self.import_snapshot(chain, chunks, &mut imported, node)?,
                Section::Evidence(evidence) => {
                    evidence.verify(self.replica.id())?;
                    self.on_evidence(None, (**evidence).clone());
                }
            }
            progress(done + 1);
        }
        self.replica.settle().map_err(FinalityError::from)?;
        if !tips.iter().all(|tip| self.replica.has_seen(tip)) {
            return Err(ImportError::Incomplete);
        }

        self.output.durable = true;
        self.greet_some(node);
        Ok(Imported { vertices: self.replica.work().admitted - admitted, ..imported })
    }

    fn is_news(&mut self, certificate: &Certificate) -> Result<bool, ImportError> {
        if self.conflicts(certificate) {
            return Err(ImportError::Conflict);
        }
        Ok(certificate.statement.epoch > self.replica.trust().epoch)
    }

    fn import_snapshot(
        &mut self,
        chain: &[Certificate],
        chunks: &[drp_core::codec::Bytes],
        imported: &mut Imported,
        node: &dyn NodeView,
    ) -> Result<(), ImportError> {
        drp_core::Trust::new(self.replica.genesis()).follow(chain).map_err(FinalityError::from)?;
        for certificate in chain {
            if self.is_news(certificate)? {
                match self.certify(certificate, node) {
                    Ok(()) => imported.replayed += 1,
                    Err(FinalityError::Behind) => imported.trusted += 1,
                    Err(error) => return Err(error.into()),
                }
            }
        }
        if self.storage.disputed {
            return Err(FinalityError::Mismatch(self.replica.trust().epoch + 1).into());
        }
        at_most(chunks.len(), MAX_SNAPSHOT_BYTES / CHUNK_BYTES, "the number of chunks in a snapshot")?;
        let mut bytes = Vec::new();
        for chunk in chunks {
            bytes.extend_from_slice(&decompress(chunk, CHUNK_BYTES)?);
        }
        Ok(self.install(chain, Snapshot::new(bytes.into())?, node)?)
    }
}
