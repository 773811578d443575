from drp import Counter, State, blueprint


@blueprint
class Tally(State):
    """A number that anyone can add to."""

    total: Counter

    def add(self, n: int) -> int:
        self.total.add(n)
        return self.total.value()

    def value(self) -> int:
        return self.total.value()
