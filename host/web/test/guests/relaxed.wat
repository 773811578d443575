;; Relaxed SIMD, whose results differ between CPUs unless the executor fixes them. Floats are given as their bits.
(component
  (core module $m
    (func (export "madd") (param i32 i32 i32) (result i32)
      (i32x4.extract_lane 0
        (f32x4.relaxed_madd (i32x4.splat (local.get 0)) (i32x4.splat (local.get 1)) (i32x4.splat (local.get 2)))))
    (func (export "min") (param i32 i32) (result i32)
      (i32x4.extract_lane 0 (f32x4.relaxed_min (i32x4.splat (local.get 0)) (i32x4.splat (local.get 1)))))
    (func (export "trunc") (param i32) (result i32)
      (i32x4.extract_lane 0 (i32x4.relaxed_trunc_f32x4_s (i32x4.splat (local.get 0))))))
  (core instance $i (instantiate $m))
  (func $madd (param "a" u32) (param "b" u32) (param "c" u32) (result u32) (canon lift (core func $i "madd")))
  (func $min (param "a" u32) (param "b" u32) (result u32) (canon lift (core func $i "min")))
  (func $trunc (param "a" u32) (result u32) (canon lift (core func $i "trunc")))
  (instance $updates (export "madd" (func $madd)) (export "min" (func $min)) (export "trunc" (func $trunc)))
  (export "updates" (instance $updates)))
