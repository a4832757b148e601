"""`xmarss clean`, from a folder of station files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmarss
from tests.analyses.cleaning.made import weather
from xmarss.cli.app import main

QUICK = ["--no-screen", "--no-homogenize", "--no-fill"]


@pytest.fixture
def folder():
    data = weather(90, 4).assign_coords(site=["Ford", "Mill", "Moor", "Weir"])
    data.tmax[10, 1] += 25
    data.tmin[20:25, 2] = np.nan
    Path("daily").mkdir()
    for site in data.site.values:
        data.sel(site=site).reset_coords(drop=True).to_dataframe().to_csv(f"daily/{site}.csv")
    data[["lat", "lon"]].to_dataframe().to_csv("stations.csv")
    return data


def test_a_folder_becomes_a_file_and_a_report_and_a_second_run_gives_the_same(folder, capsys):
    command = ["clean", "daily/*.csv", "--stations", "stations.csv", "-o", "clean.nc", "--report", "report.html"]
    main([*command, "--findings", "findings.csv"])
    out, err = capsys.readouterr()
    assert "tmax (2 of 2): filling" in out
    assert "tmin, tmax: Not homogenized" in err
    result = xmarss.load("clean.nc")
    np.testing.assert_allclose(result.lat, folder.lat)
    np.testing.assert_array_equal(result.tmin_raw, folder.tmin)
    assert (int(result.tmax_origin[10, 1]), int(result.tmin_origin[22, 2])) == (3, 2)
    first = [Path(name).read_bytes() for name in ("clean.nc", "report.html")]
    main([*command, "--known", "findings.csv", "--overwrite", "-q"])
    assert [Path(name).read_bytes() for name in ("clean.nc", "report.html")] == first
    assert capsys.readouterr().out == ""


def test_a_table_tells_the_origin_of_every_value(folder):
    Path("known.csv").write_text("site,start,end,decision\nMill,2001-01-11,,drop\n")
    main(["clean", "daily", "-v", "tmax", "-o", "clean.csv", "--known", "known.csv", "--no-screen", "--no-homogenize"])
    table = pd.read_csv("clean.csv", index_col=["time", "site"])
    row = table.loc["2001-01-11", "Mill"]
    assert (row.tmax_raw, row.tmax_flag, row.tmax_origin) == (float(folder.tmax[10, 1]), "dropped", "replaced")
    assert row.tmax == pytest.approx(row.tmax_raw - 25, abs=1.5)
    assert table.tmax_origin.value_counts().to_dict() == {"observed": 359, "replaced": 1}


@pytest.mark.parametrize("source", ["all.nc", "long.csv", "elements.csv", "tm*.csv", "daily/Ford.csv"])
def test_every_variable_is_read_whatever_the_layout(folder, source):
    folder.to_netcdf("all.nc")
    rows = folder.reset_coords(drop=True).to_dataframe()
    rows.to_csv("long.csv")
    for name in folder:
        folder[name].to_pandas().to_csv(f"{name}.csv")
    rows.melt(var_name="element", ignore_index=False).to_csv("elements.csv")
    main(["clean", source, "-o", "clean.nc", *QUICK])
    result = xmarss.load("clean.nc")
    for name in ("tmin", "tmax"):
        np.testing.assert_allclose(result[f"{name}_raw"], folder[name][:, 0] if "Ford" in source else folder[name])


def test_units_in_a_header_are_no_part_of_the_name(folder):
    for path in Path("daily").iterdir():
        path.write_text(path.read_text().replace("tmax", "gust (m/s)"))
    main(["clean", "daily", "-o", "clean.nc", *QUICK])
    assert xmarss.load("clean.nc").gust_raw.units == "m/s"


def test_a_station_may_lack_a_variable(folder):
    pd.read_csv("daily/Weir.csv").drop(columns="tmin").to_csv("daily/Weir.csv", index=False)
    pd.read_csv("daily/Moor.csv").assign(snow=np.arange(90) % 13 / 2).to_csv("daily/Moor.csv", index=False)
    main(["clean", "daily", "--stations", "stations.csv", "-o", "clean.nc", *QUICK])
    assert xmarss.load("clean.nc").snow_raw.count("time").values.tolist() == [0, 0, 90, 0]
    assert xmarss.load("clean.nc").tmin_raw.count("time").to_series().to_dict() == {
        "Ford": 90,
        "Mill": 90,
        "Moor": 85,
        "Weir": 0,
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--report", "report.pdf"], "End its name in .html"),
        (["--findings", "stations.csv", "--stations", "stations.csv", "--overwrite"], "is an input too"),
        (["--findings", "out.csv"], "name the same file"),
        (["--order", "tmin,tmean"], "names 'tmean'"),
        (["-v", "snow"], "no column 'snow'"),
    ],
)
def test_a_mistake_is_told_before_anything_is_written(folder, capsys, flags, message):
    with pytest.raises(SystemExit):
        main(["clean", "daily", "-o", "out.csv", *flags])
    assert message in capsys.readouterr().err
    assert not Path("out.csv").exists()
