//! The long tasks that are running, for progress bars.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::view::{Task, TaskKind};

#[derive(Clone, Default)]
pub struct Progress(Arc<Mutex<BTreeMap<u64, Task>>>);

/// A task that is listed until this is dropped.
pub struct Running(Progress, u64);

impl Progress {
    pub fn begin(&self, kind: TaskKind, subject: impl ToString, total: Option<u64>) -> Running {
        let mut tasks = self.0.lock();
        let number = tasks.last_key_value().map_or(0, |(last, _)| last + 1);
        tasks.insert(number, Task { kind, subject: subject.to_string(), done: 0, total });
        Running(self.clone(), number)
    }

    pub fn tasks(&self) -> Vec<Task> {
        self.0.lock().values().cloned().collect()
    }
}

impl Running {
    pub fn set(&self, done: u64, total: Option<u64>) {
        self.0.0.lock().entry(self.1).and_modify(|task| (task.done, task.total) = (done, total));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}
