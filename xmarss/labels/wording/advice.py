"""Messages that carry their advice as data, so that Python and the command each put it in their own words.

A `Message` is the text that a Python user reads. Build one with `+`, since an f-string keeps only that text::

    raise ValueError(f"The time {time} occurs twice. Combine such steps with " + argument("duplicates", "mean") + ".")
"""

from collections.abc import Callable, Iterable
from enum import Enum
from typing import Any, NamedTuple


class Argument(NamedTuple):
    """Pass this argument. A `value` of `...` leaves the choice to the user."""

    name: str
    value: Any
    choices: tuple[Any, ...] = ()  # all the values that would do, if they are known

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


class Remedy(Enum):
    """Advice that is no argument in Python. The values are Python's words, with {} for the detail."""

    AND = ", "  # between arguments that go together
    RESAMPLE = "data.marss.resample({!r})"
    SEPARATE_SITES = "data.rename(site='station')"
    MASK_INFINITE = "Mark such values as missing: data.where(np.isfinite(data))."
    USE_LESS_MEMORY = (
        "With many series, chunk the data, as in data.chunk({}=100), and stream the result to a file with "
        "xmarss.save. With many sites, use a diagonal R and residuals(covariance=False), which leaves out the "
        "site-by-site blocks."
    )


class Action(NamedTuple):
    remedy: Remedy
    detail: Any

    def __str__(self) -> str:
        return self.remedy.value.format(self.detail)


Advice = Argument | Action


class Message(str):
    """Text that remembers which of its parts are advice."""

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: str | Advice) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(inner for part in parts for inner in getattr(part, "parts", [part]))
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts  # an error may come from a worker

    def worded(self, words: Callable[[Advice], str]) -> str:
        return "".join(part if isinstance(part, str) else words(part) for part in self.parts)


def argument(name: str, value: Any = ..., choices: Iterable[Any] = ()) -> Message:
    return Message(Argument(name, value, tuple(choices)))


def remedy(which: Remedy, detail: Any = None) -> Message:
    return Message(Action(which, detail))


def message_of(error: BaseException) -> Message:
    """What an error or a warning says, with its advice if it has any."""
    return error.args[0] if len(error.args) == 1 and isinstance(error.args[0], Message) else Message(str(error))
