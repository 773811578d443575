;; `nest(n)` drops a resource whose destructor drops another, `n` times over.
(component
  (core module $late
    (table (export "table") 1 funcref)
    (func (export "destroy") (param i32) (call_indirect (param i32) (local.get 0) (i32.const 0))))
  (core instance $late (instantiate $late))
  (type $link (resource (rep i32) (dtor (core func $late "destroy"))))
  (core func $new (canon resource.new $link))
  (core func $drop (canon resource.drop $link))
  (core module $m
    (import "late" "table" (table 1 funcref))
    (import "link" "new" (func $new (param i32) (result i32)))
    (import "link" "drop" (func $drop (param i32)))
    (elem (i32.const 0) $nest)
    (func $nest (export "nest") (param $n i32)
      (if (local.get $n) (then (call $drop (call $new (i32.sub (local.get $n) (i32.const 1))))))))
  (core instance $i (instantiate $m
    (with "late" (instance $late))
    (with "link" (instance (export "new" (func $new)) (export "drop" (func $drop))))))
  (func $nest (param "n" u32) (canon lift (core func $i "nest")))
  (instance $updates (export "nest" (func $nest)))
  (export "updates" (instance $updates)))
