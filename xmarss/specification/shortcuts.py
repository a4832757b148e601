"""Spell out the shortcuts of the model language, such as "diagonal and equal"."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.labels.wording.messages import check_choice

_VECTOR = ("zero", "unconstrained", "unequal", "equal")
_SQUARE = ("identity", "diagonal and equal", "diagonal and unequal", "equalvarcov")
_COVARIANCE = ("zero", "unconstrained", *_SQUARE)
CHOICES = {
    "u": _VECTOR,
    "a": (*_VECTOR, "scaling"),
    "x0": (*_VECTOR, "stationary"),
    "Q": _COVARIANCE,
    "R": _COVARIANCE,
    "V0": (*_COVARIANCE, "stationary"),
} | dict.fromkeys(("B", "Z", "C", "D"), (*_VECTOR, *_SQUARE))


def check_shortcut(name: str, shortcut: str) -> None:
    try:
        check_choice(name, shortcut, CHOICES[name])
    except ValueError as error:
        example = [shortcut] if name in ("u", "a", "x0") else [[shortcut]]
        raise ValueError(f"{error} To name a parameter, put it in a list: {name}={example}.") from None


def tag(label: Any) -> str:
    """A label as it stands in a parameter's name."""
    text = (
        " ".join(map(tag, label))
        if isinstance(label, tuple)
        else label.decode()
        if isinstance(label, bytes)
        else str(label)
    )
    return text.replace("[", "(").replace("]", ")")


def spell_out(name: str, shortcut: str, labels: Sequence[Sequence[Any]]) -> NDArray[Any]:
    """Numbers or names for each entry. A square matrix that is diagonal comes as its diagonal."""
    tags = [[tag(label) for label in axis] for axis in labels]
    shape, covariance = tuple(map(len, tags)), name in ("Q", "R", "V0")
    if shortcut == "zero":
        return np.zeros(shape[:1] if covariance else shape)
    if shortcut == "equal":
        return np.full(shape, name, dtype=object)
    if shortcut in ("unconstrained", "unequal"):
        entries = np.empty(shape, dtype=object)
        for position in np.ndindex(shape):
            where = ",".join(
                axis[k] for axis, k in zip(tags, sorted(position) if covariance else position, strict=True)
            )
            entries[position] = f"{name}[{where}]" if entries.size > 1 else name
        return entries
    if shape[0] != shape[1]:
        raise ValueError(
            f"{name}={shortcut!r} needs a square matrix, but {name} is {shape[0]} by {shape[1]}. Give it in full."
        )
    if shortcut == "equalvarcov":
        return np.where(np.eye(shape[0], dtype=bool), f"{name}[diag]", f"{name}[offdiag]").astype(object)
    if shortcut == "identity":
        diagonal = np.ones(shape[0])
    else:
        diagonal = spell_out(name, "equal" if shortcut == "diagonal and equal" else "unequal", labels[:1])
    return diagonal if covariance else np.diag(diagonal)


def scaling(loads: NDArray[np.bool_], sites: Sequence[Any]) -> NDArray[Any]:
    """Offsets that are 0 at the first site of each state, given which sites load on which states."""
    entries = spell_out("a", "unequal", [sites])
    entries[loads.argmax(axis=0)[loads.any(axis=0)]] = 0.0
    return entries
