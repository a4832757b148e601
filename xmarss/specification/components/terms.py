"""A sum of components as plain data, and as text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

_POSITIONAL = {
    "season": ("period",),
    "arma": ("p", "q"),
    "regression": ("covariates",),
    "intervention": ("time", "kind"),
    "factors": ("k",),
}
_LINKING = ("factors", "field")  # these are shared unless told otherwise


@dataclass(frozen=True, eq=False)
class Part:
    """One component. An option that is None is estimated, or has its default."""

    kind: str
    options: Mapping[str, Any]
    shared: bool | str
    given_name: str | None
    data: Mapping[str | None, Any] = field(
        default_factory=dict
    )  # a regression's covariates; None names one without a name
    pooled: bool = False  # its copies have the same parameters

    def __getitem__(self, option: str) -> Any:
        return self.options[option]

    @property
    def name(self) -> str:
        return self.given_name or self.kind

    def changed(self, **options: Any) -> "Part":
        return replace(self, options={**self.options, **options})

    def __repr__(self) -> str:
        first = _POSITIONAL.get(self.kind, ())
        keywords = {key: value for key, value in self.options.items() if key not in first and value is not False}
        keywords["shared"] = None if self.shared is (self.kind in _LINKING) else self.shared
        keywords["pooled"] = self.pooled or None
        keywords["name"] = None if self.name == self.kind else self.name
        written = [f"{key}={value!r}" for key, value in keywords.items() if value is not None]
        return f"{self.kind}({', '.join([*(repr(self[key]) for key in first), *written])})"


class Components:
    """A sum of components, to pass to `fit`. It prints as it would be written."""

    def __init__(self, *parts: Part) -> None:
        self._parts = parts
        names = [part.given_name for part in parts if part.given_name]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two components are named {twice[0]!r}. Give each a name= of its own.")

    def __add__(self, other: Any) -> "Components":
        if not isinstance(other, Components):
            advice = (
                "Call it, as in level()." if callable(other) else "Pass arguments of fit, such as R=, beside the sum."
            )
            raise TypeError(f"Only components add to components, but this is a {type(other).__name__}. {advice}")
        return Components(*self._parts, *other._parts)

    def __radd__(self, other: Any) -> "Components":
        return self if isinstance(other, int) and other == 0 else self + other  # `sum` starts from 0

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))


def named_parts(components: Components) -> Iterator[Part]:
    """Each with a name of its own: the second cycle is cycle2."""
    taken = {part.given_name for part in components._parts}
    for part in components._parts:
        names = (f"{part.kind}{k if k > 1 else ''}" for k in range(1, len(components._parts) + 2))
        name = part.given_name or next(name for name in names if name not in taken)
        taken.add(name)
        yield replace(part, given_name=name)


def owner_of(label: Any) -> str:
    """The name of the component that a state belongs to: season, for season.cos1[north]."""
    return str(label).partition("[")[0].partition(".")[0]
