//! The long tasks that are running, for progress bars.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::view::{Task, TaskKind};

/// Reads how much is done, and of how much.
type Gauge = Box<dyn Fn() -> (u64, Option<u64>) + Send>;

type Tasks = BTreeMap<u64, (Task, Option<Gauge>)>;

#[derive(Clone, Default)]
pub struct Progress(Arc<Mutex<Tasks>>);

/// A task that is listed until this is dropped.
pub struct Running(Progress, u64);

impl Progress {
    pub fn begin(&self, kind: TaskKind, subject: impl ToString, total: Option<u64>) -> Running {
        self.list(Task { kind, subject: subject.to_string(), done: 0, total }, None)
    }

    /// A task that is asked how far it is.
    pub fn follow(&self, kind: TaskKind, subject: impl ToString, gauge: Gauge) -> Running {
        self.list(Task { kind, subject: subject.to_string(), done: 0, total: None }, Some(gauge))
    }

    fn list(&self, task: Task, gauge: Option<Gauge>) -> Running {
        let mut tasks = self.0.lock();
        let number = tasks.last_key_value().map_or(0, |(last, _)| last + 1);
        tasks.insert(number, (task, gauge));
        Running(self.clone(), number)
    }

    pub fn tasks(&self) -> Vec<Task> {
        let read = |(task, gauge): &(Task, Option<Gauge>)| {
            let (done, total) = gauge.as_ref().map_or((task.done, task.total), |gauge| gauge());
            Task { done, total, ..task.clone() }
        };
        self.0.lock().values().map(read).collect()
    }
}

impl Running {
    pub fn set(&self, done: u64, total: Option<u64>) {
        self.0.0.lock().entry(self.1).and_modify(|(task, _)| (task.done, task.total) = (done, total));
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}
