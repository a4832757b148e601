"""Fill in the report's template, which escapes all text, and write the file."""

import base64
import os
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.cleaning.codes import cleaned_names
from xmarss.io.atomic import replacing
from xmarss.labels.wording.messages import label_text
from xmarss.report import charts, facts

# A chart takes up to 20 kB, and a row of the table of findings 80 bytes. These keep the file under 20 MB.
_MOST_STATIONS, _MOST_CHARTS, _MOST_ROWS = 100, 600, 40_000
_FINDINGS_SHOWN = 4  # beside a chart


def write(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], title: str | None) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page, so end its name in .html, and not as in {path}.")
    text = _template().render(_contents(facts.checked(result), title))
    with replacing(path) as draft:
        draft.write_bytes(text.encode(errors="backslashreplace"))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (resources.files("xmarss.report") / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "share": _share, "number": _number, "time": _time}
    return environment.get_template("report.html")


def _contents(result: xr.Dataset, title: str | None) -> dict[str, Any]:
    times = charts.Times(result.get_index("time"))
    variables = [facts.Variable(result, name, times.years) for name in cleaned_names(result)]
    stations = facts.stations(result, variables)
    detailed = stations[: max(1, min(_MOST_STATIONS, _MOST_CHARTS // len(variables)))]
    findings = result.marss.events()
    table = facts.findings_as_csv(findings, times.labels) if len(findings) <= _MOST_ROWS else b""
    largest = _largest(findings[findings["kind"] != "decision"], result.get_index("site"))
    return {
        "title": title or result.attrs.get("original_title") or "Cleaned station records",
        "attrs": result.attrs,
        "variables": variables,
        "stations": stations,
        "detailed": detailed,
        "times": times,
        "map": charts.map_of(result),
        "box": (charts.WIDTH, charts.HEIGHT),
        "chart": lambda variable, station: charts.chart(variable, station.number, times),
        "coverage": lambda variable: charts.ribbons(variable, [item.number for item in detailed], times, 0.2),
        "findings": lambda variable, station: largest.get((variable.name, station.number), ([], 0)),
        "n_findings": int((findings["kind"] != "decision").sum()),
        "n_decisions": int((findings["kind"] == "decision").sum()),
        "table": base64.b64encode(table).decode(),
    }


def _largest(findings: pd.DataFrame, sites: pd.Index) -> dict[Any, tuple[list[Any], int]]:
    """By variable and site: the breaks and the faults that moved most, in order of time; and how many there are."""
    weight = (findings["size"].astype(float).abs() * findings["n_values"].astype(float)).fillna(0)
    ranked = findings.assign(weight=weight.mask(findings["kind"] == "break", np.inf))
    ranked = ranked.assign(number=sites.get_indexer(ranked["site"])).sort_values(
        "weight", ascending=False, kind="stable"
    )
    counts = ranked.groupby(["variable", "number"]).size().to_dict()
    found: dict[Any, tuple[list[Any], int]] = {key: ([], count) for key, count in counts.items()}
    for row in ranked.groupby(["variable", "number"]).head(_FINDINGS_SHOWN).sort_index().itertuples():
        found[row.variable, row.number][0].append(row)
    return found


def _share(part: float, whole: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if not whole or not part:
        return "0%" if whole else "–"
    percent = 100 * part / whole
    return "<0.1%" if percent < 0.1 else ">99%" if 99 < percent < 100 else f"{percent:.{int(percent < 10)}f}%"


def _number(value: float, sign: str = "") -> str:
    """To two digits, or to whole units if it has more."""
    if not np.isfinite(value):
        return "–"
    return (f"{value:{sign},.0f}" if 9.95 <= abs(value) < 1e7 else f"{value + 0.0:{sign}#.2g}").replace("-", "−")


def _time(label: Any) -> str:
    text = label_text(label)
    return text.removesuffix(":00") if text.count(":") == 2 else text
