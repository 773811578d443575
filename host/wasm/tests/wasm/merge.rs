//! `rank`, and `merge` inside a host call.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier, LazyLock};

use drp_core::limits::Limits;
use drp_core::program::{Abort, Detached, FailureKind, Host, Program, Reply, Request};

use crate::support::*;

/// `merge` keeps the longer value. `join` joins "abc" at the root path.
fn semantics(rank: &str) -> Vec<u8> {
    let world = "include drp:blueprint/host; export drp:blueprint/semantics;
        export updates: interface { join: func(); up: func(); } export queries: interface { peek: func(); }";
    let module = format!(
        r#"(import "drp:blueprint/state" "join" (func $join (param i32 i32 i32 i32))) {ALLOCATOR}
           (data (i32.const 16) "abc")
           (func $go (export "updates#join") (export "updates#up") (export "queries#peek")
             (call $join (i32.const 0) (i32.const 0) (i32.const 16) (i32.const 3)))
           (func (export "drp:blueprint/semantics#rank") (param i32) (param $length i32) (result i32) {rank})
           (func (export "drp:blueprint/semantics#merge") (param i32 i32 i32 i32 i32 i32) (result i32) (local $ours i32)
             (local.set $ours (i32.gt_u (local.get 3) (local.get 5)))
             (i32.store (i32.const 0) (select (local.get 2) (local.get 4) (local.get $ours)))
             (i32.store (i32.const 4) (select (local.get 3) (local.get 5) (local.get $ours)))
             (i32.const 0))"#
    );
    component(world, &module)
}

static JOINER: LazyLock<Arc<Blueprint>> =
    LazyLock::new(|| load(&semantics("(i32.sub (i32.const 3) (local.get $length))")));

/// Serves `join` as the replica does, after calling `before`.
struct Merging<F> {
    before: F,
    merged: Vec<u8>,
}

impl<F: FnMut()> Host for Merging<F> {
    fn format(&self) -> drp_core::Format {
        drp_core::Format::default()
    }
    fn begin(&mut self, _call: usize) {}

    fn request(&mut self, request: Request, fuel: &mut u64) -> Result<Reply, Abort> {
        let Request::Join(key, theirs) = request else { panic!("unexpected {request:?}") };
        (self.before)();
        let limits = Limits { fuel: *fuel, ..Limits::default() };
        let run = JOINER.merge(&key.path(), b"x", &theirs, &limits, &mut Detached::default())?;
        *fuel -= run.fuel;
        self.merged = run.outcome?.concat();
        Ok(Reply::Done)
    }
}

#[test]
fn ranks_are_asked_at_load_for_what_writes() {
    let ranks: Vec<_> = JOINER.abi().functions.iter().map(|function| (&*function.name, function.rank)).collect();
    assert_eq!(ranks, [("join", -1), ("up", 1), ("peek", 0)]);
    assert!(JOINER.abi().merges);
}

#[test]
fn a_rank_that_fails_is_refused_at_load() {
    assert_contains(&refusal(semantics("unreachable")), "`rank` failed for `join`: the blueprint trapped");
    assert_contains(&refusal(semantics("(call $go) (i32.const 0)")), "cannot use state");
}

#[test]
fn merge_gives_the_bare_value() {
    let merge = |blueprint: &Arc<Blueprint>| {
        blueprint.merge(&["a".into()], b"longer", b"short", &Limits::default(), &mut Detached::default()).unwrap()
    };
    assert_eq!(merge(&JOINER).outcome.unwrap(), [b"longer"]);
    assert_eq!(merge(&load(&hostile())).outcome.unwrap_err().kind, FailureKind::Trapped);
}

#[test]
fn merges_go_on_while_every_slot_is_taken_and_more_runs_wait() {
    const SLOTS: usize = 64;
    let (entered, full) = (AtomicUsize::new(0), Barrier::new(SLOTS));
    let join = || {
        let before = || _ = (entered.fetch_add(1, Ordering::SeqCst) < SLOTS).then(|| full.wait());
        let mut host = Merging { before, merged: Vec::new() };
        assert!(run(&JOINER, "join", &[], Limits::default(), &mut host).unwrap().outcome.is_ok());
        assert_eq!(host.merged, b"abc");
    };
    std::thread::scope(|scope| (0..3 * SLOTS).for_each(|_| _ = scope.spawn(join)));
}

#[test]
fn a_host_that_panics_gives_its_slot_back() {
    for _ in 0..70 {
        let mut host = Merging { before: || std::panic::resume_unwind(Box::new(())), merged: Vec::new() };
        let join = std::panic::AssertUnwindSafe(|| run(&JOINER, "join", &[], Limits::default(), &mut host));
        assert!(std::panic::catch_unwind(join).is_err());
    }
    let mut host = Merging { before: || (), merged: Vec::new() };
    assert!(run(&JOINER, "join", &[], Limits::default(), &mut host).unwrap().outcome.is_ok());
}
