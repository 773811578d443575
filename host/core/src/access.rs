//! Who may do what. It is settled level by level, from the set of vertices alone and never from their order.
//!
//! A vertex names the grants that it acts under. A grant covers it unless the grant has ended without having seen it:
//! by a revocation that the grant does not name, or by its holder's resignation.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::codec::{DecodeError, Reader, Wire, ensure};
use crate::graph::{Graph, Slot};
use crate::limits::MAX_ROLE_BYTES;
use crate::{AccessMode, Action, Author, Body, Domain, Genesis, Ref, Vertex, VertexHash};

/// `owner`, `admin`, `writer`, or a name that only the blueprint gives a meaning.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Role(Arc<str>);

/// The role that an admin gives to the ids of the only objects whose certified signals are delivered.
pub const SENDER_ROLE: &str = "signal-sender";

const OWNER: u8 = 0;
const ADMIN: u8 = 1;
const MEMBER: u8 = 2;

impl Role {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// A role is granted and revoked only from a smaller level.
    pub(crate) fn level(&self) -> u8 {
        match self.as_str() {
            "owner" => OWNER,
            "admin" => ADMIN,
            _ => MEMBER,
        }
    }

    /// Whether holding this role answers for `asked`.
    pub fn implies(&self, asked: &str) -> bool {
        self.as_str() == asked || (matches!(asked, "admin" | "writer") && self.level() < MEMBER)
    }
}

