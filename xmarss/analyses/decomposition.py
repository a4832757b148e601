"""What each component adds to the fitted values."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.inference.contributions import contributions
from xmarss.core.model.system import Blueprint
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import is_lazy, text_in
from xmarss.models.problem import Problem
from xmarss.specification.components import effects
from xmarss.specification.components.arguments import OFFSET
from xmarss.specification.components.parsing import parse
from xmarss.specification.components.terms import named_parts, owner_of
from xmarss.specification.shortcuts import tag

_DIMS = (*SITES, "component")
_FIELDS = {
    "contribution": Field(_DIMS, "contribution to the fitted value", "y"),
    "contribution_var": Field(_DIMS, "variance of the contribution", "yy"),
}


def decompose(problem: Problem, model: xr.Dataset) -> xr.Dataset:
    labels = {
        dim: [tag(label) for label in problem.frame.indexes.get(dim, range(problem.sizes.get(dim, 0)))]
        for dim in ("state", "covariate")
    }
    if "D" not in problem.matrices:
        labels["covariate"] = []
    text = text_in(model, "components")
    names, states, covariates = _by_state(labels) if text is None else _by_part(text, problem, labels)
    a = problem.matrices["a"]
    has_offset = "a_structure" in model.variables or is_lazy(a) or bool(a.any())
    problem.declare("component", pd.Index(names + [OFFSET] * has_offset, dtype=object))
    of_states, of_covariates = (
        np.array([names.index(name) if name in names else -1 for name in owner]) for owner in (states, covariates)
    )
    core = functools.partial(_run, of_states, of_covariates, len(names) + has_offset)
    return problem.solve(core, _FIELDS, {"title": "Contributions of the components"})


def _by_part(text: str, problem: Problem, labels: dict[str, list[str]]) -> tuple[list[str], list[str], list[str]]:
    """The components, and the one that each state and each covariate belongs to."""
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


def _run(states: np.ndarray, covariates: np.ndarray, count: int, model: Blueprint, inputs: Arrays) -> Arrays:
    return contributions(model, inputs["y"], states, covariates, count)
