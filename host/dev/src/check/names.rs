//! How scenarios name replicas, their keys and the object.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use drp_core::ObjectId;
use serde_json::Value;

use crate::Lab;

/// One for each capital letter.
pub const MAX_REPLICAS: usize = 26;
pub const OBJECT: &str = "$object";

pub fn letter(replica: usize) -> char {
    char::from(b'A' + replica as u8)
}

pub fn replica(name: &str) -> Option<usize> {
    match name.as_bytes() {
        [letter @ b'A'..=b'Z'] => Some(usize::from(letter - b'A')),
        _ => None,
    }
}

/// The placeholder for a replica's key.
pub fn key(replica: usize) -> String {
    format!("${}", letter(replica))
}

/// Translates between placeholders, such as `$A` and `$object`, and what they stand for. `$$A` is the text `$A`.
#[derive(Clone)]
pub struct Names(BTreeMap<String, String>);

impl Names {
    /// The object has no id until the arguments of `create` are known.
    pub fn new(object: Option<ObjectId>) -> Self {
        static KEYS: LazyLock<BTreeMap<String, String>> =
            LazyLock::new(|| (0..MAX_REPLICAS).map(|index| (key(index), Lab::author(index).to_string())).collect());
        let mut names = KEYS.clone();
        names.extend(object.map(|id| (OBJECT.into(), id.to_string())));
        Self(names)
    }

    pub fn resolve(&self, value: &Value) -> Value {
        map_strings(value, &|text| match self.0.get(text) {
            Some(meaning) => meaning.clone(),
            None if text.starts_with("$$") && is_placeholder(text) => text[1..].into(),
            None => text.into(),
        })
    }

    pub fn resolve_all(&self, values: &[Value]) -> Vec<Value> {
        values.iter().map(|value| self.resolve(value)).collect()
    }

    /// The inverse of [`Names::resolve`].
    pub fn abbreviate(&self, value: &Value) -> Value {
        map_strings(value, &|text| match self.0.iter().find(|(_, meaning)| *meaning == text) {
            Some((name, _)) => name.clone(),
            None if is_placeholder(text) => format!("${text}"),
            None => text.into(),
        })
    }
}

fn is_placeholder(text: &str) -> bool {
    let name = text.trim_start_matches('$');
    name.len() < text.len() && (name == &OBJECT[1..] || replica(name).is_some())
}

fn map_strings(value: &Value, map: &dyn Fn(&str) -> String) -> Value {
    match value {
        Value::String(text) => map(text).into(),
        Value::Array(items) => items.iter().map(|item| map_strings(item, map)).collect(),
        Value::Object(fields) => fields.iter().map(|(name, field)| (name.clone(), map_strings(field, map))).collect(),
        other => other.clone(),
    }
}
