//! An object's format, which its creator chooses and every replica follows.

use drp_e2e::{Node, agree};
use serde_json::json;

/// `f` gives 2 if a start function runs before the next module is instantiated, and 1 if all run last.
const STARTER: &str = r#"(component
  (core module $a (memory (export "m") 1) (func $s (i32.store8 (i32.const 0) (i32.const 1))) (start $s))
  (core module $b (import "a" "m" (memory 1)) (data (i32.const 0) "\02")
    (func (export "f") (result i32) (i32.load8_u (i32.const 0))))
  (core instance $a (instantiate $a)) (core instance $b (instantiate $b (with "a" (instance $a))))
  (func $f (result u32) (canon lift (core func $b "f")))
  (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#;

#[test]
fn a_new_object_has_format_2_unless_it_asks_for_1_and_a_joiner_runs_it_so() {
    let (creator, joiner) = (Node::start(&[]), Node::start(&[]));
    let file = creator.write("starter.wat", STARTER);
    for (flags, format) in [(&[][..], 2), (&["--format", "1"], 1)] {
        let id = creator.drp(&[&["create", "--open", &file], flags].concat()).ok();
        joiner.join(&creator, &id);
        for node in [&creator, &joiner] {
            assert_eq!([node.info(&id)["format"].take(), node.call(&id, "f", json!([]))], [format; 2]);
        }
        agree(&[&creator, &joiner], &id);
    }
    creator.drp(&["create", "counter", "--format", "3"]).fails(&["--format"]);
    let unknown = creator.request("POST", "/v1/objects").json(json!({ "blueprint": "counter", "format": 3 }));
    unknown.send().fails(400, "format version 3");
}
