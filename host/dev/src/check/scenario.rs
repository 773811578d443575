//! The scenario file.

use drp_core::Role;
use drp_core::abi::Kind;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::CheckError;
use super::names::{self, letter};

pub const MAX_STEPS: usize = 10_000;
const MAX_FILE_BYTES: usize = 64 << 20;
/// An update with one of these names is written after `call`.
const VERBS: [&str; 6] = ["send", "grant", "revoke", "call", "query", "signal"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a list of `scenarios`")]
struct File {
    /// A note for readers.
    #[serde(default, rename = "format")]
    _format: String,
    scenarios: Vec<Scenario>,
}

/// A history and what is expected of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a scenario")]
pub struct Scenario {
    pub name: String,
    pub blueprint: String,
    #[serde(default)]
    pub args: Vec<Value>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub access: Access,
    /// Whether A is a keeper, without which `post` fails.
    #[serde(default, skip_serializing_if = "is_default")]
    pub keeper: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub seed: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    pub may_refuse: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub no_void: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub invariants: Vec<String>,
    pub steps: Vec<Step>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub query: Option<Vec<Value>>,
    #[serde(default, deserialize_with = "present", skip_serializing_if = "is_default")]
    pub result: Option<Value>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub one_of: Option<Vec<Value>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    #[default]
    Open,
    Members,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Value>", into = "Vec<Value>")]
pub struct Step {
    pub replica: usize,
    pub act: Act,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Act {
    /// An update, a query or a receiver.
    Run {
        kind: Kind,
        function: String,
        args: Vec<Value>,
    },
    Send(usize),
    Grant(usize, Role),
    Revoke(usize, Role),
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Tells `"result": null` from no result.
fn present<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(from).map(Some)
}

pub fn parse(text: &str) -> Result<Vec<Scenario>, CheckError> {
    if text.len() > MAX_FILE_BYTES {
        return Err(CheckError::File(format!("it is over {} MiB", MAX_FILE_BYTES >> 20)));
    }
    let File { scenarios, .. } = serde_json::from_str(text).map_err(|error| CheckError::File(error.to_string()))?;
    if scenarios.is_empty() {
        return Err(CheckError::File("it holds no scenarios".into()));
    }
    match scenarios.iter().find_map(|scenario| Some((&scenario.name, scenario.flaw()?))) {
        Some((name, flaw)) => Err(CheckError::File(format!("the scenario {name:?} {flaw}"))),
        None => Ok(scenarios),
    }
}

/// A file of these scenarios, with a line for each field and each step.
pub fn print<'a>(scenarios: impl Iterator<Item = &'a Value>) -> String {
    let field = |(name, value): (&String, &Value)| match value.as_array() {
        Some(steps) if name == "steps" && !steps.is_empty() => {
            let lines: Vec<_> = steps.iter().map(|step| format!("      {step}")).collect();
            format!("    \"steps\": [\n{}\n    ]", lines.join(",\n"))
        }
        _ => format!("    \"{name}\": {value}"),
    };
    let case = |scenario: &Value| {
        let fields: Vec<_> = scenario.as_object().into_iter().flatten().map(field).collect();
        format!("  {{\n{}\n  }}", fields.join(",\n"))
    };
    format!("{{\"scenarios\": [\n{}\n]}}\n", scenarios.map(case).collect::<Vec<_>>().join(",\n"))
}

impl Scenario {
    fn flaw(&self) -> Option<String> {
        if self.steps.len() > MAX_STEPS {
            return Some(format!("has more than {MAX_STEPS} steps"));
        }
        let flaw = match (&self.query, &self.result, &self.one_of) {
            (_, Some(_), Some(_)) => "has both `result` and `one_of`",
            (Some(_), None, None) => "has a `query` but no `result` or `one_of`",
            (None, Some(_), _) | (None, _, Some(_)) => "expects an answer but has no `query`",
            (_, _, Some(answers)) if answers.is_empty() => "has an empty `one_of`",
            (Some(_), ..) if self.question().is_none() => "has a `query` that does not start with a function's name",
            _ => return None,
        };
        Some(flaw.into())
    }

    /// The final query and its arguments.
    pub fn question(&self) -> Option<(&str, &[Value])> {
        let (function, args) = self.query.as_ref()?.split_first()?;
        Some((function.as_str()?, args))
    }

    /// The answers that pass.
    pub fn answers(&self) -> impl Iterator<Item = &Value> {
        self.result.iter().chain(self.one_of.iter().flatten())
    }

    pub fn to_json(&self) -> Value {
        serde_json::json!(self)
    }
}

impl TryFrom<Vec<Value>> for Step {
    type Error = String;

    fn try_from(items: Vec<Value>) -> Result<Self, String> {
        let replica = |name: &Value| {
            let index = name.as_str().and_then(names::replica);
            index.ok_or_else(|| format!("a replica is a capital letter, not {:.40}", name.to_string()))
        };
        let role = |name: &str| name.parse::<Role>().map_err(|error| error.to_string());
        let run =
            |kind, function: &str, args: &[Value]| Act::Run { kind, function: function.into(), args: args.into() };
        let [author, Value::String(verb), rest @ ..] = &items[..] else {
            return Err("a step is [replica, function, args...]".into());
        };
        let act = match (verb.as_str(), rest) {
            ("send", [other]) => Act::Send(replica(other)?),
            ("grant", [other, Value::String(name)]) => Act::Grant(replica(other)?, role(name)?),
            ("revoke", [other, Value::String(name)]) => Act::Revoke(replica(other)?, role(name)?),
            ("call", [Value::String(function), args @ ..]) => run(Kind::Update, function, args),
            ("query", [Value::String(function), args @ ..]) => run(Kind::Query, function, args),
            ("signal", [Value::String(function), args @ ..]) => run(Kind::Receiver, function, args),
            ("send", _) => return Err("the step must be [replica, \"send\", other]".into()),
            ("grant" | "revoke", _) => return Err(format!("the step must be [replica, {verb:?}, other, role]")),
            ("call" | "query" | "signal", _) => {
                return Err(format!("the step must be [replica, {verb:?}, function, args...]"));
            }
            (function, args) => run(Kind::Update, function, args),
        };
        Ok(Self { replica: replica(author)?, act })
    }
}

impl From<Step> for Vec<Value> {
    fn from(step: Step) -> Self {
        let name = |replica| Value::from(letter(replica).to_string());
        let mut items = vec![name(step.replica)];
        match step.act {
            Act::Send(other) => items.extend(["send".into(), name(other)]),
            Act::Grant(other, role) => items.extend(["grant".into(), name(other), role.as_str().into()]),
            Act::Revoke(other, role) => items.extend(["revoke".into(), name(other), role.as_str().into()]),
            Act::Run { kind, function, args } => {
                let verb = match kind {
                    Kind::Query => Some("query"),
                    Kind::Receiver => Some("signal"),
                    _ => VERBS.contains(&function.as_str()).then_some("call"),
                };
                items.extend(verb.map(Value::from).into_iter().chain([function.into()]).chain(args));
            }
        }
        items
    }
}
