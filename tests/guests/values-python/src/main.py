from dataclasses import replace
from typing import cast

from drp import Cell, Joined, Refusal, State, blueprint, context, signals
from wit_world.imports.types import Marks, Mood, Sample


@blueprint
class Values(State):
    sample: Cell[Sample]
    marks: Cell[Marks]
    groups: Joined[dict[str, set[int]]]

    def keep(self, sample: Sample, marks: Marks) -> None:
        self.sample.set(context.pin("sample", sample))
        self.marks.set(context.pin("marks", marks))

    def forward(self, to: str) -> None:
        if sample := self.sample.get():
            # A `list<s8>` arrives as bytes, which a signal would send without their signs.
            signs = memoryview(sample.signs).cast("b").tolist()
            signals.send(to, "accept", replace(sample, signs=cast(bytes, signs)))

    def gather(self, key: str, n: int) -> None:
        self.groups.join({key: {n}})

    def import_(self, mood: Mood) -> None:
        raise Refusal(mood)

    def accept(self, sample: Sample) -> None:
        self.sample.set(sample)

    def kept(self) -> Sample | None:
        return self.sample.get()

    def marked(self) -> Marks | None:
        return self.marks.get()

    def gathered(self, key: str) -> list[int]:
        groups = self.groups.get() or {}
        return sorted(groups.get(key, ()))
