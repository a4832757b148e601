"""Labels stay text, in full, on the terminal and in CSV; and advice is worded for the shell."""

import csv
import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmarss
from xmarss.cli import screen, tabular
from xmarss.cli.app import FLAGS
from xmarss.cli.wording import for_the_shell
from xmarss.labels.wording.advice import Remedy, argument, message_of, remedy
from xmarss.labels.wording.messages import label_text

LONG = "Station " + "x" * 100


def write_spiked(labels):
    values = np.random.default_rng(0).normal(size=(60, 2))
    values[30] += 15
    xr.DataArray(values, {"time": 1972.5 + np.arange(60) / 2, "site": labels}, name="v").to_netcdf("y.nc")
    xmarss.save(xmarss.model(site=labels, Q=0.01, diffuse=True), "m.nc")


@pytest.mark.parametrize("command", ["residuals", "detect", "smooth", "diagnose", "forecast"])
@pytest.mark.parametrize(
    ("labels", "texts"),
    [
        ([":smile: [/b]", "\x1b[31m\u202e" + LONG], [":smile: [/b]", r"\x1b[31m\u202e" + LONG]),
        (np.float32([10234, 10234.1]), ["10234 ", "10234.1 "]),
    ],
)
def test_labels_are_printed_as_they_are_written(printed, command, labels, texts):
    write_spiked(labels)
    text = printed(f"{command} y.nc -m m.nc -o out.csv")
    assert [label for label in texts if label not in text] == []
    assert text.replace("\n", "").isprintable()
    assert ("1987.5 " in text) == (command in ("residuals", "detect"))


@pytest.mark.parametrize(
    ("labels", "texts"), [([":smile:", "\x1bc\a"], [":smile:", r"\x1bc\x07"]), ([1023456.5, 1023457.5], ["1023456.5"])]
)
def test_a_summary_shows_labels_as_they_are_written(printed, labels, texts):
    write_spiked(labels)
    for text in (printed("fit y.nc -o f.nc --joint"), xmarss.load("f.nc").marss.summary()):
        assert [label for label in texts if f"R[{label}]" not in text] == []
        assert text.replace("\n", "").isprintable()


def test_a_flagged_row_shows_its_size_given_the_other_events(printed):
    values = np.random.default_rng(0).normal(size=100)
    values[52:55] += [10, 20, 30]
    xr.DataArray(values, dims="time", name="v").to_netcdf("z.nc")
    xmarss.save(xmarss.model(diffuse=True), "m.nc")
    rows = [line.split() for line in printed("detect z.nc -m m.nc -o z.csv").splitlines()]
    size, z = next(row for row in rows if row[1] == "52")[-2:]
    assert rows[1][-2:] == ["adjusted_size", "z_alone"]
    assert (float(size), float(z)) == pytest.approx((10.2, 0.31), abs=0.05)


def test_a_table_of_stations_reaches_the_result_and_is_never_overwritten(printed):
    write_spiked(["a", "b"])
    Path("s.csv").write_text("id,lat,lon,station\nb,2.5,20,South\na,1.5,10,North\n")
    printed("smooth y.nc --stations s.csv -o out.nc --separate")
    assert xmarss.load("out.nc").lat.to_series().to_dict() == {"a": 1.5, "b": 2.5}
    with pytest.raises(SystemExit):
        printed("smooth y.nc --stations s.csv -o s.csv --overwrite")
    assert Path("s.csv").read_text().startswith("id,")


def cells(labels):
    content = tabular.as_csv(pd.DataFrame({"site": pd.Series(labels, dtype=object), "value": -1.5}))
    rows = list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))[1:]
    assert [row[1] for row in rows] == ["-1.5"] * len(labels)
    return [row[0] for row in rows]


def test_what_a_spreadsheet_would_run_or_alter_gets_an_apostrophe():
    fragile = [
        "=A1",
        " +1",
        "-x",
        "@a",
        "\n=1",
        "＝1",
        "007",
        "1.50",
        "1E-5",
        "5%",
        "(5)",
        "1-2",
        "SEPT2",
        "3-Mar",
        "TRUE",
    ]
    sound = ["a=b", "12", "1.5", "May", "Marchfeld 2", "'t Zand", "Zürich"]
    assert cells(fragile + sound + [b"=A1"]) == [f"'{label}" for label in fragile] + sound + ["'=A1"]


@settings(derandomize=True, deadline=None)
@given(st.text(st.one_of(st.sampled_from('=,;"\r\n\t1'), st.characters(codec="utf-8", min_codepoint=1))))
def test_any_label_is_one_whole_cell_and_one_line(label):
    (cell,) = cells([label])
    assert cell in (label, f"'{label}")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    assert len("\n".join(screen.table("t", pd.DataFrame({"site": [label], "x": [1]}))).splitlines()) == 3


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False))
def test_a_numeric_label_loses_no_digit(label):
    assert float(label_text(label)) == label


@pytest.mark.parametrize(
    ("message", "python", "shell"),
    [
        (argument("time_format", "%d %m"), "time_format='%d %m'", "--time-format '%d %m'"),
        (argument("variable"), "variable=", "--variable"),
        (argument("site", ["a", "b"]), "site=['a', 'b']", "--site a --site b"),
        (argument("missing", []), "missing=[]", "--missing none"),
        (argument("dayfirst", False), "dayfirst=False", "--monthfirst"),
        (argument("refit", True), "refit=True", "--refit"),
        (argument("diffuse", True), "diffuse=True", "diffuse=True"),
        ("Use " + remedy(Remedy.RESAMPLE, "1D") + ".", "Use data.marss.resample('1D').", "Use --resample 1D."),
    ],
)
def test_advice_is_worded_for_each_reader(message, python, shell):
    error = pickle.loads(pickle.dumps(ValueError(message)))
    assert (str(error), for_the_shell(message_of(error), FLAGS)) == (python, shell)


def test_what_only_looks_like_advice_is_left_alone():
    text = "The column 'time=3' has site='a' and dayfirst=True."
    assert for_the_shell(message_of(ValueError(text)), FLAGS) == text


@pytest.mark.parametrize("labels", [["007", "012", "103"], ["=A1", "SEPT2", "'t Zand"], ["1-2", "1-3", "1.50"]])
@pytest.mark.parametrize("form", ["wide", "long"])
def test_labels_come_back_from_csv_as_they_were(labels, form, tmp_path):
    coords = {"time": pd.date_range("2020", periods=20), "site": labels}
    y = xr.DataArray(np.random.default_rng(0).normal(size=(20, 3)), coords, name="v")
    table = tabular.wide(y, "site") if form == "wide" else tabular.long(y.to_dataset())
    (tmp_path / "y.csv").write_bytes(tabular.as_csv(table))
    back = xmarss.open_observations(tmp_path / "y.csv")
    assert back.site.values.tolist() == labels
    np.testing.assert_array_equal(back, y)
