"""Made the file beside it, with commit 23e51c0 on the path: `python make_network.py FOLDER`. Never run it again."""

import shutil
import sys
import tempfile
from pathlib import Path

import xmarss

CASES = {"temp": {}, "wind_speed": {"transform": 0.5}, "dewp": {"neighbours": "all"}}


def observations(name):
    y = xmarss.tutorial.load("nyc_weather")[name].sel(time=slice("2013-05-01", "2013-05-12")).astype(float)
    y[100:130, 0] = y[50, 1] = float("nan")
    return y


def main(folder):
    with tempfile.TemporaryDirectory() as scratch:
        for name, options in CASES.items():
            network = observations(name).marss.fit_network(**options)
            xmarss.save(network, Path(scratch, f"{name}.nc"))
            xmarss.save(observations(name).marss.fill(network), Path(scratch, f"{name}_filled.nc"))
        shutil.make_archive(Path(folder, "23e51c0"), "zip", scratch)


if __name__ == "__main__":
    main(sys.argv[1])
