//! Every import, called with raw arguments that are often wrong.

use std::fmt::Write;

use drp_core::codec::Wire;
use drp_core::limits::Limits;
use drp_core::program::{Abort, Element, Host, Reply, Request, Sender};
use drp_core::{BlueprintId, Format, ObjectId};
use wit_component::StringEncoding;
use wit_parser::abi::{AbiVariant, WasmType};
use wit_parser::{Resolve, WorldItem};

use super::Seen;
use crate::support::*;

const SLOTS: usize = 7;

/// Answers each request with something of the right kind.
struct Obliging(u64);

impl Host for Obliging {
    fn format(&self) -> Format {
        Format::One
    }

    fn begin(&mut self, _call: usize) {}

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        use Request::*;
        drp_core::fuel::charge(fuel, 100)?;
        self.0 += 1;
        let (flag, text) = (self.0.is_multiple_of(2), ["", "plain", "café", "é😀"][self.0 as usize % 4]);
        let element = Element { id: text.into(), value: [1, 2, 3].into(), removed: flag };
        Ok(match request {
            CounterAdd(..) | TextSplice { .. } | ListInsert { .. } | ListAt(..) | Post(_) if flag => {
                Reply::Error(text.into())
            }
            Get(_) => Reply::Value(flag.then(|| [9; 5].into())),
            Pin(_, value) => Reply::Value(Some(value)),
            Random(count) => Reply::Value(Some(vec![4; count.min(100) as usize].into())),
            Scan { .. } => Reply::Entries(vec![(text.into(), None), ("b".into(), Some([5].into()))]),
            Raced(_) | ListRemove(..) | HasRole(_) => Reply::Flag(flag),
            CounterValue(_) => Reply::Signed(-5),
            MultiRead(_) => Reply::Values(vec![[].into(), [6, 7].into()]),
            Length(_) | Time => Reply::Unsigned(1_234_567),
            TextRead { .. } | ListInsert { .. } | Object | Author | Operation => Reply::Text(text.into()),
            ListAt(..) | ListRead { .. } => Reply::Elements(vec![element]),
            Sender => Reply::Sender(flag.then(|| {
                Box::new(self::Sender { object: ObjectId([1; 32]), blueprint: BlueprintId([2; 32]), certified: true })
            })),
            _ => Reply::Done,
        })
    }
}

/// A blueprint with an update for each import of WASI's and drp's that the oracle has, and the number of those.
fn relay(encoding: StringEncoding) -> (Vec<u8>, usize) {
    let (before, rest) = crate::wasi::WIT.split_once("export updates: interface {").unwrap();
    let wit = |updates: &str| {
        format!(
            "{before} include drp:blueprint/host; export updates: interface {{ {updates} }}{}",
            rest.split_once('}').unwrap().1
        )
    };
    let mut resolve = Resolve::default();
    resolve.push_file(repository("wit/blueprint.wit")).unwrap();
    let package = resolve.push_str("guest.wit", &wit("")).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    let (mut imports, mut functions, mut updates, mut count) = (String::new(), String::new(), String::new(), 0);
    for (key, item) in &resolve.worlds[world].imports {
        let WorldItem::Interface { id, .. } = item else { continue };
        if resolve.interfaces[*id].name.as_deref() == Some("editing") {
            continue;
        }
        for (name, function) in &resolve.interfaces[*id].functions {
            let signature = resolve.wasm_signature(AbiVariant::GuestImport, function);
            let core = |ty: &WasmType| if *ty == WasmType::I64 { "i64 " } else { "i32 " };
            let [params, results] =
                [&signature.params, &signature.results].map(|all| all.iter().map(core).collect::<String>());
            let interface = resolve.name_world_key(key);
            _ = write!(
                imports,
                r#"(import "{interface}" "{name}" (func $f{count} (param {params}) (result {results})))"#
            );
            _ = write!(
                functions,
                r#"(func (export "updates#call{count}") (param {}) (result i64)"#,
                "i64 ".repeat(SLOTS)
            );
            for (slot, ty) in signature.params.iter().enumerate() {
                _ = write!(functions, " local.get {slot} {}", if core(ty) == "i32 " { "i32.wrap_i64" } else { "" });
            }
            let widen = [("", "i64.const 0"), ("i32 ", "i64.extend_i32_u")].iter().find(|(ty, _)| *ty == results);
            _ = write!(functions, " call $f{count} {})", widen.map_or("", |(_, code)| code));
            let params: Vec<_> = (0..SLOTS).map(|slot| format!("a{slot}: u64")).collect();
            _ = write!(updates, "call{count}: func({}) -> u64;", params.join(", "));
            count += 1;
        }
    }
    // At 0 is a path of two segments, at 16 text, at 24 bytes that are no text, and at 32 a path that leads out of memory.
    let module = format!(
        r#"{imports} {ALLOCATOR} {functions}
           (data (i32.const 0) "\10\00\00\00\02\00\00\00\12\00\00\00\01\00\00\00abcdefgh\ff\d8\00\d8\ff\ff\ff\ff\f0\ff\ff\00\01")
           (func (export "updates#heap") (result i32) (i64.store (i32.const 512) (i64.const 0x800_0000_0000))
             (i32.const 512))"#
    );
    (crate::support::package(&wit(&(updates + "heap: func() -> list<u8>;")), &module, encoding), count)
}

#[test]
fn random_calls_of_imports_come_to_what_they_do_on_the_oracle() {
    let relays = [StringEncoding::UTF8, StringEncoding::UTF16, StringEncoding::CompactUTF16].map(relay);
    let (count, mut seen) = (relays[0].1, Seen::default());
    let blueprints = relays.map(|(component, _)| load(&component));
    let usual = [0, 0, 0, 0, 1, 1, 1, 2, 16];
    let odd = [3, 24, 32, 64, 65_532, 65_536, 1 << 27, 1 << 31, 1 << 31 | 2, u64::MAX];
    seeds(3000, |rng| {
        let names: Vec<_> = (0..=rng.below(4)).map(|_| format!("call{}", rng.below(count))).collect();
        let mut slot = || if rng.chance(93) { *rng.pick(&usual).unwrap() } else { *rng.pick(&odd).unwrap() };
        let mut calls: Vec<_> =
            names.iter().map(|name| (&**name, (0..SLOTS).flat_map(|_| slot().to_bytes()).collect())).collect();
        calls.push(("heap", Vec::new()));
        let first = rng.next_u64() >> 1;
        seen.run(&blueprints[rng.below(3)], &calls, Limits::default(), rng, || Obliging(first));
    });
    seen.expect(&["ok", "invalid value", "called exit", "size limit", "unaligned", "out of bounds memory"]);
}
