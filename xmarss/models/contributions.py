"""Which component each state and each covariate of a model belongs to."""

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.schema.variables import text_in
from xmarss.models.problem import Problem
from xmarss.specification.components import effects
from xmarss.specification.components.arguments import OFFSET
from xmarss.specification.components.parsing import parse
from xmarss.specification.components.terms import named_parts, owner_of
from xmarss.specification.shortcuts import tag


def owners(problem: Problem, model: xr.Dataset) -> tuple[list[str], list[str], list[str]]:
    """The components, and the one that each state and each covariate belongs to."""
    labels = {
        dim: [tag(label) for label in problem.frame.indexes.get(dim, range(problem.sizes.get(dim, 0)))]
        for dim in ("state", "covariate")
    }
    if "D" not in problem.matrices:
        labels["covariate"] = []
    text = text_in(model, "components")
    return _by_state(labels) if text is None else _by_part(text, problem, labels)


def _by_part(text: str, problem: Problem, labels: dict[str, list[str]]) -> tuple[list[str], list[str], list[str]]:
    parts = list(named_parts(parse(text)))
    names = [part.name for part in parts]
    states = [owner_of(label) for label in problem.frame.indexes["state"]]
    if not set(states) <= {*names, "none"}:
        return _by_state(labels)
    takers = [(name, part.name) for part in parts if not part.options.get("varying") for name in effects.names_in(part)]
    columns = problem.frame.indexes["covariate"] if labels["covariate"] else []
    return (
        names,
        states,
        [next((owner for name, owner in takers if effects.covers(name, column)), "") for column in columns],
    )


def _by_state(labels: dict[str, list[str]]) -> tuple[list[str], list[str], list[str]]:
    """In a model of matrices, each state is a component, and so is each covariate that acts through D."""
    states = [f"state {label}" if label == OFFSET or label.isdigit() else label for label in labels["state"]]
    covariates = [
        f"covariate {label}" if label in (*states, OFFSET) or label.isdigit() else label
        for label in labels["covariate"]
    ]
    return states + covariates, states, covariates


def factor_groups(fit: xr.Dataset) -> list[np.ndarray]:
    """The groups of states that turn among themselves."""
    if (text := text_in(fit, "components")) is None:
        return [np.arange(fit.sizes["state"])]
    names = {part.name for part in named_parts(parse(text)) if part.kind == "factors"}
    if not names:
        raise ValueError(f"varimax turns common trends, but this model has no factors(): it is {text}.")
    owners = pd.Series([(owner_of(label), label.partition("[")[2]) for label in fit.get_index("state")])
    return [np.flatnonzero(owners == owner) for owner in owners.unique() if owner[0] in names]
