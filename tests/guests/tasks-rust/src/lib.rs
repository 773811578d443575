//! A shared task list.

mod probe;

use drp_sdk::{
    AddWinsSet, Cell, Counter, Joined, Merge, NestedList, Register, Result, State, Text, blueprint, context, ensure,
    signals,
};
use probe::Probe;
use serde::{Deserialize, Serialize};
use wit::{Observation, Overview, Part, Step, Task};

#[derive(Default, Serialize, Deserialize)]
struct Progress {
    percent: u8,
    days: u8,
}

impl Merge for Progress {
    fn merge(self, other: Self) -> Self {
        Self { percent: self.percent.max(other.percent), days: self.days | other.days }
    }
}

#[derive(State)]
struct Item {
    number: Cell<u32>,
    title: Text,
    tags: AddWinsSet<String>,
    progress: Joined<Progress>,
    done: Cell<bool>,
    source: Register<String>,
}

#[derive(State)]
struct Tasks {
    name: Cell<String>,
    items: NestedList<Item>,
    added: Counter,
    clashes: Counter,
    upgrades: Counter,
    probe: Probe,
}

#[blueprint(serde)]
impl Tasks {
    fn create(&mut self, name: String) {
        self.name.set(&name);
    }

    fn migrate(&mut self) {
        self.upgrades.add(1).expect("there are few upgrades");
    }

    fn add(&mut self, at: Option<u32>, title: String) -> Result<u32> {
        let number = self.insert(at, &title)?.number.get_or_default();
        context::emit("added", &(number, title));
        Ok(number)
    }

    fn edit(&mut self, index: u32, at: u32, remove: u32, insert: String) -> Result {
        self.item(index)?.title.splice(at, remove, &insert)
    }

    fn remove(&mut self, index: u32) -> Result {
        self.items.remove(index)
    }

    fn tag(&mut self, index: u32, tag: String) -> Result {
        self.item(index)?.tags.insert(&tag);
        Ok(())
    }

    fn untag(&mut self, index: u32, tag: String) -> Result {
        self.item(index)?.tags.remove(&tag);
        Ok(())
    }

    fn report(&mut self, index: u32, percent: u8, day: u8) -> Result {
        ensure!(percent <= 100 && day < 7, "{percent} percent on day {day} is out of range");
        self.item(index)?.progress.join(&Progress { percent, days: 1 << day });
        Ok(())
    }

    #[rank(1)]
    fn finish_all(&mut self) {
        for mut item in self.items.items() {
            item.done.set(&true);
        }
    }

    fn rename(&mut self, name: String) -> Result {
        if self.name.raced() {
            self.clashes.add(1)?;
        }
        self.name.set(&name);
        Ok(())
    }

    fn copy(&mut self, index: u32, to: String) -> Result {
        signals::send(&to, "take", (self.item(index)?.title.get(),))
    }

    fn hand_over(&mut self, index: u32, to: String) -> Result {
        ensure!(context::has_role("admin"), "only an admin can hand a task over");
        signals::post(&to, "take", (self.item(index)?.title.get(),))?;
        self.items.remove(index)
    }

    fn take(&mut self, title: String) -> Result {
        ensure!(self.name.get_or_default() != "closed", "this list is closed");
        let mut item = self.insert(None, &title)?;
        if let Some(sender) = signals::sender() {
            item.source.set(&sender.object);
            item.tags.insert(if sender.certified { "certified" } else { "claimed" });
        }
        Ok(())
    }

    fn refused(&mut self, _function: String, args: String, _reason: String) -> Result {
        let target = signals::certified_sender()?.object;
        let (title,): (String,) = signals::parse_args(&args)?;
        let mut item = self.insert(None, &title)?;
        item.source.set(&target);
        item.tags.insert("returned");
        Ok(())
    }

    fn tasks(&self) -> Vec<Task> {
        let task = |item: Item| {
            let Progress { percent, days } = item.progress.get().unwrap_or_default();
            let (number, done) = (item.number.get_or_default(), item.done.get_or_default());
            Task {
                number,
                title: item.title.get(),
                tags: item.tags.items(),
                percent,
                days,
                done,
                source: item.source.get(),
            }
        };
        self.items.items().into_iter().map(task).collect()
    }

    fn summary(&self) -> Overview {
        let (clashes, upgrades) = (self.clashes.value(), self.upgrades.value());
        Overview { name: self.name.get_or_default(), length: self.items.len(), clashes, upgrades }
    }

    fn poke(&mut self, step: Step, key: String, n: u32) -> Result {
        self.probe.poke(step, &key, n)
    }

    fn observe(&mut self) {
        self.probe.observe();
    }

    fn crash(&mut self, message: String) -> Result {
        panic!("{message}")
    }

    fn peek(&self) -> Vec<String> {
        self.probe.peek()
    }

    fn page(&self, part: Part, after: Option<String>, limit: Option<u32>) -> Vec<String> {
        self.probe.page(part, after.as_ref(), limit)
    }

    fn slice(&self, start: u32, count: Option<u32>) -> (Vec<u32>, Vec<u32>) {
        let (list, number) = (&self.probe.list, |item: Item| item.number.get_or_default());
        let Some(count) = count else {
            let start = start as usize;
            return (list.iter().skip(start).collect(), self.items.iter().skip(start).map(number).collect());
        };
        let values = list.slice(start, count).into_iter().map(|(_, value)| value).collect();
        (values, self.items.slice(start, count).into_iter().map(number).collect())
    }

    fn observations(&self) -> Vec<Observation> {
        self.probe.seen.items()
    }

    fn insert(&mut self, at: Option<u32>, title: &str) -> Result<Item> {
        ensure!(!title.is_empty(), "a task needs a title");
        let mut item = match at {
            Some(index) => self.items.insert(index)?,
            None => self.items.push()?,
        };
        self.added.add(1)?;
        item.number.set(&context::pin("number", self.added.value() as u32));
        item.title.splice(0, 0, title)?;
        Ok(item)
    }

    fn item(&self, index: u32) -> Result<Item> {
        self.items.get(index)?.ok_or_else(|| "the task was removed".into())
    }
}
