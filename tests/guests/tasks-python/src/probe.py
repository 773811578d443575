import random
import time
from collections.abc import Callable

import drp
from wit_world.exports.queries import Observation, Part
from wit_world.exports.updates import Step

calls = 0


class Probe(drp.State):
    """The rest of the SDK, and what an ordinary program could make differ between runs."""

    register: drp.MultiRegister[int]
    map: drp.SetWinsMap[int]
    strict: drp.DeleteWinsMap[int]
    ban: drp.RemoveWinsSet
    once: drp.TwoPhaseSet
    cells: drp.CellMap[int]
    sequence: drp.List[int]
    tallies: drp.GrowMap[drp.Counter]
    nested: drp.NestedMap[drp.Counter]
    peaks: drp.NestedMap[drp.Joined[set[int]]]
    stock: drp.BoundedCounter
    seen: drp.List[Observation]

    def poke(self, step: Step, key: str, n: int) -> None:
        steps: dict[Step, Callable[[], object]] = {
            Step.REGISTER_SET: lambda: self.register.set(n),
            Step.REGISTER_CLEAR: self.register.clear,
            Step.MAP_SET: lambda: self.map.update({key: n}),
            Step.MAP_REMOVE: lambda: self.map.__delitem__(key),
            Step.STRICT_SET: lambda: self.strict.update({key: n}),
            Step.STRICT_REMOVE: lambda: self.strict.__delitem__(key),
            Step.STRICT_IN_PLACE: self.strict.keep_markers_in_place,
            Step.STRICT_ASIDE: self.strict.put_markers_aside,
            Step.BAN_ADD: lambda: self.ban.add(key),
            Step.BAN_REMOVE: lambda: self.ban.discard(key),
            Step.ONCE_ADD: lambda: self.once.add(key),
            Step.ONCE_REMOVE: lambda: self.once.discard(key),
            Step.CELLS_SET: lambda: self.cells.update({key: n}),
            Step.CELLS_REMOVE: lambda: self.cells.__delitem__(key),
            Step.LIST_INSERT: lambda: self.sequence.insert(n // 2, n),
            Step.LIST_REMOVE: lambda: self.sequence.pop(n),
            Step.TALLIES_ADD: lambda: self.tallies[key].add(n),
            Step.NESTED_ADD: lambda: self.nested.entry(key).add(n),
            Step.NESTED_BUMP: lambda: counter.add(n) if (counter := self.nested.get(key)) else None,
            Step.NESTED_REMOVE: lambda: self.nested.__delitem__(key),
            Step.PEAKS_JOIN: lambda: self.peaks.entry(key).join({n}),
            Step.STOCK_ADD: lambda: self.stock.add(n),
            Step.STOCK_RESERVE: lambda: self.stock.reserve(drp.context.author(), n),
            Step.STOCK_RELEASE: lambda: self.stock.release(n),
            Step.STOCK_SPEND: lambda: self.stock.spend(n),
        }
        steps[step]()

    def peek(self) -> list[str]:
        return [
            *(f"register - {n}" for n in self.register.values()),
            *(f"map {key} {n}" for key, n in self.map.items()),
            *(f"strict {key} {n}" for key, n in self.strict.items()),
            *(f"ban {key} 1" for key in self.ban),
            *(f"once {key} 1" for key in self.once),
            *(f"cells {key} {n}" for key, n in self.cells.entries()),
            *(f"list - {n}" for n in self.sequence),
            *(f"tallies {key} {counter.value()}" for key, counter in self.tallies.items()),
            *(f"nested {key} {counter.value()}" for key, counter in self.nested.items()),
            *(f"peaks {key} {max(peak.get({0}))}" for key, peak in self.peaks.items()),
            f"stock all {self.stock.value()}",
            f"stock unreserved {self.stock.unreserved()}",
        ]

    def page(self, part: Part, after: str | None, limit: int | None) -> list[str]:
        listed = getattr(self, part.name.lower())
        entries = listed.iterate(after) if limit is None else listed.page(after, limit)
        pairs = ((entry, 1) if isinstance(entry, str) else entry for entry in entries)
        return [f"{key} {value if isinstance(value, int) else value.value()}" for key, value in pairs]

    def observe(self) -> None:
        global calls
        print("observing")
        calls += 1
        order = " ".join({"ant", "bee", "cat", "dog", "eel", "fox", "gnu", "hen"})
        self.seen.append(Observation(time.time_ns() // 10**6, random.getrandbits(32), order, calls))

    def observations(self) -> list[Observation]:
        return list(self.seen)

    def crash(self, message: str) -> None:
        raise ValueError(message)
