import json
from dataclasses import dataclass

from drp import (
    AddWinsSet,
    Cell,
    Counter,
    Joined,
    NestedList,
    Refusal,
    Register,
    State,
    Text,
    blueprint,
    context,
    ensure,
    rank,
    signals,
)
from probe import Probe
from wit_world.exports.queries import Overview, Task


@dataclass
class Progress:
    percent: int = 0
    days: int = 0

    def merge(self, other: "Progress") -> "Progress":
        return Progress(max(self.percent, other.percent), self.days | other.days)


class Item(State):
    number: Cell[int]
    title: Text
    tags: AddWinsSet
    progress: Joined[Progress]
    done: Cell[bool]
    source: Register[str]

    def task(self) -> Task:
        progress = self.progress.get(Progress())
        return Task(
            number=self.number.get(0),
            title=self.title.get(),
            tags=list(self.tags),
            percent=progress.percent,
            days=progress.days,
            done=self.done.get(False),
            source=self.source.get(),
        )


@blueprint
class Tasks(Probe):
    """A shared task list."""

    name: Cell[str]
    items: NestedList[Item]
    added: Counter
    clashes: Counter
    upgrades: Counter

    def create(self, name: str) -> None:
        self.name.set(name)

    def migrate(self) -> None:
        self.upgrades.add(1)

    def add(self, at: int | None, title: str) -> int:
        number = self._insert(at, title).number.get(0)
        context.emit("added", (number, title))
        return number

    def edit(self, index: int, at: int, remove: int, insert: str) -> None:
        self._item(index).title.splice(at, remove, insert)

    def remove(self, index: int) -> None:
        del self.items[index]

    def tag(self, index: int, tag: str) -> None:
        self._item(index).tags.add(tag)

    def untag(self, index: int, tag: str) -> None:
        self._item(index).tags.discard(tag)

    def report(self, index: int, percent: int, day: int) -> None:
        ensure(percent <= 100 and day < 7, f"{percent} percent on day {day} is out of range")
        self._item(index).progress.join(Progress(percent, 1 << day))

    @rank(1)
    def finish_all(self) -> None:
        for item in self.items:
            item.done.set(True)

    def rename(self, name: str) -> None:
        if self.name.raced():
            self.clashes.add(1)
        self.name.set(name)

    def copy(self, index: int, to: str) -> None:
        signals.send(to, "take", self._item(index).title.get())

    def hand_over(self, index: int, to: str) -> None:
        ensure(context.has_role("admin"), "only an admin can hand a task over")
        signals.post(to, "take", self._item(index).title.get())
        del self.items[index]

    def take(self, title: str) -> None:
        ensure(self.name.get() != "closed", "this list is closed")
        item = self._insert(None, title)
        if sender := signals.sender():
            item.source.set(sender.object)
            item.tags.add("certified" if sender.certified else "claimed")

    def refused(self, function: str, args: str, reason: str) -> None:
        target = signals.certified_sender().object
        (title,) = json.loads(args)
        item = self._insert(None, title)
        item.source.set(target)
        item.tags.add("returned")

    def tasks(self) -> list[Task]:
        return [item.task() for item in self.items]

    def slice(self, start: int, count: int | None) -> tuple[list[int], list[int]]:
        values = self.sequence.iterate(start) if count is None else self.sequence.page(start, count)
        items = self.items.iterate(start) if count is None else self.items.page(start, count)
        return list(values), [item.number.get(0) for item in items]

    def summary(self) -> Overview:
        return Overview(self.name.get(""), len(self.items), self.clashes.value(), self.upgrades.value())

    def _insert(self, at: int | None, title: str) -> Item:
        ensure(title, "a task needs a title")
        item = self.items.append() if at is None else self.items.insert(at)
        self.added.add(1)
        item.number.set(context.pin("number", self.added.value()) % 2**32)
        item.title.splice(0, 0, title)
        return item

    def _item(self, index: int) -> Item:
        if (item := self.items.get(index)) is None:
            raise Refusal("the task was removed")
        return item
