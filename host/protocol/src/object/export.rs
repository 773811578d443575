//! Exporting an object a piece at a time, so that it can go on taking writes between the pieces.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use drp_core::pack::{self, MAX_PACK_BYTES};
use drp_core::pages::{Head, Walk};
use drp_core::{Action as Does, BlueprintId, Signed, Snapshot};

use super::{NodeView, Object};
use crate::bundle::{MAX_PAGES, compressed};
use crate::{Bundle, RecordError, Section};

/// The bytes of pages in one section.
const SECTION_BYTES: usize = 512 << 10;

/// The next part of a bundle.
pub enum Piece {
    /// The caller adds it if it has it. An upgrade that is void, or not final yet, may name one that never came.
    Blueprint(BlueprintId),
    Section(Section),
}

/// An object as it was when its export began.
#[derive(Default)]
pub struct Export {
    ready: VecDeque<Piece>,
    named: BTreeSet<BlueprintId>,
    /// The past epochs that are still to come, and the next record of the first.
    history: (std::ops::Range<u64>, u64),
    pages: Option<(Arc<Head>, Walk)>,
    /// What is not final, and the evidence.
    last: Vec<Piece>,
}

fn upgrades(items: &[Signed]) -> impl Iterator<Item = BlueprintId> {
    items
        .iter()
        .filter_map(|item| if let Does::Upgrade(blueprint) = item.vertex.action { Some(blueprint) } else { None })
}

impl Export {
    /// A blueprint comes before the first section that can need it.
    fn name(&mut self, blueprints: impl IntoIterator<Item = BlueprintId>) {
        self.ready.extend(blueprints.into_iter().filter(|id| self.named.insert(*id)).map(Piece::Blueprint));
    }

    fn next_pages(&mut self) -> Result<Option<Section>, RecordError> {
        let (mut pages, mut bytes) = (Vec::new(), 0);
        while let Some((head, walk)) = self.pages.as_mut().filter(|_| bytes < SECTION_BYTES && pages.len() < MAX_PAGES)
        {
            match walk.read(head.pages()).map_err(|error| RecordError(error.to_string()))? {
                Some(page) => {
                    bytes += page.len();
                    pages.push(page);
                }
                None => self.pages = None,
            }
        }
        Ok((!pages.is_empty()).then_some(Section::Pages(pages)))
    }
}

impl Object {
    /// It has the full history where that is kept.
    pub fn begin_export(&mut self, node: &dyn NodeView) -> Result<Export, RecordError> {
        self.store_vertices();
        let (mut export, held) = (Export::default(), self.replica.select(|_| true));
        export.name([self.replica.genesis().blueprint, self.replica.program().id()].into_iter().chain(upgrades(&held)));
        if let Some(origin) = &self.collecting.origin {
            export.pages = Some((origin.reopen(), Walk::new(self.replica.id(), origin.hash())));
            export.ready.push_back(Piece::Section(Section::Head(vec![self.stored_certificate(1, node)?])));
            export.history.0 = 1..self.replica.trust().epoch;
        } else if let Some(last) = self.replica.chain().last().filter(|_| self.storage.history_from > 0) {
            let chain = self.certificates(1, last, node)?;
            export.ready.push_back(Piece::Section(match self.replica.snapshot() {
                Snapshot::Whole(whole) => Section::Snapshot { chain, chunks: whole.chunks().map(compressed).collect() },
                Snapshot::Paged(head) => {
                    export.pages = Some((head.clone(), Walk::new(self.replica.id(), head.hash())));
                    Section::Head(chain)
                }
            }));
        } else {
            export.history.0 = 0..self.replica.trust().epoch;
        }
        let packs = pack::divide(&held).into_iter().map(|items| Section::Vertices(pack::encode(&items).into()));
        let evidence = self.replica.evidence().filter(|evidence| evidence.is_provable());
        let evidence = evidence.map(|evidence| Section::Evidence(Box::new(evidence.clone())));
        export.last = packs.chain(evidence).map(Piece::Section).collect();
        Ok(export)
    }

    /// None at the end.
    pub fn continue_export(&self, export: &mut Export, node: &dyn NodeView) -> Result<Option<Piece>, RecordError> {
        if export.ready.is_empty() {
            match export.next_pages()? {
                Some(section) => export.ready.push_back(Piece::Section(section)),
                None if !export.history.0.is_empty() => {
                    let section = self.past(export, node)?;
                    export.ready.push_back(Piece::Section(section));
                }
                None => export.ready.extend(std::mem::take(&mut export.last)),
            }
        }
        Ok(export.ready.pop_front())
    }

    fn past(&self, export: &mut Export, node: &dyn NodeView) -> Result<Section, RecordError> {
        let epoch = export.history.0.start;
        let Some((bytes, next)) = self.history_pack(epoch, export.history.1, node)? else {
            export.history = (epoch + 1..export.history.0.end, 0);
            return Ok(Section::Certificate(Box::new(self.stored_certificate(epoch + 1, node)?)));
        };
        export.history.1 = next;
        // Replaying an upgrade that failed needs its blueprint too.
        export.name(upgrades(&pack::decode(self.replica.id(), &bytes, MAX_PACK_BYTES).unwrap_or_default()));
        Ok(Section::Vertices(bytes))
    }

    /// All the sections at once, and the blueprints that the caller should add.
    pub fn export(&mut self, node: &dyn NodeView) -> Result<(Bundle, BTreeSet<BlueprintId>), RecordError> {
        let (mut export, mut sections) = (self.begin_export(node)?, Vec::new());
        while let Some(piece) = self.continue_export(&mut export, node)? {
            if let Piece::Section(section) = piece {
                sections.push(section);
            }
        }
        Ok((Bundle::new(self.replica.genesis().clone(), sections), export.named))
    }
}
