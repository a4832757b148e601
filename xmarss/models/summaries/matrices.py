"""A model that was not fitted, as tables of its matrices."""

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.schema.variables import CORE_DIMS, MODEL, SECOND, has_family, model_variables, start_of
from xmarss.labels.wording.messages import label_text
from xmarss.models.summaries.rendering import Summary, paragraph, shown_as, table_html, table_text


def summary(model: xr.Dataset) -> Summary:
    """Vectors and diagonal matrices are columns of two tables. Each other matrix has a table of its own."""
    names = [name for name in model_variables(model) if name != "covariates"]
    names += ["family", "dispersion", "variance_power"] if has_family(model) else []
    tinitx, diffuse = start_of(model)
    lines = [
        f"MARSS model: {model.sizes.get('site', 1)} site(s), {model.sizes['state']} state(s)",
        f"x0 and V0 describe {'the first step' if tinitx else 'the step before the first'}.",
    ]
    columns: dict[str, dict[str, pd.Series]] = {"state": {}, "site": {}}
    matrices = {}
    for name in (name for name in names if name in model.variables):
        varying = {dim: 0 for dim in model[name].dims if dim == "time" or dim not in CORE_DIMS}
        if varying:
            lines.append(f"{name} varies over {', '.join(map(label_text, varying))}; the first is shown.")
        dims = MODEL[name].dims if name in MODEL else ("site",)
        values = _table(model, model[name].isel(varying), dims)
        if isinstance(values, pd.Series):
            columns[dims[0]][f"diag({name})" if len(dims) > 1 else name] = values
        else:
            matrices[f"{name}: {MODEL[name].long_name}"] = values
    if diffuse.any():
        columns["state"]["diffuse"] = pd.Series(diffuse, _labels(model, "state"))
    tables = {f"By {dim}": pd.DataFrame(own) for dim, own in columns.items()} | matrices
    text = ["\n".join(lines), *(f"{title}\n{table_text(table, cut=True)}" for title, table in tables.items())]
    parts = (paragraph(title) + table_html(table, cut=True) for title, table in tables.items())
    return shown_as("\n\n".join(text), [paragraph(*lines), *parts])


def _table(model: xr.Dataset, matrix: xr.DataArray, dims: tuple[str, ...]) -> pd.Series | pd.DataFrame:
    """A Series for a vector, or for the diagonal of a square matrix that has nothing else."""
    dims = tuple(dim for dim in dims if dim in matrix.dims or dim not in SECOND)
    values = matrix.variable.set_dims({dim: model.sizes.get(dim, 1) for dim in dims}).values
    labels = [_labels(model, dim) for dim in dims]
    if len(dims) == 1:
        return pd.Series(values, labels[0])
    table = pd.DataFrame(values, *labels)
    if dims[1] in SECOND:
        if labels[0].is_unique and set(labels[0]) == set(labels[1]):
            table = table[labels[0]]
        if table.index.equals(table.columns) and not table.to_numpy()[~np.eye(len(table), dtype=bool)].any():
            return pd.Series(np.diag(table), labels[0])
    return table


def _labels(model: xr.Dataset, dim: str) -> pd.Index:
    if dim not in model.indexes and dim in SECOND and model.sizes[dim] == model.sizes.get(SECOND[dim]):
        dim = SECOND[dim]
    return model.get_index(dim).to_flat_index() if dim in model.dims else pd.RangeIndex(1)
