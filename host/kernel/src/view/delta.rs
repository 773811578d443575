//! What a watcher is told, and how two values become the changes between them.

use std::hash::{BuildHasher, Hash};
use std::sync::{Arc, OnceLock};

use imara_diff::{Algorithm, Diff, Interner};
use serde::Serialize;
use serde_json::Value;

use crate::Error;

/// With more pieces than this between the first difference and the last, all of them are replaced.
const MAX_COMPARED: usize = 200_000;

/// One change to a value. Those of a delta apply one after another.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "op", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Change {
    /// `path` has the field names and indexes that lead to a part of the value.
    Set { path: Vec<Value>, value: Value },
    /// In a string, where it counts code points, or in an array.
    Splice {
        path: Vec<Value>,
        at: u64,
        delete: u64,
        insert: Value,
        /// If one of this node's own writes inserted that into a text, its `seq`.
        #[serde(skip_serializing_if = "Option::is_none")]
        seq: Option<u64>,
    },
}

impl From<drp_core::Splice> for Change {
    fn from(drp_core::Splice { at, delete, insert, seq }: drp_core::Splice) -> Self {
        Self::Splice { path: Vec::new(), at, delete, insert: insert.into(), seq }
    }
}

#[derive(Debug)]
#[non_exhaustive]
pub enum Content {
    /// The whole value, or why the query failed.
    Whole(Result<Arc<Value>, Error>),
    /// What makes the last value this one. With none, only the version is new.
    Changes(Vec<Change>),
}

/// A query's value at one version. All its watchers share it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Update {
    pub version: String,
    /// The `seq` of this node's last write in that version.
    pub seq: u64,
    pub content: Content,
    json: OnceLock<String>,
}

impl Update {
    pub(crate) fn new((version, seq): (drp_core::Version, u64), content: Content) -> Arc<Self> {
        Arc::new(Self { version: version.to_string(), seq, content, json: OnceLock::new() })
    }

    /// The value or the changes as JSON, which is made once. It is null for a failure.
    pub fn json(&self) -> &str {
        self.json.get_or_init(|| match &self.content {
            Content::Whole(value) => serde_json::to_string(&value.as_deref().ok()).unwrap_or_default(),
            Content::Changes(changes) => serde_json::to_string(changes).unwrap_or_default(),
        })
    }
}

/// What makes `new` of `old`.
pub(crate) fn changes(old: &Value, new: &Value) -> Vec<Change> {
    let mut differ = Differ::default();
    differ.compare(old, new);
    differ.changes
}

#[derive(Default)]
struct Differ {
    path: Vec<Value>,
    changes: Vec<Change>,
}

/// The ranges of `old` that give way to ranges of `new`, in order. Pieces that differ may have equal keys, rarely.
fn hunks<T: PartialEq, K: Hash + Eq>(old: &[T], new: &[T], key: impl Fn(&T) -> K) -> Vec<[std::ops::Range<usize>; 2]> {
    let start = old.iter().zip(new).take_while(|(old, new)| old == new).count();
    let end = old[start..].iter().rev().zip(new[start..].iter().rev()).take_while(|(old, new)| old == new).count();
    let all = [start..old.len() - end, start..new.len() - end];
    if all.iter().any(|range| !(2..=MAX_COMPARED).contains(&range.len())) {
        return vec![all];
    }
    let (mut keys, mut diff) = (Interner::new(all[0].len()), Diff::default());
    let [before, after] = [&old[all[0].clone()], &new[all[1].clone()]]
        .map(|side| Vec::from_iter(side.iter().map(|it| keys.intern(key(it)))));
    diff.compute_with(Algorithm::Myers, &before, &after, keys.num_tokens());
    let place = |range: std::ops::Range<u32>| start + range.start as usize..start + range.end as usize;
    let found = Vec::from_iter(diff.hunks().map(|hunk| [place(hunk.before), place(hunk.after)]));
    let kept = |side: usize| {
        let ends = std::iter::once(start).chain(found.iter().map(move |hunk| hunk[side].end));
        ends.zip(found.iter().map(move |hunk| hunk[side].start).chain([all[side].end])).flat_map(|(from, to)| from..to)
    };
    if kept(0).zip(kept(1)).all(|(was, is)| old[was] == new[is]) { found } else { vec![all.clone()] }
}

/// The bytes that two strings start with, and those that the rests end with.
fn common(old: &str, new: &str) -> (usize, usize) {
    let start = old.floor_char_boundary(old.bytes().zip(new.bytes()).take_while(|(old, new)| old == new).count());
    let end = old[start..].bytes().rev().zip(new[start..].bytes().rev()).take_while(|(old, new)| old == new).count();
    (start, old.len() - old.ceil_char_boundary(old.len() - end))
}

impl Differ {
    fn compare(&mut self, old: &Value, new: &Value) {
        match (old, new) {
            _ if old == new => {}
            (Value::String(old), Value::String(new)) => self.strings(old, new),
            (Value::Array(old), Value::Array(new)) => self.arrays(old, new),
            (Value::Object(old), Value::Object(new)) if old.keys().eq(new.keys()) => {
                old.iter().zip(new.values()).for_each(|((name, old), new)| self.within(name.as_str().into(), old, new));
            }
            _ => self.changes.push(Change::Set { path: self.path.clone(), value: new.clone() }),
        }
    }

    fn within(&mut self, step: Value, old: &Value, new: &Value) {
        self.path.push(step);
        self.compare(old, new);
        self.path.pop();
    }

    fn splice(&mut self, at: usize, delete: usize, insert: Value) {
        self.changes.push(Change::Splice {
            path: self.path.clone(),
            at: at as u64,
            delete: delete as u64,
            insert,
            seq: None,
        });
    }

    fn arrays(&mut self, old: &[Value], new: &[Value]) {
        let hasher = foldhash::fast::FixedState::default();
        for [gone, come] in hunks(old, new, |item| hasher.hash_one(item)) {
            if gone.len() == come.len() {
                gone.zip(come).for_each(|(was, is)| self.within(is.into(), &old[was], &new[is]));
            } else {
                self.splice(come.start, gone.len(), new[come].into());
            }
        }
    }

    /// Between the first difference and the last it compares words, which in JSON text end at commas too.
    fn strings(&mut self, old: &str, new: &str) {
        let (start, end) = common(old, new);
        let [old_words, new_words] =
            [old, new].map(|text| Vec::from_iter(text[start..text.len() - end].split_inclusive([' ', ',', '\n'])));
        let (mut at, mut passed) = (new[..start].chars().count(), 0);
        for [gone, come] in hunks(&old_words, &new_words, |word| *word) {
            at += new_words[passed..come.start].iter().map(|word| word.chars().count()).sum::<usize>();
            passed = come.start;
            let (gone, come) = (old_words[gone].concat(), new_words[come].concat());
            let (start, end) = common(&gone, &come);
            let delete = gone[start..gone.len() - end].chars().count();
            self.splice(at + come[..start].chars().count(), delete, come[start..come.len() - end].into());
        }
    }
}