impl FromStr for Role {
    type Err = DecodeError;
    fn from_str(name: &str) -> Result<Self, DecodeError> {
        let plain = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'));
        let fault = "a role's name is 1 to 64 lower-case letters, digits, hyphens or underscores";
        ensure(plain && (1..=MAX_ROLE_BYTES).contains(&name.len()), fault).map(|()| Self(name.into()))
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Wire for Role {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
    fn read(from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        from.str()?.parse()
    }
}

/// A revocation or resignation, with the holder's vertices that it lets stand.
#[derive(Clone, Debug)]
pub(crate) struct End {
    by: Ref,
    spared: Spared,
}
crate::wire!(struct End { by, spared });

/// Never stored: once an end is final, so is all that it spared.
#[derive(Clone, Debug, Default)]
struct Spared(Arc<foldhash::HashSet<VertexHash>>);

impl Wire for Spared {
    fn write(&self, _out: &mut Vec<u8>) {}
    fn read(_from: &mut Reader<'_>) -> Result<Self, DecodeError> {
        Ok(Self::default())
    }
}

impl End {
    fn new(graph: &Graph, by: Ref, tips: impl Iterator<Item = Ref>) -> Self {
        let mut spared = foldhash::HashSet::default();
        for tip in tips {
            graph.chain(graph.find(&tip)).all(|slot| spared.insert(graph[slot].hash));
        }
        Self { by, spared: Spared(Arc::new(spared)) }
    }

    fn spares(&self, vertex: Option<VertexHash>) -> bool {
        vertex.is_some_and(|hash| self.spared.0.contains(&hash))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Grant {
    role: Role,
    after: Vec<Ref>,
    resigned: Option<End>,
}
crate::wire!(struct Grant { role, after, resigned });

/// What access says about one vertex.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    pub allowed: bool,
    /// A bit for each of the vertex's grants that covers it.
    covered: u32,
}
crate::wire!(struct Standing { allowed, covered });

impl Standing {
    /// Whether it gives a permission or a role that `other` does not.
    pub fn exceeds(self, other: Self) -> bool {
        (self.allowed && !other.allowed) || self.covered & !other.covered != 0
    }
}

/// By holder and by the vertex that made the grant.
type Grants = BTreeMap<(Author, Ref), Grant>;
type Revocations = BTreeMap<(Author, Role), Vec<End>>;

#[derive(Clone, Debug)]
pub(crate) struct Access {
    mode: AccessMode,
    grants: Grants,
    revocations: Revocations,
}
crate::wire!(struct Access { mode, grants, revocations });

impl Access {
    pub fn new(genesis: &Genesis) -> Self {
        let mut access = Self { mode: genesis.access, grants: BTreeMap::new(), revocations: BTreeMap::new() };
        access.crown(genesis.creator, Ref { author: genesis.creator, seq: 0, hash: VertexHash(genesis.id().0) });
        access
    }

    /// For a fork, with the `members` of its parent. The owner there is an admin here, unless it is the creator.
    pub fn inherit(genesis: &Genesis, members: &BTreeMap<Author, BTreeSet<Role>>) -> Self {
        let mut access = Self::new(genesis);
        for (holder, role) in members.iter().flat_map(|(holder, roles)| roles.iter().map(|role| (*holder, role))) {
            let role = match role.level() {
                OWNER if holder == genesis.creator => continue,
                OWNER => Role("admin".into()),
                _ => role.clone(),
            };
            let hash = VertexHash(Domain::Digest.hash(&(holder, role.clone()).to_bytes()));
            let grant = Grant { role, after: Vec::new(), resigned: None };
            access.grants.insert((holder, Ref { author: genesis.creator, seq: 0, hash }), grant);
        }
        access
    }

    pub fn parts(&self) -> (AccessMode, &Grants, &Revocations) {
        (self.mode, &self.grants, &self.revocations)
    }

    pub fn from_parts(mode: AccessMode, grants: Grants, revocations: Revocations) -> Self {
        Self { mode, grants, revocations }
    }

    fn crown(&mut self, owner: Author, by: Ref) {
        self.grants.insert((owner, by), Grant { role: Role("owner".into()), after: Vec::new(), resigned: None });
    }

    /// Whether no revocation takes `vertex` from under the grant. None asks about a vertex yet to be written.
    fn unrevoked(&self, holder: Author, grant: &Grant, vertex: Option<VertexHash>) -> bool {
        let known = |end: &End| grant.after.iter().any(|seen| seen.author == end.by.author && seen.seq >= end.by.seq);
        let ends = self.revocations.get(&(holder, grant.role.clone()));
        ends.is_none_or(|ends| ends.iter().all(|end| known(end) || end.spares(vertex)))
    }

    fn covers(&self, holder: Author, grant: &Grant, vertex: Option<VertexHash>) -> bool {
        grant.resigned.as_ref().is_none_or(|end| end.spares(vertex)) && self.unrevoked(holder, grant, vertex)
    }

    /// The roles that `standing` gives the author of `body`.
    pub fn roles(&self, body: &Body, standing: Standing) -> impl Iterator<Item = &Role> {
        let covering = body.grants.iter().enumerate().filter(move |(bit, _)| standing.covered >> bit & 1 == 1);
        covering.filter_map(|(_, by)| self.grants.get(&(body.author, *by))).map(|grant| &grant.role)
    }

    /// `hash` is none for a vertex that this node is about to write.
    pub fn standing(&self, body: &Body, hash: Option<VertexHash>) -> Standing {
        let grant = |by: &Ref| self.grants.get(&(body.author, *by));
        let (mut covered, mut level, mut writes) = (0, u8::MAX, self.mode == AccessMode::Open);
        for (bit, by) in body.grants.iter().enumerate() {
            if let Some(grant) = grant(by).filter(|grant| self.covers(body.author, grant, hash)) {
                covered |= 1 << bit;
                level = level.min(grant.role.level());
                writes |= grant.role.implies("writer");
            }
        }
        let allowed = match &body.action {
            Action::Calls(_) | Action::Link | Action::Signal(_) | Action::Deliver(_) => writes,
            Action::Grant { role, .. } | Action::Revoke { role, .. } => level < role.level(),
            Action::Keepers(_) | Action::Upgrade(_) | Action::Terms(_) => level == OWNER,
            Action::Merge(_) => level <= ADMIN,
            Action::Leave | Action::Transfer(_) => {
                let end = body.grants.first().and_then(grant).and_then(|grant| grant.resigned.as_ref());
                let fits = (level == OWNER) == matches!(body.action, Action::Transfer(_));
                covered != 0 && fits && end.map(|end| end.by.hash) == hash
            }
        };
        Standing { allowed, covered }
    }

    /// The grant that `vertex` resigns, if it would take effect. Of a fork's resignations the smallest counts.
    fn resigns(&self, vertex: &Vertex) -> Option<&Grant> {
        let grant = self.grants.get(&(vertex.author, *vertex.grants.first()?))?;
        let fits = match vertex.action {
            Action::Transfer(_) => grant.role.level() == OWNER,
            Action::Leave => grant.role.level() != OWNER,
            _ => false,
        };
        let first = grant.resigned.as_ref().is_none_or(|end| vertex.reference() < end.by);
        (fits && first && self.unrevoked(vertex.author, grant, Some(vertex.hash()))).then_some(grant)
    }

    /// Whether a vertex may enter the graph for its own sake.
    pub fn wants(&self, vertex: &Vertex) -> bool {
        self.mode == AccessMode::Open || self.takes_effect(vertex)
    }

    /// Whether a vertex that is not resolved yet would have permission.
    pub fn takes_effect(&self, vertex: &Vertex) -> bool {
        self.standing(vertex, Some(vertex.hash())).allowed || self.resigns(vertex).is_some()
    }

    /// Takes in a grant or revocation if its author had the right.
    pub fn enact(&mut self, graph: &Graph, vertex: &Vertex) {
        if !self.standing(vertex, Some(vertex.hash())).allowed {
            return;
        }
        match &vertex.action {
            Action::Grant { who, role, after } => {
                let grant = Grant { role: role.clone(), after: after.clone(), resigned: None };
                self.grants.insert((*who, vertex.reference()), grant);
            }
            Action::Revoke { who, role, seen } => {
                let end = End::new(graph, vertex.reference(), seen.iter().copied().filter(|tip| tip.author == *who));
                self.revocations.entry((*who, role.clone())).or_default().push(end);
            }
            _ => {}
        }
    }

    fn resign(&mut self, graph: &Graph, vertex: &Vertex) {
        if let Some(grant) = self.grants.get_mut(&(vertex.author, vertex.grants[0])) {
            grant.resigned = Some(End::new(graph, vertex.reference(), [vertex.reference()].into_iter()));
        }
    }

    /// This final access, extended by those of the graph's vertices that are `included`.
    pub fn resolve(&self, graph: &Graph, included: impl Fn(Slot) -> bool) -> Self {
        let mut access = self.clone();
        let mut acts: Vec<_> = graph.governing.iter().filter(|it| included(**it)).map(|it| graph.vertex(*it)).collect();
        acts.sort_unstable_by_key(|vertex| vertex.reference());
        while let Some((vertex, heir)) = acts.iter().find_map(|vertex| match vertex.action {
            Action::Transfer(heir) if access.resigns(vertex).is_some() => Some((vertex, heir)),
            _ => None,
        }) {
            access.resign(graph, vertex);
            access.crown(heir, vertex.reference());
        }
        for level in [ADMIN, MEMBER] {
            for vertex in &acts {
                if let Action::Grant { role, .. } | Action::Revoke { role, .. } = &vertex.action
                    && role.level() == level
                {
                    access.enact(graph, vertex);
                }
            }
            for vertex in &acts {
                if access.resigns(vertex).is_some_and(|grant| grant.role.level() == level) {
                    access.resign(graph, vertex);
                }
            }
        }
        access
    }

    /// What must be remembered once all of this is final: the standing grants, and each revoker's last revocation.
    pub fn finalised(&self) -> Self {
        let standing = self.grants.iter().filter(|((holder, _), grant)| self.covers(*holder, grant, None));
        let revocations = self.revocations.keys().map(|key| {
            let ends = self.latest_revocations(key.0, &key.1).into_iter();
            (key.clone(), ends.map(|by| End { by, spared: Spared::default() }).collect())
        });
        let grants = standing.map(|(key, grant)| (*key, grant.clone())).collect();
        Self { mode: self.mode, grants, revocations: revocations.collect() }
    }

    pub fn latest_revocations(&self, who: Author, role: &Role) -> Vec<Ref> {
        let ends = self.revocations.get(&(who, role.clone())).into_iter().flatten();
        let sorted: BTreeSet<Ref> = ends.map(|end| end.by).collect();
        sorted.into_iter().map(|by| (by.author, by)).collect::<BTreeMap<_, _>>().into_values().collect()
    }

    /// The grants that `who` holds now.
    pub fn held_by(&self, who: Author) -> impl Iterator<Item = (Ref, &Role)> {
        let first = Ref { author: Author::default(), seq: 0, hash: VertexHash::default() };
        let own = self.grants.range((who, first)..).take_while(move |((holder, _), _)| *holder == who);
        own.filter(move |(_, grant)| self.covers(who, grant, None)).map(|((_, by), grant)| (*by, &grant.role))
    }

    pub fn may_write(&self, who: Author) -> bool {
        self.mode == AccessMode::Open || self.held_by(who).any(|(_, role)| role.implies("writer"))
    }

    /// Whether anyone holds `role` now.
    pub fn is_held(&self, role: &str) -> bool {
        self.grants.iter().any(|((holder, _), grant)| grant.role.as_str() == role && self.covers(*holder, grant, None))
    }

    pub fn members(&self) -> BTreeMap<Author, BTreeSet<Role>> {
        let mut members = BTreeMap::<_, BTreeSet<_>>::new();
        for ((holder, _), grant) in self.grants.iter().filter(|(key, grant)| self.covers(key.0, grant, None)) {
            members.entry(*holder).or_default().insert(grant.role.clone());
        }
        members
    }
}
