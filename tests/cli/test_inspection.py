"""`xmarss inspect` shows each choice with its flag."""

import contextlib
import shlex
from pathlib import Path

import numpy as np
import xarray as xr

from xmarss.cli.app import main

TABLE = "Export\nNo.,Time (UTC+1),Weir (m),Weir_flag,Ford (m)\n" + "".join(
    f"{k + 1},2020-01-13 1{k}:00,1.{k * k},{k % 2},{'<0.1' if k == 2 else k / 3}\n" for k in range(6)
)


def shown(line, capsys):
    with contextlib.suppress(SystemExit):
        main(shlex.split(line))
    return " ".join("".join(capsys.readouterr()).split())


def test_each_choice_is_shown_with_its_flag(capsys):
    Path("t.csv").write_text(TABLE)
    text = shown("inspect t.csv", capsys)
    for part in (
        "Header line 2 [--header]",
        "Time 'Time (UTC+1)' [--time]",
        "Zone UTC+1; the times are in UTC [--timezone]",
        "Left out 'No.': a row counter [--variable No.]",
        "Left out 'Weir_flag': a flag [--variable Weir_flag]",
        "Times 2020-01-13 09:00:00 to 2020-01-13 14:00:00",
        "Sites 'Weir (m)', 'Ford (m)'",
        "Units m",
        "1 beyond a limit",
    ):
        assert part in text
    assert "Times 2020-01-13 10:00:00" in shown("inspect t.csv --timezone UTC -v Weir_flag", capsys)


def test_what_was_settled_is_shown_before_an_error(capsys):
    Path("t.csv").write_text(TABLE.replace("<0.1", "ice"))
    text = shown("inspect t.csv", capsys)
    assert text.index("Header line 2") < text.index("Error: t.csv: 'ice'") < text.index("--missing ice")


def test_folders_and_stores_are_inspected(capsys):
    Path("all").mkdir()
    for k in range(6):
        Path(f"all/s{k}.csv").write_text(f"year,v\n2000,{k}\n2001,{k}.5\n2002,{2 * k}\n")
    text = shown("inspect all", capsys)
    assert "(2 more files)" in text
    assert "a site each, named by the file" in text
    xr.DataArray(np.ones((3, 2)), {"time": [1, 2, 3], "site": ["a", "b"]}, name="v").to_netcdf("v.nc")
    assert "'v' over time (3), site (2)" in shown("inspect v.nc", capsys)
