"""From SciPy's distributions, by parameter name, to the priors of a fit and to their texts."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xmarss.core.fitting.priors import Prior, Priors
from xmarss.core.jit.compiler import Array
from xmarss.labels.wording.messages import listing

_EXAMPLE = "scipy.stats.lognorm(0.3, scale=0.04)"


def read_priors(given: Any, names: Sequence[str]) -> list[Prior | None]:
    """One for each name. Each that is given is a distribution, or its text."""
    if not isinstance(given, Mapping):
        raise ValueError(f"priors must be a dict from parameter names to distributions, such as {{'R': {_EXAMPLE}}}.")
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"priors names {listing(unknown)}, but the parameters are {listing(names, 20) or 'none'}.")
    return [prior_of(name, given[name]) if name in given else None for name in names]


def within_ranges(priors: Sequence[Prior | None], names: Sequence[str], low: Array, high: Array) -> Priors:
    """A prior may reach past its parameter's range, as a normal about 0 does for a variance, but not lie beyond it."""
    outside = [
        f"that of {name} has the median {median:.3g}, but {name} lies between {first:.6g} and {last:.6g}"
        for name, prior, first, last in zip(names, priors, low, high, strict=True)
        if prior is not None and not first <= (median := prior.call("median")) <= last
    ]
    if outside:
        raise ValueError(
            f"A prior must have its median within its parameter's range: {'; '.join(outside)}. "
            f"Q and R are variances, not their logarithms. The parameters are {listing(names, 20)}."
        )
    return Priors(priors, low, high)


def prior_of(name: str, given: Any) -> Prior:
    import scipy.stats  # slow to import

    kind, shapes, keywords = _parts(name, given)
    family = getattr(scipy.stats, kind, None)
    if not isinstance(family, scipy.stats.rv_continuous) or type(getattr(given, "dist", family)) is not type(family):
        raise ValueError(
            f"The prior of {name} must be one of the continuous distributions of scipy.stats, with its arguments, "
            f"such as {_EXAMPLE}. It is {kind}."
        )
    wanted = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0.0, "scale": 1.0} | dict(zip(wanted, shapes, strict=False)) | keywords
    if set(values) != set(wanted) or len(shapes) > len(wanted) or set(keywords) & set(wanted[: len(shapes)]):
        raise ValueError(f"The prior of {name} must give {kind} its arguments, which are {listing(wanted)}.")
    if any(np.ndim(value) or np.asarray(value).dtype.kind not in "fiu" for value in values.values()):
        raise ValueError(f"Each argument of the prior of {name} must be one number. A prior holds for every series.")
    prior = Prior(kind, tuple(float(values[key]) for key in wanted))
    if np.isnan(prior.call("support")).any() or not np.isfinite(prior.arguments[-2:]).all():
        raise ValueError(f"The prior of {name}, {text_of(prior)}, has arguments that {kind} does not allow.")
    if prior.call("median") - prior.call("support")[0] < 1e-30 * prior.arguments[-1]:
        raise ValueError(
            f"The prior of {name}, {text_of(prior)}, has most of its mass within rounding of its lower end, and so "
            "would the posterior. A gamma(a, b) prior of a precision is invgamma(a, scale=b) for the variance."
        )
    return prior


def _parts(name: str, given: Any) -> tuple[str, Sequence[Any], dict[Any, Any]]:
    """The name of a distribution, and its arguments by place and by keyword."""
    if isinstance(given, str):
        return _parsed(name, given)
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        return given.dist.name, given.args, given.kwds
    kind = type(given).__name__
    if kind in ("Normal", "StandardNormal") and hasattr(given, "icdf"):  # SciPy's newer classes
        return "norm", (given.mu, given.sigma), {}
    if kind == "Uniform" and hasattr(given, "icdf"):
        return "uniform", (given.a, given.b - given.a), {}
    return f"of the type {kind}", (), {}


def _parsed(name: str, text: str) -> tuple[str, Sequence[Any], dict[Any, Any]]:
    """Nothing in the text is run: it may come from a file."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name):
            keywords = {keyword.arg: float(ast.unparse(keyword.value)) for keyword in call.keywords}
            return call.func.id, [float(ast.unparse(value)) for value in call.args], keywords
    except (SyntaxError, ValueError, RecursionError):
        pass
    raise ValueError(f"The prior of {name} is {text!r}, but its text must be like 'lognorm(0.3, scale=0.04)'.")


def text_of(prior: Prior | None) -> str:
    if prior is None:
        return ""
    *shapes, loc, scale = prior.arguments
    return f"{prior.name}({', '.join([*map(repr, shapes), *[f'loc={loc!r}'] * bool(loc), f'scale={scale!r}'])})"
