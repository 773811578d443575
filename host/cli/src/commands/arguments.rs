//! From the words on a command line to a function's arguments in JSON.

use anyhow::{Context, Result};
use serde_json::Value;

use super::items;
use crate::args::Arguments;
use crate::text::read_text;

/// A word is JSON unless its type is text. What fits neither way is left for the node to name.
fn read(word: &str, ty: &Value) -> Value {
    let is_text = |ty: &Value| ty == "string" || ty == "char";
    if is_text(ty) || (is_text(&ty["option"]) && word != "null") {
        return word.into();
    }
    match serde_json::from_str(word) {
        Ok(Value::Bool(_) | Value::Null) if ty["enum"].is_array() => word.into(),
        Ok(Value::Number(_) | Value::Bool(_) | Value::Null) if ty["list"] == "u8" => word.into(),
        parsed => parsed.unwrap_or_else(|_| word.into()),
    }
}

/// The description of one of an ABI's `updates` or `queries`, or null.
pub fn function(abi: &Value, kind: &str, name: &str) -> Value {
    items(&abi[kind]).iter().find(|function| function["name"] == name).cloned().unwrap_or_default()
}

impl Arguments {
    /// `function` gives the function's description, and is asked only if there are words to read.
    pub fn values(&self, function: impl FnOnce() -> Result<Value>) -> Result<Vec<Value>> {
        if let Some(file) = &self.args_file {
            let values = serde_json::from_str(&read_text(file)?);
            return values.with_context(|| format!("{} is not a JSON array of arguments", file.display()));
        }
        let function = if self.args.is_empty() { Value::Null } else { function()? };
        Ok(self.args.iter().enumerate().map(|(index, word)| read(word, &function["params"][index]["type"])).collect())
    }
}

#[test]
fn a_word_is_read_by_its_type() {
    use serde_json::json;
    for (word, ty, value) in [
        ("-5", json!("s64"), json!(-5)),
        ("5", json!("string"), json!("5")),
        ("\"a\"", json!("string"), json!("\"a\"")),
        ("add-wins", json!({ "enum": ["add-wins"] }), json!("add-wins")),
        ("\"add-wins\"", json!({ "enum": ["add-wins"] }), json!("add-wins")),
        ("true", json!({ "enum": ["true"] }), json!("true")),
        ("null", json!({ "option": "string" }), json!(null)),
        ("7", json!({ "option": "string" }), json!("7")),
        ("[1]", json!({ "list": "u8" }), json!([1])),
        ("1234", json!({ "list": "u8" }), json!("1234")),
    ] {
        assert_eq!(read(word, &ty), value, "{word} as {ty}");
    }
}
