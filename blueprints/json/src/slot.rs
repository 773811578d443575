//! How a document is stored.
//!
//! Every place that can hold a value is a multi-value register. An object or array is named after the call that wrote
//! it and keeps its contents under that name, so two that were written concurrently never mix.

use std::collections::BTreeMap;

use drp_sdk::{GrowMap, MultiRegister, NestedList, Path, Result, State, ensure};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::input::{MAX_NAME_BYTES, parse};

/// A cell holds 1 MiB.
const MAX_SCALAR_BYTES: usize = 1_000_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Node {
    /// JSON text, kept as it was written so that no number loses a digit.
    Scalar(String),
    Object(String),
    Array(String),
}

impl Node {
    pub fn container_name(&self) -> Option<&str> {
        match self {
            Self::Scalar(_) => None,
            Self::Object(name) | Self::Array(name) => Some(name),
        }
    }
}

#[derive(Clone)]
pub struct Slot {
    path: Path,
}

impl State for Slot {
    fn at(path: Path) -> Self {
        Self { path }
    }
}

impl Slot {
    /// The concurrent values, oldest first. The last one shows.
    pub fn nodes(&self) -> Vec<Node> {
        let nodes = self.register().values();
        // The document is an object from the start, with no call to write it.
        let is_root = self.path.segments().len() == 1;
        if nodes.is_empty() && is_root { vec![Node::Object(String::new())] } else { nodes }
    }

    pub fn object(&self, name: &str) -> GrowMap<String, Slot> {
        State::at(self.path.child(name))
    }

    pub fn array(&self, name: &str) -> NestedList<Slot> {
        State::at(self.path.child(name))
    }

    /// Runs `write`, then drops the contents of the containers that it replaced.
    pub fn replace(&self, write: impl FnOnce(&Self) -> Result) -> Result {
        let mut containers = self.nodes();
        containers.retain(|node| node.container_name().is_some());
        write(self)?;
        if !containers.is_empty() {
            let kept = self.nodes();
            for name in containers.iter().filter(|node| !kept.contains(node)).filter_map(Node::container_name) {
                self.path.child(name).delete();
            }
        }
        Ok(())
    }

    pub fn clear(&self) {
        self.register().clear();
    }

    /// Stores `value`. A container is called `name`; those inside it are in new slots and need no name.
    /// `name_bytes` is the size of the member names that lead here.
    pub fn write(&self, value: &RawValue, name: &str, name_bytes: usize) -> Result {
        let text = value.get();
        if text.starts_with('{') {
            self.register().set(&Node::Object(name.into()));
            let object = self.object(name);
            for (key, member) in parse::<BTreeMap<String, &RawValue>>(text)? {
                let name_bytes = name_bytes + key.len();
                ensure!(name_bytes <= MAX_NAME_BYTES, "the names that lead to a value may have {MAX_NAME_BYTES} bytes");
                object.entry(&key).write(member, "", name_bytes)?;
            }
        } else if text.starts_with('[') {
            self.register().set(&Node::Array(name.into()));
            let mut array = self.array(name);
            for element in parse::<Vec<&RawValue>>(text)? {
                array.push()?.write(element, "", name_bytes)?;
            }
        } else {
            ensure!(text.len() <= MAX_SCALAR_BYTES, "a string or number may have {MAX_SCALAR_BYTES} bytes");
            // Refuses what a reader could not take: a number beyond a double, or half a surrogate pair.
            match text.as_bytes().first() {
                Some(b'"') => _ = parse::<String>(text)?,
                Some(b'-' | b'0'..=b'9') => _ = parse::<f64>(text)?,
                _ => {}
            }
            self.register().set(&Node::Scalar(text.into()));
        }
        Ok(())
    }

    /// Appends one of this slot's nodes to `out` as JSON text.
    pub fn render(&self, node: &Node, out: &mut String) {
        let (brackets, children): (_, Vec<_>) = match node {
            Node::Scalar(text) => return out.push_str(text),
            Node::Object(name) => {
                (['{', '}'], self.object(name).entries().into_iter().map(|(key, slot)| (Some(key), slot)).collect())
            }
            Node::Array(name) => (['[', ']'], self.array(name).items().into_iter().map(|slot| (None, slot)).collect()),
        };
        out.push(brackets[0]);
        let mut separator = "";
        for (key, slot) in children {
            let Some(node) = slot.nodes().pop() else { continue };
            out.push_str(std::mem::replace(&mut separator, ","));
            if let Some(key) = key {
                out.push_str(&serde_json::to_string(&key).expect("any string can be JSON"));
                out.push(':');
            }
            slot.render(&node, out);
        }
        out.push(brackets[1]);
    }

    fn register(&self) -> MultiRegister<Node> {
        State::at(self.path.clone())
    }
}
