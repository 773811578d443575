"""Calls to the `receivers` of other objects. Arguments are the receiver's WIT values."""

from wit_world.imports import signals as host
from wit_world.imports.signals import Origin, sender

from .refusal import Refusal, refusing
from .values import to_json

__all__ = ["Origin", "certified_sender", "post", "send", "sender"]


def send(target: str, receiver: str, *args: object) -> None:
    """Sends an immediate signal to an object on the author's node.

    It runs after this call returns, and if it fails this call is refused too.
    """
    host.send(target, receiver, to_json(args))


def post(target: str, receiver: str, *args: object) -> None:
    """Sends a certified signal. Refuses when the object has no keepers.

    Once this call is final the target applies it exactly once, or this object's `refused` receiver gets the arguments
    back as a JSON array.
    """
    refusing(host.post, target, receiver, to_json(args))


def certified_sender() -> Origin:
    """The sender of the running signal. Refuses unless its keepers vouch for it."""
    origin = sender()
    if origin is None or not origin.certified:
        raise Refusal("this function takes only certified signals")
    return origin
