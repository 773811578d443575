//! Runs the kernel's work in tasks of the event loop. Messages that are already waiting come first, and so share a turn.

use std::cell::RefCell;
use std::collections::VecDeque;

use n0_future::time::{Duration, Instant};
use wasm_bindgen::prelude::*;
use web_sys::MessageChannel;

/// How long work goes on before messages and timers get their turn.
const SLICE: Duration = Duration::from_millis(5);

type Work = Box<dyn FnOnce() + Send>;

thread_local! {
    /// With whether a task for it is on its way.
    static QUEUE: RefCell<(VecDeque<Work>, bool)> = RefCell::default();
    /// A timer would do, but browsers delay those.
    static BELL: MessageChannel = {
        let bell = MessageChannel::new().expect("every worker has message channels");
        bell.port1().set_onmessage(Some(Closure::<dyn Fn()>::new(run).into_js_value().unchecked_ref()));
        bell
    };
}

pub fn spawn(work: Work) {
    QUEUE.with_borrow_mut(|(queue, _)| queue.push_back(work));
    ring();
}

fn ring() {
    if QUEUE.with_borrow_mut(|(queue, has_rung)| !queue.is_empty() && !std::mem::replace(has_rung, true)) {
        BELL.with(|bell| bell.port2().post_message(&JsValue::NULL)).expect("null can be posted");
    }
}

fn run() {
    let (start, waiting) = (Instant::now(), QUEUE.with_borrow(|(queue, _)| queue.len()));
    // Work that this work spawns waits for the next task, so that replies go out first.
    for _ in (0..waiting).take_while(|done| *done == 0 || start.elapsed() < SLICE) {
        QUEUE.with_borrow_mut(|(queue, _)| queue.pop_front()).into_iter().for_each(|work| work());
    }
    QUEUE.with_borrow_mut(|(_, has_rung)| *has_rung = false);
    ring();
}
