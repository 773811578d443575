//! Checking arguments, and describing an ABI.

use drp_core::abi::{Abi, AbiError, Function, Kind, MAX_JSON_VALUES, Type};
use drp_core::codec::put_bytes;
use serde_json::{Value, json};

use crate::support::assert_contains;

fn taking(ty: Type) -> Function {
    Function { kind: Kind::Update, name: "f".into(), params: vec![("x".into(), ty)], result: None, rank: 0 }
}

fn list(ty: Type) -> Type {
    Type::List(ty.into())
}

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| (*name).to_owned()).collect()
}

fn task() -> Type {
    Type::Record(vec![("tags".into(), list(Type::String)), ("due-at".into(), Type::Option(Type::U8.into()))])
}

fn shape() -> Type {
    Type::Variant(vec![("dot".into(), None), ("circle".into(), Some(Type::F32))])
}

#[test]
fn the_canonical_form_is_fixed() {
    for (ty, value, bytes) in [
        (Type::U16, json!(300), &[0xac, 2][..]),
        (Type::S8, json!(-1), &[255]),
        (Type::S32, json!("-2"), &[3]),
        (Type::U64, json!(1e3), &[0xe8, 7]),
        (Type::F32, json!("NaN"), &[0, 0, 0xc0, 0x7f]),
        (Type::Char, json!("é"), &[0xe9, 1]),
        (task(), json!({"tags": ["a"]}), &[1, 1, b'a', 0]),
        (task(), json!({"due-at": 9, "tags": []}), &[0, 1, 9]),
        (shape(), json!({"tag": "dot"}), &[0]),
        (Type::Flags(names(&["a", "b", "c"])), json!(["c", "a"]), &[5]),
    ] {
        assert_eq!(taking(ty).args_from_json(&[value]).unwrap(), bytes);
    }
}

