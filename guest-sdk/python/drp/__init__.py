"""Write a drp blueprint as sequential Python.

Declare the functions in `wit/world.wit`, and mark a subclass of `State` in `src/main.py` with `@blueprint`. Its
annotations are the state and its methods are the functions.

State lives in the host. A field is a handle that names a place there, so each of its methods reads or writes at once
and nothing is loaded or saved. A call that raises changes nothing.
"""

from . import context, history, signals
from .cells import Cell, CellMap, Joined, MultiRegister, Register
from .counters import BoundedCounter, Counter
from .glue import blueprint, rank
from .maps import AddWinsSet, DeleteWinsMap, GrowSet, RemoveWinsSet, SetWinsMap, TwoPhaseSet
from .nested import GrowMap, NestedList, NestedMap
from .refusal import Refusal, ensure
from .sequences import List, Text
from .state import State
from .tree import Place, Tree

__all__ = [
    "AddWinsSet",
    "BoundedCounter",
    "Cell",
    "CellMap",
    "Counter",
    "DeleteWinsMap",
    "GrowMap",
    "GrowSet",
    "Joined",
    "List",
    "MultiRegister",
    "NestedList",
    "NestedMap",
    "Place",
    "Refusal",
    "Register",
    "RemoveWinsSet",
    "SetWinsMap",
    "State",
    "Text",
    "Tree",
    "TwoPhaseSet",
    "blueprint",
    "context",
    "ensure",
    "history",
    "rank",
    "signals",
]
