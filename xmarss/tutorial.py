"""Small real data sets, bundled so that they load offline."""

from importlib import resources

import xarray as xr

from xmarss.io import storage
from xmarss.labels.wording.messages import check_choice

__all__ = ["load"]
_NAMES = ("nile", "nyc_weather", "portal_rodents", "portal_species", "vlinder")


def load(name: str) -> xr.Dataset:
    """Load a bundled data set. Its attributes give its source and licence.

    Parameters
    ----------
    name : {"nile", "nyc_weather", "portal_rodents", "portal_species", "vlinder"}
        The yearly flow of the Nile at Aswan, 1871-1970; the hourly weather of 2013 at three New
        York airports, with its gaps and faulty readings; the desert rodents caught each
        year on 24 plots near Portal, Arizona, 1978-2002; six of their species on the control plots; or two
        weeks of weather, every ten minutes, at 28 stations of Ghent University's VLINDER network,
        with its stuck sensors.

    Examples
    --------
    >>> import xmarss
    >>> xmarss.tutorial.load("nyc_weather").site.values.tolist()
    ['EWR', 'JFK', 'LGA']
    """
    check_choice("name", name, _NAMES)
    with resources.as_file(resources.files("xmarss") / "data" / f"{name}.nc") as path:
        return storage.load(path)
