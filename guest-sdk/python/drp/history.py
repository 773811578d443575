"""Undo and redo.

An update calls `remember` with a *note* on how to take itself back. An update of yours for undoing gets the notes of
the author's last write from `undo`, and does what they say. What it remembers meanwhile is for `redo`.

A note is a dataclass, an enum or plain JSON data. It is stored with the name of its class, so one class for each kind
of edit tells them apart. Only the author's node keeps notes, and it passes them in the vertex. So check a note as you
would an argument.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from wit_world.imports import editing

from .values import MISREAD, encode_tagged, tagged_decoder

__all__ = ["Step", "redo", "remember", "undo"]

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Step(Generic[T_co]):
    """One thing that a write did."""

    note: T_co
    """What was given to `remember`, or to `Text.edit`."""
    _stored: editing.Step


def remember(note: object) -> None:
    """Adds a step to this write."""
    editing.remember(encode_tagged(note))


def undo(kind: type[T], *others: type[T]) -> list[Step[T]] | None:
    """The steps of the author's last write that is not undone, newest first. None when there is no such write.

    Takes the classes of your notes, as in `undo(Moved, Typed)`. A step whose note is none of them is left out.
    """
    return _recall(False, (kind, *others))


def redo(kind: type[T], *others: type[T]) -> list[Step[T]] | None:
    """The same for the author's last undo. Any other write that remembers a step leaves nothing to redo."""
    return _recall(True, (kind, *others))


def _recall(is_redo: bool, kinds: Iterable[type]) -> list[Step[Any]] | None:
    if (recalled := editing.recall(is_redo)) is None:
        return None
    # Outside the loop, so that a class that cannot be stored is reported and not taken for a bad note.
    read = tagged_decoder(kinds)
    steps = []
    for stored in recalled:
        with suppress(*MISREAD):
            steps.append(Step(read(stored.note), stored))
    return steps
