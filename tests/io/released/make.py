"""Made the files beside it, with commit 7d142fc on the path: `python make.py FOLDER`.

Never run it again for these: they stand for the files that users have saved. The data are two days of the bundled
weather of New York (see its attributes for the source), with one reading spoiled.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import xmarss

NAMES = ("fit", "residuals", "cross_validation", "events", "forecast")


def observations():
    y = xmarss.tutorial.load("nyc_weather").temp.sel(time=slice("2013-05-01", "2013-05-02"), site=["EWR", "JFK"])
    y = y.astype(float)
    y[{"time": 20, "site": 0}] += 25
    y[{"time": 7, "site": 1}] = float("nan")
    return y


def analyses(y, fit):
    return {
        "residuals": y.marss.residuals(fit),
        "cross_validation": y.marss.cross_validate(fit),
        "events": y.marss.detect(fit),
        "forecast": y.marss.forecast(fit, 3),
    }


def main(folder):
    y = observations()
    fit = y.marss.fit(u="zero", Q="equalvarcov", diffuse=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name, result in ({"fit": fit} | analyses(y, fit)).items():
            xmarss.save(result, Path(scratch, f"{name}.nc"))
            xmarss.save(result, Path(scratch, f"{name}.zarr"))
        shutil.make_archive(Path(folder, "7d142fc"), "zip", scratch)


if __name__ == "__main__":
    main(sys.argv[1])
