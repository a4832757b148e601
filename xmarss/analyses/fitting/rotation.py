"""Rotate the states of a factor model."""

import functools

import numpy as np
import xarray as xr

from xmarss.analyses.fitting.draws import Carried, with_uncertainty
from xmarss.core.inference import mixtures
from xmarss.core.model.system import Status
from xmarss.labels.outputs.edits import restamped
from xmarss.labels.outputs.results import Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.variables import MODEL, model_variables, start_of
from xmarss.labels.wording.messages import check_fraction
from xmarss.models.contributions import factor_groups
from xmarss.models.kinds import require_parameters

_ABOUT_PARAMETERS = ("parameter", "shock", "shock2", "noise", "noise2")
_LIMITS = {
    f"Z_{end}": Field(MODEL["Z"].dims, f"{end} limit of the rotated loading", None) for end in ("lower", "upper")
}


def varimax(fit: xr.Dataset, *, uncertainty: xr.Dataset | None = None, level: float = 0.95) -> xr.Dataset:
    """Rotate the trends of a factor model, so that each loads on as few sites as it can.

    Rows are normalized first (Kaiser 1958), so the units of the sites do not matter. The trends are
    put in order of weight, each with a positive sum of loadings.

    Parameters
    ----------
    fit : Dataset
        A model whose `Z` is constant in time, as from `dfa`. In a sum of components, only `factors` turn.
    uncertainty : Dataset, optional
        The result of `uncertainty` for this fit. Each of its draws is rotated too, and its trends are matched to
        the fit's in order and sign.
    level : float
        The probability of the limits that it gives.

    Returns
    -------
    Dataset
        A model with the same likelihood and fitted values. It keeps the criteria of the fit, but not
        its `estimate` or structure, which belong to the unrotated loadings. `uncertainty` adds `Z_lower`
        and `Z_upper`, quantiles of the draws, with `n_draws` and `n_held`.

    Examples
    --------
    >>> import xmarss
    >>> model = xmarss.model(Z=[[1, 1], [1, 1], [1, -1]])
    >>> (xmarss.templates.varimax(model).Z.values ** 2).round(6).tolist()
    [[2.0, 0.0], [2.0, 0.0], [0.0, 2.0]]
    """
    require_parameters(fit, "varimax")
    alpha = 1 - check_fraction("level", level)
    if uncertainty is None:
        return _rotated(fit)
    limits = functools.partial(_limits, factor_groups(fit), alpha)
    carried = Carried(limits, {"Z": MODEL["Z"].dims}, _LIMITS, dict.fromkeys(_LIMITS, "Z"), _loadings, centre=None)
    return with_uncertainty(_rotated, fit, uncertainty, carried).assign_attrs(alpha=alpha)


def _loadings(model: xr.Dataset) -> xr.Dataset:
    Z = _rotated(model)["Z"].broadcast_like(model["estimate"].isel(parameter=0, drop=True))
    failed = Z.isnull().any(MODEL["Z"].dims)
    return xr.Dataset({"Z": Z, "status": (failed * Status.INVALID_MODEL).astype(np.int8)})


def _limits(groups: list[np.ndarray], alpha: float, best: Arrays, drawn: Arrays) -> Arrays:
    """Varimax leaves the order and the signs of the trends open. Each draw takes those that are nearest the fit's."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    draws = np.moveaxis(drawn["Z"], -1, -3).copy()
    for group in groups:
        own = best["Z"][..., None, :, group]
        weighted = own / (own**2).sum(axis=-1, keepdims=True)  # so that the sites' units do not matter
        likeness = np.nan_to_num(np.nan_to_num(weighted).swapaxes(-1, -2) @ draws[..., group])
        for draw in np.ndindex(likeness.shape[:-2]):
            rows, columns = linear_sum_assignment(np.abs(likeness[draw]), maximize=True)
            draws[draw][:, group] = draws[draw][:, group[columns]] * np.where(likeness[draw][rows, columns] < 0, -1, 1)
    draws = np.moveaxis(draws, -3, -1)
    return {"Z_lower": mixtures.quantile(draws, alpha / 2), "Z_upper": mixtures.quantile(draws, 1 - alpha / 2)}


def _rotated(fit: xr.Dataset) -> xr.Dataset:
    variables, diffuse = model_variables(fit), start_of(fit)[1]
    groups = factor_groups(fit)
    mixed = any(np.ptp(diffuse[group].astype(int)) for group in groups)
    if "time" in variables["Z"].dims or "site" not in variables["Z"].dims or mixed:
        raise ValueError("varimax needs several sites, a Z that is constant in time, and all states diffuse or none.")
    if "state2" in fit.indexes:
        fit = fit.sel(state2=fit.indexes["state"].values)
        variables = model_variables(fit)
    m = fit.sizes["state"]
    inputs, outputs = {"Z": Input(variables["Z"], ("site", "state"))}, {"H": Output(("state", "rotated"))}
    H = bridge.apply(functools.partial(_rotation, groups), inputs, outputs, {**fit.sizes, "rotated": m})["H"]
    rotated = {}
    for name, variable in variables.items():
        if "state" in variable.dims:
            if MODEL[name].dims[-1] == "state2" and "state2" not in variable.dims:
                variable = variable * xr.Variable(("state", "state2"), np.eye(m))
            for dim in {"state", "state2"} & set(variable.dims):
                product = (variable * xr.Variable([dim if d == "state" else d for d in H.dims], H.data)).sum(
                    dim, skipna=False
                )
                variable = xr.Variable([dim if d == "rotated" else d for d in product.dims], product.data)
            rotated[name] = variable.transpose(..., *MODEL[name].dims, missing_dims="ignore")
            rotated[name].attrs = variables[name].attrs
    stale = [name for name in fit.data_vars if str(name).endswith("_structure") or name in _LIMITS]
    return restamped(fit.drop_vars(stale).drop_dims(_ABOUT_PARAMETERS, errors="ignore").assign(rotated), fit)


def _rotation(groups: list[np.ndarray], inputs: Arrays) -> Arrays:
    Z = inputs["Z"]
    out = np.full((*Z.shape[:-2], Z.shape[-1], Z.shape[-1]), np.nan)
    for series in np.ndindex(Z.shape[:-2]):
        if np.isfinite(Z[series]).all():
            out[series] = np.eye(Z.shape[-1])
            for group in groups:
                lengths = np.linalg.norm(loadings := Z[series][:, group], axis=1)
                out[series][np.ix_(group, group)] = _varimax(loadings[lengths > 0] / lengths[lengths > 0, None])
    return {"H": out}


def _varimax(Z: np.ndarray) -> np.ndarray:
    """Turn each pair of columns to its best angle, until none moves."""
    H = np.eye(Z.shape[1])
    for _ in range(1000):
        largest = 0.0
        for pair in np.transpose(np.triu_indices(len(H), 1)):
            squares = (Z @ H[:, pair] @ [1, 1j]) ** 2
            angle = np.angle((squares**2).mean() - squares.mean() ** 2) / 4
            H[:, pair] = H[:, pair] @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            largest = max(largest, abs(angle))
        if largest < 1e-12:
            break
    H = H[:, np.argsort(-((Z @ H) ** 2).sum(axis=0), kind="stable")]
    return H * np.where((Z @ H).sum(axis=0) < 0, -1, 1)
