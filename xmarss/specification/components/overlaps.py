"""Find the parts that claim the same shape in the same sites.

A constant can be moved between a shared level and the sites' own, and so can a slope, a wave, or a covariate's
effect. The wider part keeps it, and just enough of the others start at zero. That changes no fitted value.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from xmarss.labels.wording.messages import listing, warn
from xmarss.specification.components.groups import Group
from xmarss.specification.components.terms import Part

CONSTANT = "constant"


class Claim(NamedTuple):
    """The unknown start of these `states` can add any amount of each of the `shapes` to a group."""

    part: Part
    group: Group
    shapes: tuple[Hashable, ...]
    states: np.ndarray
    noisy: bool = True  # a trend's level that has no noise of its own gives way to a level


class Span:
    """The patterns over the sites that have been claimed, for one shape."""

    def __init__(self) -> None:
        self._basis: list[np.ndarray] = []

    def add(self, sites: np.ndarray) -> bool:
        """Whether the pattern is new."""
        basis = np.reshape(self._basis, (-1, len(sites)))
        left = sites - (basis @ sites) @ basis
        if new := bool(left @ left > 1e-9):
            self._basis.append(left / np.sqrt(left @ left))
        return new


def settle(claims: Sequence[Claim]) -> tuple[list[Claim], Span]:
    """The claims that must start at zero, and the constants that the others cover."""
    _refuse_twins(claims)
    spans: dict[Hashable, Span] = defaultdict(Span)
    by_label = sorted(claims, key=lambda claim: claim.group.label or "", reverse=True)
    ordered = sorted(by_label, key=lambda claim: (-len(claim.shapes), -claim.group.sites.sum(), not claim.noisy))
    pinned = [claim for claim in ordered if not sum(spans[shape].add(claim.group.sites) for shape in claim.shapes)]
    return pinned, spans[CONSTANT]


def _refuse_twins(claims: Sequence[Claim]) -> None:
    first: dict[Hashable, Claim] = {}
    twins: dict[tuple[Part, Part], dict[bytes, Group]] = defaultdict(dict)
    for claim in (claim for claim in claims if claim.noisy):
        for shape in claim.shapes:
            other = first.setdefault((shape, claim.group.sites.tobytes()), claim)
            if other is not claim:
                twins[other.part, claim.part][claim.group.sites.tobytes()] = claim.group
    for parts, groups in twins.items():
        labels = [group.label for group in groups.values() if group.label is not None]
        same = "have a wave in common" if parts[0].kind == "season" else "do the same"
        text = (
            f"{parts[0].name} and {parts[1].name} cannot be told apart: {parts[0]!r} and {parts[1]!r} {same}"
            f"{' for ' + listing(labels) if labels else ''}. "
        )
        if any(len({claim.group.label for claim in claims if claim.part is part}) == len(groups) for part in parts):
            raise ValueError(text + f"Leave out one{', or ask for fewer harmonics' * (parts[0].kind == 'season')}.")
        warn(text + "Only their sum is determined there.")
