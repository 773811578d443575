//! Small components that would take a compiler far longer than their size says.

use crate::support::*;

fn blueprint(body: &str) -> String {
    let wide = "i64 ".repeat(1000);
    format!(
        r#"(component
          (core module $m (memory 1) (global $g (mut i32) (i32.const 0))
            (type $wide (func (param {wide}) (result {wide})))
            (func $make (result {wide}) unreachable) (func $take (param {wide}))
            (func $culprit (export "f") {body}))
          (core instance $i (instantiate $m)) (func $f (canon lift (core func $i "f")))
          (instance $u (export "f" (func $f))) (export "updates" (instance $u)))"#
    )
}

#[test]
fn each_is_refused_with_the_name_of_its_function_and_a_small_one_is_not() {
    type Shape = fn(usize) -> String;
    let shapes: [(Shape, usize); 5] = [
        (|n| format!("call $make {} call $take", "loop (type $wide) end ".repeat(n)), 250),
        (|n| "call $make call $take ".repeat(n), 100),
        (|n| "loop ".repeat(n) + &"(br_if 0 (global.get $g)) end ".repeat(n), 1500),
        (|n| "(memory.copy (global.get $g) (global.get $g) (global.get $g))".repeat(n), 20_000),
        (
            |n| {
                let step =
                    |local| format!("(local.set {local} (i32.load (local.get {local}))) (br_if 0 (global.get $g))");
                format!("(local {}) (loop {})", "i32 ".repeat(n), (0..n).map(step).collect::<String>())
            },
            1000,
        ),
    ];
    for (shape, size) in shapes {
        assert_contains(&refusal(blueprint(&shape(size))), "the function `culprit` is too complex to compile");
        load_text(&blueprint(&shape(1)));
    }
}

#[test]
fn many_functions_that_are_each_allowed_cannot_pass_the_work_for_the_components_size() {
    let one = format!("(func call $make {} call $take)", "loop (type $wide) end ".repeat(2));
    let many = blueprint("").replace("(func $culprit", &(one.repeat(200) + "(func $culprit"));
    assert_contains(&refusal(many), "over the work allowed for its size");
}
