//! Makes up arguments from WIT types: mostly few and small ones, so that concurrent calls meet.

use std::collections::BTreeMap;

use drp_core::Rng;
use drp_core::abi::{Function, Type};
use serde_json::{Value, json};

use super::names;

const WORDS: &[&str] = &["a", "b", "c", "a", "b", "hello"];
const ODD: &[&str] = &["", " ", "é", "e\u{301}", "👩‍👩‍👧", "a/b", "\"\\", "\n", "\0", "0", "-1", "__proto__"];
const POINTERS: &[&str] =
    &["/a", "/a", "/a", "/b", "/a/0", "/a/0", "/a/1", "/a/-", "/a/b", "/b/0", "/a/0/a", "/~0~1", ""];
const DOCUMENTS: &[&str] = &[
    "1",
    "\"x\"",
    "\"text\"",
    "\"more text\"",
    "null",
    "true",
    "[]",
    "{}",
    "[1,2]",
    "[1,2,3]",
    "{\"a\":1,\"b\":2}",
    "[{\"a\":1},[2]]",
    "{\"a\":[0]}",
];
const CHARS: &[char] = &['a', 'b', ' ', 'é', '\u{301}', '😀', '\0', char::MAX];

/// The values that each pool holds.
const POOL: usize = 64;
/// A longer string from a result is not used again, or state could double at each step.
const MAX_LEARNED_BYTES: usize = 256;
/// Once an argument list has this many values, its lists are empty and its options none.
const MAX_NODES: usize = 200;

/// What a string is probably for.
#[derive(Clone, Copy)]
enum Purpose {
    Word,
    Key,
    Object,
    Pointer,
    Document,
    /// Something that the blueprint handed out.
    Id,
}

impl Purpose {
    const ALL: [Self; 6] = [Self::Word, Self::Key, Self::Object, Self::Pointer, Self::Document, Self::Id];

    fn of(name: &str) -> Self {
        match name.rsplit('-').next().unwrap_or(name) {
            "who" | "user" | "author" | "owner" | "player" | "member" | "assignee" | "voter" | "account" => Self::Key,
            "object" | "target" | "route" | "vault" => Self::Object,
            "pointer" | "path" => Self::Pointer,
            "json" | "document" => Self::Document,
            "id" | "ids" | "parent" => Self::Id,
            _ => Self::Word,
        }
    }
}

pub struct Values {
    rng: Rng,
    replicas: usize,
    /// The chance of an extreme value in this history. Most have none, since one can spoil all later calls.
    wild_percent: usize,
    /// From this history's results and arguments.
    strings: Vec<String>,
    integers: Vec<i64>,
    /// Where this history last put a JSON string, for a function that takes a pointer and an index.
    text_at: Option<String>,
    /// By function and parameter, from all histories. This is how a format without a telling name is found.
    accepted: BTreeMap<(String, String), Vec<Value>>,
    nodes: usize,
}

impl Values {
    pub fn new(seed: u64, replicas: usize) -> Self {
        let (rng, accepted) = (Rng::new(seed), BTreeMap::new());
        Self {
            rng,
            replicas,
            wild_percent: 0,
            strings: Vec::new(),
            integers: Vec::new(),
            text_at: None,
            accepted,
            nodes: 0,
        }
    }

    /// Begins a history.
    pub fn restart(&mut self) {
        self.wild_percent = self.one(&[0, 0, 0, 5, 30]);
        self.strings.clear();
        self.integers.clear();
        self.text_at = None;
    }

    /// Whether this history has no extreme values.
    pub fn is_tame(&self) -> bool {
        self.wild_percent == 0
    }

    pub fn args(&mut self, function: &Function) -> Vec<Value> {
        self.nodes = 0;
        let has_index = function.params.iter().any(|(name, _)| name == "at");
        let arg = |(name, ty): &(String, Type)| {
            let is_text = has_index && *ty == Type::String && matches!(Purpose::of(name), Purpose::Pointer);
            if let Some(pointer) = self.text_at.clone().filter(|_| is_text && self.rng.chance(90)) {
                return pointer.into();
            }
            let known = self.accepted.get(&slot(function, name)).filter(|_| self.rng.chance(25));
            known.and_then(|known| self.rng.pick(known)).cloned().unwrap_or_else(|| self.value(name, ty))
        };
        function.params.iter().map(arg).collect()
    }

    /// Notes arguments that the blueprint took.
    pub fn accept(&mut self, function: &Function, args: &[Value]) {
        for ((name, _), arg) in function.params.iter().zip(args) {
            if self.is_tame() {
                keep(&mut self.rng, self.accepted.entry(slot(function, name)).or_default(), arg.clone());
            }
            self.learn(arg);
        }
        if let [Value::String(pointer), Value::String(json)] = args
            && pointer.starts_with('/')
            && json.starts_with('"')
        {
            self.text_at = Some(pointer.clone());
        }
    }

    /// Notes the strings and integers of a value, which may be ids, lengths or balances.
    pub fn learn(&mut self, value: &Value) {
        match value {
            Value::String(text) if text.len() <= MAX_LEARNED_BYTES => {
                keep(&mut self.rng, &mut self.strings, text.clone())
            }
            Value::Number(number) => {
                number.as_i64().into_iter().for_each(|it| keep(&mut self.rng, &mut self.integers, it))
            }
            Value::Array(items) => items.iter().take(POOL).for_each(|item| self.learn(item)),
            Value::Object(fields) => fields.values().for_each(|field| self.learn(field)),
            _ => {}
        }
    }

