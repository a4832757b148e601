"""An account of the choices that reading a table makes, each with the argument that would change it."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple


class Choice(NamedTuple):
    topic: str
    outcome: str
    change: str  # a message that carries its advice


_CHOICES: ContextVar[list[Choice] | None] = ContextVar("choices", default=None)


def note(topic: str, outcome: str, change: str = "") -> None:
    if (choices := _CHOICES.get()) is not None:
        choices.append(Choice(topic, outcome, change))


@contextlib.contextmanager
def recording() -> Iterator[list[Choice]]:
    choices: list[Choice] = []
    token = _CHOICES.set(choices)
    try:
        yield choices
    finally:
        _CHOICES.reset(token)
