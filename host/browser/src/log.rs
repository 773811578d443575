//! Passes warnings to the script.

use std::cell::OnceCell;
use std::fmt::{Debug, Write};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "{ warn(text: string): void }")]
    pub type Report;
    #[wasm_bindgen(method)]
    fn warn(this: &Report, text: &str);
}

thread_local! {
    static REPORT: OnceCell<Report> = const { OnceCell::new() };
}

pub fn send_to(report: Report) {
    if REPORT.with(|kept| kept.set(report)).is_ok() {
        // Nothing else sets one.
        let _ = tracing::subscriber::set_global_default(Warnings);
    }
}

struct Warnings;

impl Subscriber for Warnings {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("drp")
    }

    fn event(&self, event: &Event<'_>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| match field.name() {
            "message" => _ = write!(text, "{value:?}"),
            name => _ = write!(text, " {name}={value:?}"),
        });
        REPORT.with(|report| report.get().into_iter().for_each(|report| report.warn(&text)));
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
