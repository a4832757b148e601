"""The summary of any model."""

import xarray as xr

from xmarss.models.kinds import kind_of
from xmarss.models.summaries import fit, network
from xmarss.models.summaries.rendering import Summary


def describe(model: xr.Dataset | xr.DataArray) -> Summary:
    return (network if kind_of(model).network else fit).summary(model)