#[test]
fn wrong_json_names_the_parameter_the_place_and_the_type() {
    let message = |ty, value| taking(ty).args_from_json(&[value]).unwrap_err().to_string();
    assert_eq!(
        message(list(task()), json!([{"tags": []}, {"tags": ["a", 5]}])),
        "parameter `x[1].tags[1]` of `f` must be string: expected a string, found 5"
    );
    for (ty, value, part) in [
        (Type::U8, json!(256), "must be u8: expected an integer from 0 to 255, found 256"),
        (Type::S64, json!(1.5), "must be s64"),
        (Type::S64, json!(1e17), "must be s64"),
        (Type::U64, json!("\u{1b}[2J"), r#"found "\u{1b}[2J""#),
        (Type::F32, json!(1e39), "a smaller number"),
        (Type::Char, json!("ab"), "one code point"),
        (task(), json!({}), "`x.tags` of `f` must be list<string>: the field is missing"),
        (task(), json!({"tags": [], "dueAt": 1}), r#"due-at: option<u8> }: there is no field "dueAt""#),
        (shape(), json!({"tag": "square"}), r#"variant { dot, circle(f32) }: there is no case "square""#),
        (shape(), json!({"tag": "dot", "value": 1}), "no value for the case `dot`"),
        (shape(), json!({"tag": "circle"}), "`x.circle` of `f` must be f32"),
        (Type::Tuple(vec![Type::Bool; 2]), json!([true]), "expected an array of 2, found an array of 1"),
    ] {
        assert_contains(&message(ty, value), part);
    }
    let error = taking(Type::S64).args_from_json(&[]).unwrap_err();
    assert_eq!(error.to_string(), "`f: func(x: s64)` takes 1 argument, not 0");
}

#[test]
fn bytes_pass_the_check_only_if_they_are_the_one_form_of_their_value() {
    let option = |ty: Type| Type::Option(ty.into());
    let types = [Type::Bool, Type::U16, Type::S16, Type::Char, Type::String, task(), option(option(Type::S8))];
    let more = [Type::Enum(names(&["a", "b"])), Type::Flags(names(&["a", "b"])), list(list(Type::Bool)), shape()];
    let alphabet = [0, 1, 2, 3, 4, 0x7f, 0x80, 0xb0, 0xc0, 0xff];
    for function in types.into_iter().chain(more).map(taking) {
        let mut accepted = 0;
        for (length, number) in (0..=4).flat_map(|length| (0..10usize.pow(length)).map(move |number| (length, number)))
        {
            let bytes: Vec<u8> = (0..length).map(|place| alphabet[number / 10usize.pow(place) % 10]).collect();
            if function.check_args(&bytes).is_ok() {
                assert_eq!(function.args_from_json(&function.args_to_json(&bytes).unwrap()).unwrap(), bytes);
                accepted += 1;
            }
        }
        assert!(accepted > 0, "{function}");
    }
    assert!(taking(Type::F32).check_args(&[1, 0, 0xc0, 0x7f]).is_err());
    assert!(taking(Type::F64).check_args(&[0, 0, 0, 0, 0, 0, 0xf8, 0xff]).is_err());
}

#[test]
fn small_input_cannot_stand_for_endless_work() {
    assert!(taking(list(Type::Bool)).check_args(&[0xff, 0xff, 0xff, 0xff, 0x0f]).is_err());
    let empties = Type::Tuple(vec![list(Type::Tuple(Vec::new())), Type::U8]);
    assert_contains(&taking(empties).check_args(&[1, 0]).unwrap_err().to_string(), "elements are empty");

    let wide = Type::Flags((0..7).map(|flag| format!("f{flag}")).collect());
    let mut bytes = Vec::new();
    put_bytes(&mut bytes, &vec![0x7f; MAX_JSON_VALUES / 8]);
    let function = Function { result: Some(list(wide)), ..taking(Type::U8) };
    assert_contains(&function.output_to_json(&bytes).unwrap_err().to_string(), "ask for less");
}

#[test]
fn an_upgrade_must_keep_every_call_that_can_be_replayed() {
    let abi = |functions, merges| Abi { functions, merges };
    let query = Function { kind: Kind::Query, ..taking(Type::U8) };
    let old = abi(vec![taking(Type::U8), query.clone()], true);
    let renamed = Function { params: vec![("y".into(), Type::U8)], result: Some(Type::Bool), ..taking(Type::U8) };
    assert_eq!(abi(vec![renamed.clone()], true).accepts_calls_of(&old), Ok(()));
    assert_eq!(abi(vec![renamed], false).accepts_calls_of(&old), Err(AbiError::DroppedMerge));
    assert!(matches!(abi(vec![query], true).accepts_calls_of(&old), Err(AbiError::Dropped { .. })));
    assert!(matches!(abi(vec![taking(Type::U16)], true).accepts_calls_of(&old), Err(AbiError::Changed { .. })));
}

#[test]
fn the_description_has_a_fixed_shape() {
    let parts = vec![task(), shape(), Type::Enum(names(&["a"])), Type::Flags(names(&["b"]))];
    let result = Some(Type::Result { ok: None, err: Some(Type::String.into()) });
    let abi = Abi { functions: vec![Function { result, rank: -1, ..taking(Type::Tuple(parts)) }], merges: false };
    let ty = json!({"tuple": [
        {"record": [{"name": "tags", "type": {"list": "string"}}, {"name": "due-at", "type": {"option": "u8"}}]},
        {"variant": [{"name": "dot", "type": null}, {"name": "circle", "type": "f32"}]},
        {"enum": ["a"]},
        {"flags": ["b"]},
    ]});
    let signature = "f: func(x: tuple<record { tags: list<string>, due-at: option<u8> }, variant { dot, circle(f32) }, \
        enum { a }, flags { b }>) -> result<_, string>";
    let function = json!({
        "name": "f", "params": [{"name": "x", "type": ty}], "result": {"result": {"ok": null, "err": "string"}},
        "rank": -1, "signature": signature,
    });
    let expected: Value = json!({
        "create": null, "updates": [function], "queries": [], "receivers": [], "migrates": false, "merges": false,
    });
    assert_eq!(abi.to_json(), expected);
}
