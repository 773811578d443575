//! Stores a JSON text in another library, reads it back as text, and checks it.
//!
//! Every object and array becomes a container that can be edited, as in drp, and strings stay plain values.

use std::collections::HashMap;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use automerge::transaction::Transactable;
use automerge::{AutoCommit, AutoSerde, ROOT, ScalarValue, hydrate};
use loro::{LoroDoc, LoroList, LoroMap, LoroValue};
use serde::Deserialize;
use serde_json::{Value, json};
use yrs::types::ToJson;
use yrs::{Any, Array, ArrayPrelim, In, Map, MapPrelim, Out, Transact, TransactionMut};

/// The member of the root that holds the value, since no library's root can be an array.
const KEY: &str = "data";

trait Document: Sized {
    /// Writes an object or array in one commit.
    fn write(value: &Value) -> Result<Self>;
    /// The root as JSON text.
    fn read(&self) -> Result<String>;
}

impl Document for AutoCommit {
    fn write(value: &Value) -> Result<Self> {
        let mut doc = Self::new();
        doc.batch_create_object(ROOT, KEY, &hydrated(value), false)?;
        doc.commit();
        Ok(doc)
    }

    fn read(&self) -> Result<String> {
        Ok(serde_json::to_string(&AutoSerde::from(self))?)
    }
}

fn hydrated(value: &Value) -> hydrate::Value {
    match value {
        Value::Null => ScalarValue::Null.into(),
        Value::Bool(flag) => ScalarValue::Boolean(*flag).into(),
        Value::Number(number) => number.as_i64().map_or_else(|| number.as_f64().unwrap_or_default().into(), Into::into),
        Value::String(text) => ScalarValue::from(text.as_str()).into(),
        Value::Array(items) => items.iter().map(hydrated).collect::<Vec<_>>().into(),
        Value::Object(members) => {
            members.iter().map(|(name, member)| (name.as_str(), hydrated(member))).collect::<HashMap<_, _>>().into()
        }
    }
}

impl Document for LoroDoc {
    fn write(value: &Value) -> Result<Self> {
        let doc = Self::new();
        put(&doc.get_map("root"), KEY, value)?;
        doc.commit();
        Ok(doc)
    }

    fn read(&self) -> Result<String> {
        Ok(serde_json::to_string(&self.get_map("root").get_deep_value())?)
    }
}

fn put(map: &LoroMap, name: &str, value: &Value) -> Result<()> {
    match value {
        Value::Object(members) => {
            let inner = map.insert_container(name, LoroMap::new())?;
            members.iter().try_for_each(|(name, member)| put(&inner, name, member))
        }
        Value::Array(items) => {
            let inner = map.insert_container(name, LoroList::new())?;
            items.iter().try_for_each(|item| push(&inner, item))
        }
        scalar => Ok(map.insert(name, LoroValue::deserialize(scalar)?)?),
    }
}

fn push(list: &LoroList, value: &Value) -> Result<()> {
    match value {
        Value::Object(members) => {
            let inner = list.push_container(LoroMap::new())?;
            members.iter().try_for_each(|(name, member)| put(&inner, name, member))
        }
        Value::Array(items) => {
            let inner = list.push_container(LoroList::new())?;
            items.iter().try_for_each(|item| push(&inner, item))
        }
        scalar => Ok(list.push(LoroValue::deserialize(scalar)?)?),
    }
}

impl Document for yrs::Doc {
    fn write(value: &Value) -> Result<Self> {
        let doc = Self::new();
        let (root, mut transaction) = (doc.get_or_insert_map("root"), doc.transact_mut());
        let data = root.insert(&mut transaction, KEY, shell(value)?);
        fill(&mut transaction, data, value)?;
        drop(transaction);
        Ok(doc)
    }

    fn read(&self) -> Result<String> {
        Ok(serde_json::to_string(&self.get_or_insert_map("root").to_json(&self.transact()))?)
    }
}

/// A scalar, or an empty container.
fn shell(value: &Value) -> Result<In> {
    Ok(match value {
        Value::Object(_) => In::Map(MapPrelim::default()),
        Value::Array(_) => In::Array(ArrayPrelim::default()),
        scalar => In::Any(Any::deserialize(scalar)?),
    })
}

/// Yrs walks an array to find its end, so each is filled from the back, with neighbouring scalars in one range.
fn fill(transaction: &mut TransactionMut<'_>, shared: Out, value: &Value) -> Result<()> {
    let is_scalar = |value: &Value| !value.is_object() && !value.is_array();
    match (shared, value) {
        (Out::YMap(map), Value::Object(members)) => {
            for (name, member) in members {
                let inner = map.insert(transaction, name.as_str(), shell(member)?);
                fill(transaction, inner, member)?;
            }
        }
        (Out::YArray(array), Value::Array(items)) => {
            for run in items.chunk_by(|a, b| is_scalar(a) && is_scalar(b)).rev() {
                if is_scalar(&run[0]) {
                    array.insert_range(
                        transaction,
                        0,
                        run.iter().map(Any::deserialize).collect::<Result<Vec<_>, _>>()?,
                    );
                } else {
                    let inner = array.insert(transaction, 0, shell(&run[0])?);
                    fill(transaction, inner, &run[0])?;
                }
            }
        }
        _ => {}
    }
    Ok(())
}

/// Both times go from text or to text, as drp's do.
fn measure<D: Document>(text: &str) -> Result<Value> {
    let start = Instant::now();
    let value: Value = serde_json::from_str(text)?;
    let document = D::write(&value)?;
    let (write, start) = (start.elapsed(), Instant::now());
    let root = document.read()?;
    let read = start.elapsed();
    ensure!(serde_json::from_str::<Value>(&root)?[KEY] == value, "the document has the wrong value");
    Ok(json!({ "write": write, "read": read }))
}

pub fn run(peer: &str, path: &str) -> Result<()> {
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let figures = match peer {
        "automerge" => measure::<AutoCommit>(&text),
        "loro" => measure::<LoroDoc>(&text),
        "yrs" => measure::<yrs::Doc>(&text),
        other => bail!("there is no peer named {other:?}"),
    }?;
    println!("{figures}");
    Ok(())
}
