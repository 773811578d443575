//! Importing a bundle, through the same checks as anything from a peer.

use std::collections::BTreeSet;

use drp_core::codec::{Bytes, DecodeError, at_most, ensure};
use drp_core::compress::decompress;
use drp_core::limits::MAX_SNAPSHOT_BYTES;
use drp_core::pack::MAX_PACK_BYTES;
use drp_core::pages::{Head, Walk};
use drp_core::{CHUNK_BYTES, Certificate, FinalityError, Invalid, Pack, PageHash, Snapshot, Whole};

use super::{NodeView, Object};
use crate::{Record, Section, Write};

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
    #[error("the bundle cannot be read: {0}")]
    Read(String),
}

const MISSING_PAGES: &str = "pages of the snapshot are missing";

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

/// A snapshot whose pages are being read, with its certificates.
type Arriving = (Vec<Certificate>, PageHash, Walk);

impl Object {
    /// Applies the sections of a bundle of this object. The caller makes its blueprints available.
    ///
    /// An error can leave part of it applied. To change nothing on an error, try it on a fresh object first.
    pub fn import(
        &mut self,
        sections: impl Iterator<Item = Result<Section, ImportError>>,
        node: &dyn NodeView,
    ) -> Result<Imported, ImportError> {
        self.now = node.now();
        let imported = self.import_sections(sections, node);
        self.replica.expire_pending(0, Some(SOURCE));
        imported
    }

    fn import_sections(
        &mut self,
        sections: impl Iterator<Item = Result<Section, ImportError>>,
        node: &dyn NodeView,
    ) -> Result<Imported, ImportError> {
        let (mut imported, mut tips, mut snapshots) = (Imported::default(), Vec::new(), 0);
        let (admitted, mut arriving) = (self.replica.work().admitted, None);
        for section in sections {
            let section = section?;
            snapshots += usize::from(matches!(section, Section::Snapshot { .. } | Section::Head(_)));
            at_most(snapshots, 1, "the number of snapshots in a bundle")?;
            ensure(arriving.is_none() || matches!(section, Section::Pages(_)), MISSING_PAGES)?;
            match &section {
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
                    self.drop_superseded();
                    imported.replayed += 1;
                }
                Section::Certificate(_) | Section::Blueprint(_) => {}
                Section::Snapshot { chain, chunks } => {
                    self.import_chain(chain, &mut imported, node)?;
                    self.install(chain, join(chunks)?, node)?;
                }
                Section::Head(chain) => {
                    self.import_chain(chain, &mut imported, node)?;
                    let last = chain.last().filter(|last| last.statement.epoch > self.replica.trust().epoch);
                    arriving = last.map(|last| PageHash(last.statement.contents)).map(|head| {
                        (chain.clone(), head, Walk::into_store(self.replica.pages(), self.replica.id(), head))
                    });
                }
                Section::Pages(pages) => self.import_pages(&mut arriving, pages, node)?,
                Section::Evidence(evidence) => {
                    evidence.verify(self.replica.id())?;
                    self.on_evidence(None, (**evidence).clone());
                }
            }
        }
        ensure(arriving.is_none(), MISSING_PAGES)?;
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

    /// Keeps a long history from piling up in the writes that wait for the next flush.
    fn drop_superseded(&mut self) {
        let (mut written, mut deleted) = (BTreeSet::<Record>::new(), Vec::<std::ops::Range<Record>>::new());
        let mut writes = std::mem::take(&mut self.output.writes);
        writes.reverse();
        writes.retain(|write| match write {
            Write::Put(record, _) => !deleted.iter().any(|range| range.contains(record)) && written.insert(*record),
            Write::Delete(from, to) => {
                let is_new = !deleted.iter().any(|range| range.start <= *from && *to <= range.end);
                deleted.extend(is_new.then_some(*from..*to));
                is_new
            }
        });
        writes.reverse();
        self.output.writes = writes;
    }

    /// Pages that this replica has no use for are passed over.
    fn import_pages(
        &mut self,
        arriving: &mut Option<Arriving>,
        pages: &[Bytes],
        node: &dyn NodeView,
    ) -> Result<(), ImportError> {
        let Some((_, _, walk)) = arriving else { return Ok(()) };
        let checked = pages.iter().map(|page| walk.take(page).map(|hash| (hash, page.clone())));
        self.replica.pages().store().write(checked.collect::<Result<_, _>>()?).map_err(FinalityError::from)?;
        if let Some((chain, head, _)) = arriving.take_if(|(_, _, walk)| walk.is_done()) {
            let head = Head::open(self.replica.pages(), self.replica.id(), head).map_err(FinalityError::from)?;
            self.install(&chain, Snapshot::Paged(head), node)?;
        }
        Ok(())
    }

    /// Verifies the certificates that lead to a snapshot, and recomputes those whose vertices are held.
    fn import_chain(
        &mut self,
        chain: &[Certificate],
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
        Ok(())
    }
}

fn join(chunks: &[Bytes]) -> Result<Snapshot, DecodeError> {
    at_most(chunks.len(), MAX_SNAPSHOT_BYTES / CHUNK_BYTES, "the number of chunks in a snapshot")?;
    let mut bytes = Vec::new();
    for chunk in chunks {
        bytes.extend_from_slice(&decompress(chunk, CHUNK_BYTES)?);
    }
    Whole::new(bytes.into()).map(Snapshot::Whole)
}