    fn one<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.below(items.len())]
    }

    fn is_wild(&mut self) -> bool {
        self.rng.chance(self.wild_percent)
    }

    fn value(&mut self, name: &str, ty: &Type) -> Value {
        self.nodes += 1;
        let room = self.nodes < MAX_NODES;
        match ty {
            Type::Bool => self.rng.chance(50).into(),
            Type::U8 => self.integer(name, 0, u8::MAX.into()),
            Type::U16 => self.integer(name, 0, u16::MAX.into()),
            Type::U32 => self.integer(name, 0, u32::MAX.into()),
            Type::U64 => self.integer(name, 0, u64::MAX.into()),
            Type::S8 => self.integer(name, i8::MIN.into(), i8::MAX.into()),
            Type::S16 => self.integer(name, i16::MIN.into(), i16::MAX.into()),
            Type::S32 => self.integer(name, i32::MIN.into(), i32::MAX.into()),
            Type::S64 => self.integer(name, i64::MIN.into(), i64::MAX.into()),
            Type::F32 => self.float(f32::MAX.into(), f32::MIN_POSITIVE.into()),
            Type::F64 => self.float(f64::MAX, f64::MIN_POSITIVE),
            Type::Char => self.one(CHARS).to_string().into(),
            Type::String => self.string(name).into(),
            Type::List(element) => {
                let count = if self.is_wild() { 20 } else { self.rng.below(4) };
                (0..if room { count } else { 0 }).map(|_| self.value(name, element)).collect()
            }
            Type::Option(_) if !room || self.rng.chance(30) => Value::Null,
            Type::Option(some) if matches!(**some, Type::Option(_)) => self.case(name, "some", Some(some)),
            Type::Option(some) => self.value(name, some),
            Type::Result { ok, .. } if self.rng.chance(50) => self.case(name, "ok", ok.as_deref()),
            Type::Result { err, .. } => self.case(name, "err", err.as_deref()),
            Type::Tuple(types) => types.iter().map(|ty| self.value(name, ty)).collect(),
            Type::Record(fields) => fields.iter().map(|(name, ty)| (name.clone(), self.value(name, ty))).collect(),
            Type::Variant(cases) => {
                self.rng.pick(cases).map_or(Value::Null, |(tag, payload)| self.case(tag, tag, payload.as_ref()))
            }
            Type::Enum(cases) => self.rng.pick(cases).cloned().into(),
            Type::Flags(flags) => flags.iter().filter(|_| self.rng.chance(50)).cloned().collect(),
        }
    }

    fn case(&mut self, name: &str, tag: &str, payload: Option<&Type>) -> Value {
        json!({"tag": tag, "value": payload.map(|ty| self.value(name, ty))})
    }

    fn integer(&mut self, name: &str, min: i128, max: i128) -> Value {
        let is_index = matches!(name, "at" | "index" | "position" | "start" | "from" | "delete" | "remove" | "count");
        let number = match self.rng.below(10) {
            _ if self.is_wild() => self.one(&[min, min + 1, max / 2 + 1, max - 1, max, max]),
            0 | 1 => self.rng.pick(&self.integers).map_or(0, |seen| i128::from(*seen)) + self.one(&[0, 0, 0, 1, -1]),
            _ if is_index => self.one(&[0, 0, 0, 0, 1, 1, 2, 3]),
            2 => self.one(&[10, 50, 100, 255, 1000]),
            3 if min < 0 => -self.one(&[1, 1, 2, 5, 100]),
            _ => self.one(&[0, 1, 1, 2, 2, 3, 4, 5, 7]),
        };
        integer(number.clamp(min, max))
    }

    fn float(&mut self, max: f64, tiny: f64) -> Value {
        match self.is_wild() {
            true if self.rng.chance(50) => self.one(&["NaN", "Infinity", "-Infinity"]).into(),
            true => self.one(&[max, -max, tiny, -0.0]).into(),
            false => (self.one(&[0.0, 0.1, 0.5, 1.0, 2.0, 10.0, 500.0]) * self.one(&[1.0, 1.0, -1.0])).into(),
        }
    }

    fn string(&mut self, name: &str) -> String {
        if self.is_wild() {
            return if self.rng.chance(10) { "long".repeat(250) } else { self.one(ODD).into() };
        }
        match if self.rng.chance(75) { Purpose::of(name) } else { self.one(&Purpose::ALL) } {
            Purpose::Word => self.one(WORDS).into(),
            Purpose::Key => names::key(self.rng.below(self.replicas)),
            Purpose::Object => names::OBJECT.into(),
            Purpose::Pointer => {
                // One that this history has used is likely to lead somewhere.
                let used = Vec::from_iter(self.strings.iter().filter(|text| text.starts_with('/')));
                let again = self.rng.pick(&used).map(|text| (*text).clone()).filter(|_| self.rng.chance(60));
                again.unwrap_or_else(|| self.one(POINTERS).into())
            }
            Purpose::Document => self.one(DOCUMENTS).into(),
            Purpose::Id => {
                let is_made_up = |text: &str| [WORDS, ODD, POINTERS, DOCUMENTS].iter().any(|list| list.contains(&text));
                let handed_out: Vec<_> = self.strings.iter().filter(|text| !is_made_up(text)).collect();
                self.rng.pick(&handed_out).map(|id| (*id).clone()).unwrap_or_else(|| self.one(WORDS).into())
            }
        }
    }
}

/// An integer as the ABI writes it: beyond 2^53, as a string.
pub fn integer(number: i128) -> Value {
    if number.abs() < 1 << 53 { (number as i64).into() } else { number.to_string().into() }
}

fn slot(function: &Function, parameter: &str) -> (String, String) {
    (format!("{} {}", function.kind, function.name), parameter.into())
}

fn keep<T: PartialEq>(rng: &mut Rng, pool: &mut Vec<T>, item: T) {
    if !pool.contains(&item) {
        if pool.len() == POOL {
            pool.swap_remove(rng.below(POOL));
        }
        pool.push(item);
    }
}
