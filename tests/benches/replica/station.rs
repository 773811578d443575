//! One object as a node runs it, with its records in memory and its inputs in the benchmark's hands.

use std::sync::Arc;

use anyhow::{Result, bail};
use drp_core::codec::Bytes;
use drp_core::pages::{MemoryPages, PageCache, PageStore, Pages};
use drp_core::program::Program;
use drp_core::{BlueprintId, Genesis, Lookup, Replica};
use drp_protocol::{Action, Config, Input, MemoryRecords, NodeView, Object, Peer, Record, RecordError};
use drp_tests::{Lab, LabOptions, standard};

pub struct Around {
    pub now: u64,
    pub records: MemoryRecords,
    pub peers: Vec<Peer>,
    pages: Pages,
    program: Arc<dyn Program>,
}

impl Around {
    /// The same records and pages, as a node that has just started finds them: with nothing in its cache.
    pub fn restarted(&self) -> Result<Self> {
        let (old, store) = (self.pages.store(), MemoryPages::default());
        for page in old.list(None, usize::MAX)? {
            store.write(Vec::from_iter(old.read(page)?.map(|bytes| (page, bytes))))?;
        }
        let pages = Pages::new(Arc::new(store), Arc::new(PageCache::new(PageCache::DEFAULT_BUDGET)));
        Ok(Self {
            now: self.now,
            records: self.records.clone(),
            peers: Vec::new(),
            pages,
            program: self.program.clone(),
        })
    }

    pub fn stored_bytes(&self) -> Result<usize> {
        let store = self.pages.store();
        let sizes =
            store.list(None, usize::MAX)?.into_iter().map(|page| Ok(store.read(page)?.map_or(0, |it| it.len())));
        Ok(self.records.size() + sizes.sum::<Result<usize>>()?)
    }
}

impl NodeView for Around {
    fn now(&self) -> u64 {
        self.now
    }

    fn read(&self, record: Record) -> Result<Option<Bytes>, RecordError> {
        Ok(self.records.get(record))
    }

    fn pages(&self) -> Pages {
        self.pages.clone()
    }

    fn blueprint(&self, _: BlueprintId) -> Lookup {
        Lookup::Ready(self.program.clone())
    }

    fn peers(&self) -> Vec<Peer> {
        self.peers.clone()
    }

    fn may_hold(&self, _: Peer) -> bool {
        true
    }
}

/// An object of a standard blueprint, before anyone holds it.
pub struct Origin {
    pub genesis: Genesis,
    program: Arc<dyn Program>,
}

impl Origin {
    pub fn new(blueprint: &str, options: &LabOptions) -> Result<Self> {
        let program = standard(blueprint);
        Ok(Self { genesis: Lab::genesis(&*program, &[], options)?, program })
    }

    /// An empty replica with the key of `Lab::identity(writer)`.
    pub fn replica(&self, writer: usize) -> Result<Replica> {
        Ok(Replica::new(self.genesis.clone(), Lab::identity(writer), self.program.clone())?)
    }
}

pub struct Station {
    pub object: Object,
    pub node: Around,
}

impl Station {
    pub fn new(replica: Replica) -> Self {
        let (now, program) = (replica.genesis().time, replica.program().clone());
        let node = Around {
            now,
            records: MemoryRecords::default(),
            peers: Vec::new(),
            pages: replica.pages().clone(),
            program,
        };
        Self { object: Object::create(replica, Config::default(), 0, now), node }
    }

    pub fn handle(&mut self, input: Input) -> Result<Vec<Action>> {
        self.object.handle(input, &self.node);
        self.flush()
    }

    /// Executes, signs and stores. Nothing here is hostile or faulty, so blame and alarms are errors.
    pub fn flush(&mut self) -> Result<Vec<Action>> {
        let output = self.object.flush(&self.node);
        self.node.records.apply(output.writes);
        self.object.collect();
        for action in &output.actions {
            if let Action::Blame(_, reason) | Action::Alarm(reason) = action {
                bail!("{reason}");
            }
        }
        Ok(output.actions)
    }
}
