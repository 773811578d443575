"""Numbers that many can change."""

from wit_world.imports import crdt

from .cells import Cell, CellMap
from .context import author, is_id, pin
from .refusal import ensure, refusing
from .state import State


class Counter(State):
    """A sum that starts at zero. Concurrent additions all count."""

    def add(self, amount: int) -> None:
        """Adds `amount`, which may be negative. Refuses when the total would not fit in 64 bits."""
        ensure(-(2**63) <= amount < 2**63, f"cannot add {amount}: it does not fit in 64 bits")
        refusing(crdt.counter_add, self._path, amount)

    def value(self) -> int:
        return crdt.counter_value(self._path)


class BoundedCounter(State):
    """A counter with reservations, which is never negative.

    Anyone may spend the unreserved part, and of two concurrent spends of its last unit one is void. A reserved part can
    be spent only by its holder, so no concurrent spend can void a spend that the reservation covers.
    """

    _total: Cell[int]
    _free: Cell[int]
    _held: CellMap[int]

    def value(self) -> int:
        """Everything, reserved or not."""
        return self._total.get(0)

    def unreserved(self) -> int:
        """The part that anyone may spend or reserve."""
        return self._free.get(0)

    def reserved(self, who: str) -> int:
        """The part that only the author with the key `who` may spend."""
        return self._held.get(who, 0)

    def reservations(self) -> list[tuple[str, int]]:
        """Each holder's key and reservation."""
        return self._held.entries()

    def add(self, amount: int) -> None:
        """Adds to the unreserved part."""
        _check(amount)
        total = self.value() + amount
        ensure(total < 2**64, "the total would not fit in 64 bits")
        self._total.set(total)
        self._free.set(self.unreserved() + amount)

    def reserve(self, who: str, amount: int) -> None:
        """Sets `amount` of the unreserved part aside for the author with the key `who`."""
        _check(amount)
        ensure(is_id(who), "a reservation is for an author's key: 64 lower-case hexadecimal digits")
        free = self.unreserved()
        ensure(amount <= free, f"cannot reserve {amount}: only {free} is unreserved")
        self._free.set(free - amount)
        self._hold(who, self.reserved(who) + amount)

    def release(self, amount: int) -> None:
        """Returns `amount` of the author's own reservation to the unreserved part."""
        _check(amount)
        held = self.reserved(author())
        ensure(amount <= held, f"cannot release {amount}: only {held} is reserved for you")
        self._hold(author(), held - amount)
        self._free.set(self.unreserved() + amount)

    def spend(self, amount: int) -> None:
        """Takes `amount` from the author's reservation if that covers it.

        Otherwise takes from the unreserved part, and only what that lacks from the reservation.
        """
        _check(amount)
        held, free = self.reserved(author()), self.unreserved()
        # Pinned, so that a replay never takes more of the reservation than the author's later spends count on.
        share = pin("reserved", amount if amount <= held else amount - free)
        own = max(0, min(share, amount, held))
        ensure(amount - own <= free, f"cannot spend {amount}: only {own + free} is available")
        if own:
            self._hold(author(), held - own)
        self._free.set(free - (amount - own))
        self._total.set(self.value() - amount)

    def _hold(self, who: str, amount: int) -> None:
        if amount:
            self._held[who] = amount
        else:
            del self._held[who]


def _check(amount: int) -> None:
    ensure(amount >= 0, f"the amount {amount} is negative")
