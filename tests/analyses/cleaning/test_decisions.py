"""The user has the last word."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.analyses.cleaning.made import cleaned_months, months, weather
from xmarss.analyses.cleaning import breaks
from xmarss.labels.inputs.observations import observations

NOTHING_ELSE = {"screen": False, "homogenize": False, "fill": False}


def table(*rows):
    return pd.DataFrame(rows, columns=["variable", "site", "start", "end", "decision"])


def test_the_findings_can_be_saved_edited_and_passed_back():
    raw, findings = months()[1], cleaned_months().marss.events()
    assert findings.loc[findings.kind == "break", ["site", "start"]].values.tolist() == [["001", pd.Timestamp("1990")]]
    findings["decision"] = findings.kind.map({"spike": "keep", "break": "no break"})
    findings.to_csv("findings.csv")
    result = raw.marss.clean(known="findings.csv")
    assert (float(result.tmax[100, 2]), int(result.tmax_origin[100, 2])) == (float(raw[100, 2]), 0)
    assert not result.tmax_adjustment.any()
    later = result.marss.events().query("kind == 'decision'")
    assert (
        later[["site", "start", "decision"]].values.tolist() == findings[["site", "start", "decision"]].values.tolist()
    )


@pytest.mark.slow
def test_findings_that_were_not_edited_change_nothing():
    xr.testing.assert_identical(months()[1].marss.clean(known=cleaned_months().marss.events()), cleaned_months())


@pytest.mark.parametrize("ratio", [False, True])
def test_one_break_of_two_is_taken_back_with_its_seasons(ratio):
    data = weather(120, 1, "MS").tmax + 30
    wave, steps = np.cos(2 * np.pi * np.arange(120) / 12)[:, None], np.arange(120)[:, None]
    first, second = (steps < 40) * (0.2 + 0.1 * wave), (steps < 80) * (-0.3 + 0.2 * wave)
    marks = np.isin(steps, (40, 80))
    arrays = {"is_break": marks, "break_size": np.where(marks, 1.0, np.nan), "adjusted": data.values.copy()}
    arrays |= {"adjustment": first + second, **({"factor": np.exp(first + second)} if ratio else {})}
    even = xr.Dataset({name: (data.dims, values) for name, values in arrays.items()})
    even["adjustment_draw"] = even.adjustment.expand_dims(draw=2).copy()
    breaks.take_back(even, steps == 80, observations(data, None, "grid"), seasonal=True)
    np.testing.assert_allclose(even.adjusted, data * np.exp(first) if ratio else data + first, atol=1e-9)
    assert np.flatnonzero(even.break_size.notnull()).tolist() == [40]


@pytest.mark.parametrize(("time", "adjusted"), [("1990-03", False), ("1995-03", True)])
def test_a_rejected_break_need_not_be_dated_exactly(time, adjusted):
    result = months()[1].marss.clean(known=table(("", "001", time, "", "no break")), screen=False, fill=False)
    assert bool(result.tmax_adjustment.sel(site="001").any()) == adjusted


def test_a_known_move_is_adjusted_even_in_a_short_record():
    raw = weather().tmax
    raw[:59, 1] -= 0.6
    result = raw.marss.clean(known=[("001", "2001-03-01")], screen=False, fill=False)
    assert float(result.tmax_adjustment[0, 1]) == pytest.approx(0.6, abs=0.2)
    assert int((result.tmax_adjustment != 0).sum()) == 59


def test_a_known_move_is_adjusted_where_screening_would_see_an_offset():
    raw = weather(400).tmax
    raw[365:, 1] += 2
    result = raw.marss.clean(known={"001": "2002-01-01"}, fill=False)
    assert float(result.tmax_adjustment[0, 1]) == pytest.approx(2, abs=0.2)
    assert int((result.tmax_flag[365:, 1] > 0).sum()) <= 1


def test_a_trusted_station_is_not_adjusted():
    result = months()[1].marss.clean(known=table(("", "001", "", "", "trust")), screen=False, fill=False)
    assert not result.tmax_adjustment.sel(site="001").any()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_spell_is_dropped_to_the_end_of_the_span_that_is_named_and_a_later_row_wins(calendar):
    known = table(("tmax", "001", "2001-02-27", "2001-03", "Drop"), ("", "001", "2001-03-10", None, "keep"))
    result = weather().convert_calendar(calendar).marss.clean(known=known, **NOTHING_ELSE)
    assert np.flatnonzero(result.tmax_flag[:, 1] == 10).tolist() == [day for day in range(57, 90) if day != 68]
    assert (int(result.tmax.isnull().sum()), int(result.tmin.isnull().sum())) == (32, 0)


def test_a_table_that_a_spreadsheet_saved_is_read():
    Path("known.csv").write_bytes("Station;Start;End;Decision;Why\n'002;2001-01-02;;drop;Föhn\n;;;;\n".encode("cp1252"))
    assert np.argwhere(weather().marss.clean(known="known.csv", **NOTHING_ELSE).tmin_flag.values).tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("tmean", "001", "", "", "drop"), "no variable 'tmean'"),
        (("", "1", "", "", "drop"), "no site '1'"),
        (("", "", "2001", "", "drop"), "names no site"),
        (("", "001", "03/04/2001", "", "drop"), "year first"),
        (("", "001", "2001-03", "2001-02", "drop"), "no step from 2001-03 to 2001-02"),
        (("", "001", "1999", "", "break"), "no step at 1999"),
        (("", "001", "", "", "break"), "needs its time"),
        (("", "001", "2001", "", "ignore"), "'ignore' is none of"),
    ],
)
def test_a_row_that_cannot_be_honoured_is_refused_with_its_line(row, message):
    with pytest.raises(ValueError, match=f"Line 3 of the table of decisions: .*{message}"):
        weather().marss.clean(known=table(("", "", "", "", ""), row))


def test_keeping_a_break_could_mean_either_and_is_refused():
    with pytest.raises(ValueError, match="Write 'break' or 'no break'"):
        months()[1].marss.clean(known=cleaned_months().marss.events().assign(decision="keep"))
