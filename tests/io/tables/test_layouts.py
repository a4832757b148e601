"""Invented values, written in the layouts of agencies and loggers, are read back."""
# ruff: noqa: E501, SIM905

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import xmarss

N = 48
A, B, C = (10 * k + np.random.default_rng(k).uniform(1, 9, N).round(1) for k in range(3))
WHOLE = np.random.default_rng(3).integers(100, 900, N)
HOURS = pd.date_range("2019-03-12 01:00", periods=N, freq="h")
TENS = pd.date_range("2019-03-12 20:00", periods=N, freq="10min")
DAYS = pd.date_range("2020-02-01", periods=N)
MONTHS = pd.date_range("2001", periods=N, freq="MS")
YEARS = pd.RangeIndex(1971, 1971 + N)
HOUR = pd.Timedelta(hours=1)
GAPPY = np.where(np.arange(N) % 7 == 3, np.nan, A)


class Case(NamedTuple):
    text: str
    times: pd.Index
    values: object  # one series, or a series for each site
    options: dict = {}  # noqa: RUF012
    units: str | None = None
    warning: str | None = None


def rows(times, form, comma=False, **more):
    """A line for each time. The form has the time `t`, the row's number `k`, and the values `a`, `b`, `c` and `n`."""
    columns = {"t": times, "k": range(1, N + 1), "a": A, "b": B, "c": C, "n": WHOLE} | more
    if comma:
        columns |= {name: [str(value).replace(".", ",") for value in columns[name]] for name in "abc"}
    return "".join(
        form.format(**dict(zip(columns, row, strict=True))) + "\n" for row in zip(*columns.values(), strict=True)
    )


def grid(labels, values, separator, end=""):
    lines = zip(labels, np.reshape(values, (len(labels), -1)), strict=True)
    return "".join(separator.join(map(str, [label, *cells])) + end + "\n" for label, cells in lines)


def gaps(code):
    return [code if np.isnan(value) else value for value in GAPPY]


def numbered(form, first, last, separator=","):
    return separator.join(form.format(k) for k in range(first, last + 1))


ENDS = {"d": HOURS - HOUR, "h": (HOURS - HOUR).hour + 1}  # hours from 1 to 24
FEBRUARY = [*A[:29], "", ""], [*A[29:], *[""] * 12]

BOUNDS = {
    "blocks of metadata, and notes beside the rows": Case(
        "Stationsnamn;Stationsnummer;Stationsnät;Mäthöjd (meter över marken)\nUtby A;97001;SMHIs stationsnät;2.0\n\n"
        "Parameternamn;Beskrivning;Enhet\nLufttemperatur;momentanvärde, 1 gång/tim;celsius\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud (decimalgrader);Longitud\n"
        "1996-10-01 00:00:00;2020-01-01 00:00:00;43.1;59.3417;18.0549\n\n"
        "Datum;Tid (UTC);Lufttemperatur;Kvalitet;;Tidsutsnitt:\n"
        + rows(HOURS, "{t:%Y-%m-%d};{t:%H:%M:%S};{a};G{x}", x=[";;Data från 4 månader", ";;Grön (G) = ok"] + [""] * 46),
        HOURS, A,
    ),
    "a line that declares the code, and names in a comment": Case(
        "# Titel: Tagesabfluss\n# missing values are indicated by -999.000\n# GRDC-No.: 6335001\n"
        "# Latitude (DD): 51.75\n# Table Header:\n#     YYYY-MM-DD - Date\n#     hh:mm      - Time\n# DATA\n"
        "YYYY-MM-DD;hh:mm; Value\n" + rows(DAYS, "{t:%Y-%m-%d};--:--;{g:>11}", g=gaps("-999.000")),
        DAYS, GAPPY,
    ),
    "no header, and decimal years": Case(
        rows(1971 + np.arange(N) / 4, "{t:11.4f};{n:6d}; 0;000"), pd.Index(1971 + np.arange(N) / 4), WHOLE,
    ),
    "no header, and the date in parts": Case(rows(DAYS, "{t.year} {t.month:2d} {t.day:2d} {a:6}"), DAYS, A),
    "no header, and hours": Case(rows(HOURS, "{t.year},{t.month},{t.day},{t.hour},{n}"), HOURS, WHOLE),
    "a labelled header in a comment": Case(
        "# header_lines : 4\n# value:_FillValue : -999.99\n#\n# data_fields: site_code year month value\n"
        + rows(MONTHS, "XYZ {t.year} {t.month:2d} {g}", g=gaps(-999.99)),
        MONTHS, GAPPY,
    ),
    "percent signs for comments": Case(
        "% Estimated 1951-1980 mean: 8.6 +/- 0.05\n%\n%                  Monthly\n% Year, Month,  Anomaly, Unc.\n \n"
        + rows(MONTHS, "  {t.year}  {t.month:4d}  {a:8}  {b:6}"),
        MONTHS, A, {"variable": "Anomaly"},
    ),
    "marks on numbers, short units and a remark": Case(
        "Utby\nLocation: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl\n"
        "Estimated data is marked with a * after the value.\nMissing data is marked by  ---.\n"
        "   yyyy  mm   tmax    tmin      af\n              degC    degC    days\n"
        + rows(MONTHS, "   {t.year} {t.month:3d} {g:>6}{m} {b:6}  {n:6}{x}", g=gaps("---"), m=["*"] + [" "] * 47,
               x=[""] * 45 + ["  Provisional"] * 3),
        MONTHS, GAPPY, {"variable": "tmax"}, "degC", "have a mark",
    ),
    "aligned columns with gaps": Case(
        "date        weir   ford\n" + rows(DAYS, "{t:%Y-%m-%d} {g:>5} {b:6}", g=gaps("")),
        DAYS, {"weir": GAPPY, "ford": B},
    ),
    "blanks between the date and the clock": Case(
        "time level\n" + rows(HOURS, "{t:%Y-%m-%d %H:%M} {a}"), HOURS, A
    ),
    "names with blanks over aligned columns": Case(
        "Date        Upper weir  Lower ford\n" + rows(DAYS, "{t:%Y-%m-%d} {a:10} {b:10}"),
        DAYS, {"Upper weir": A, "Lower ford": B},
    ),
    "summary rows": Case(
        "Jahr;Nord;Süd\n" + rows(YEARS, "{t};{a};{b}", comma=True) + "Mittel;5,1;15,2\nMax;9;19\n\nQuelle: Amt, 2020\n",
        YEARS, {"Nord": A, "Süd": B},
    ),
    "one table after another": Case(
        "".join(
            f"# Data for site {site}\nagency_cd\tsite_no\tdatetime\t{k}_00060_00003\t{k}_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
            + rows(DAYS, f"USGS\t{site}\t{{t:%Y-%m-%d}}\t{{{value}}}\tA")
            for k, site, value in ((801, "0100", "a"), (802, "0200", "b"))
        ),
        DAYS, {"0100": A, "0200": B},
    ),
    "a padded preamble": Case(
        "Messstelle;Utby;\nNummer;2001;\nExport;12.05.2021;\nEinheit;cm;\n;;\nDatum;Wasserstand;Status\n"
        + rows(DAYS, "{t:%d.%m.%Y};{a};geprüft", comma=True),
        DAYS, A, units="cm",
    ),
    "a small table of the place on top": Case(
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.5,13.4,38.0,0,GMT\n\n"
        "time,temperature_2m (°C)\n" + rows(HOURS, "{t:%Y-%m-%dT%H:%M},{a}"),
        HOURS, A, units="°C",
    ),
    "a cell over two lines": Case(
        'date,"upper\nweir",remark\n' + rows(DAYS, "{t:%Y-%m-%d},{a},{x}", x=['"ice,\nthick"'] + [""] * 47), DAYS, A
    ),
    "three rows of names": Case(
        "ダウンロードした時刻：2020/05/01 10:00:00\n\n,東京,東京,東京,大阪,大阪,大阪\n"
        "年月日" + ",平均気温(℃)" * 6 + "\n" + "," + ",品質情報,均質番号," * 2 + "\n"
        + rows(DAYS, "{t.year}/{t.month}/{t.day},{a},8,1,{b},8,1"),
        DAYS, {"東京 平均気温(℃)": A, "大阪 平均気温(℃)": B}, units="℃",
    ),
    "sites over quantities": Case(
        ",Weir,,Ford,\ndate,temp,rain,temp,rain\n" + rows(DAYS, "{t:%Y-%m-%d},{a},{c},{b},{n}"),
        DAYS, {"Weir": A, "Ford": B}, {"variable": "temp"},
    ),
    "rows that describe the sites": Case(
        "Station,Weir,Ford\nLatitude,51.5,52.5\nLongitude,-1.5,-2.5\nUnit,mm,mm\n" + rows(DAYS, "{t:%Y-%m-%d},{a},{b}"),
        DAYS, {"Weir": A, "Ford": B}, units="mm",
    ),
    "a header that ends in a marker": Case(
        "-BEGIN HEADER-\nDates (month/day/year): 02/01/2020 through 03/19/2020\nLocation: Latitude  5.5   Longitude 3.1\n"
        "The value for missing source data that cannot be computed: -999\nT2M  Temperature at 2 Meters (C)\n"
        "-END HEADER-\nYEAR,DOY,T2M\n" + rows(DAYS, "{t.year},{t.day_of_year},{g}", g=gaps(-999)),
        DAYS, GAPPY,
    ),
}  # fmt: skip

TIMES = {
    "ten digits, with quality and an end mark": Case(
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n" + rows(HOURS, "        433;{t:%Y%m%d%H};    3;{a:6};eor"), HOURS, A
    ),
    "digits, then a colon": Case(
        "STATIONS_ID;MESS_DATUM;FG\n" + rows(HOURS, "433;{t:%Y%m%d%H:%M};{a}"), HOURS, A
    ),
    "the start and the end": Case(
        "# Site: XX-Abc,,\n# Version: 3-5,,\nTIMESTAMP_START,TIMESTAMP_END,TA_1_1_1\n"
        + rows(HOURS, "{t:%Y%m%d%H%M},{e:%Y%m%d%H%M},{a}", e=HOURS + HOUR),
        HOURS, A,
    ),
    "twelve digits under no known name": Case(
        "stn;xq;tre200s0\n" + rows(TENS, "ABC;{t:%Y%m%d%H%M};{a}"), TENS, A
    ),
    "a month in six digits": Case("NUM_POSTE;AAAAMM;RR;QRR\n" + rows(MONTHS, "01014002;{t:%Y%m};{a};1"), MONTHS, A),
    "a year and its day in seven digits": Case("date,v\n" + rows(DAYS, "{t:%Y%j},{a}"), DAYS, A),
    "parts in Finnish, with a column of zones": Case(
        "Vuosi,Kk,Pv,Klo,Aikavyöhyke,Ilman lämpötila (degC)\n" + rows(HOURS, "{t.year},{t.month},{t.day},{t:%H:%M},UTC,{a}"),
        HOURS, A, units="degC",
    ),
    "parts in a language that is not known": Case(
        "blwyddyn,mis,diwrnod,awr,glaw\n" + rows(HOURS - 12 * 24 * HOUR, "{t.year},{t.month},{t.day},{t.hour},{a}"),
        HOURS - 12 * 24 * HOUR, A,
    ),
    "months in a language that is not known": Case(
        "blwyddyn,mis,glaw\n" + rows(MONTHS, "{t.year},{t.month},{a}"), MONTHS, A, warning="'mis' was read as the month"
    ),
    "the day first, in parts": Case("Dia;Mes;Año;Caudal\n" + rows(DAYS, "{t.day};{t.month};{t.year};{a}"), DAYS, A),
    "letters for parts": Case("Y,M,D,H,Q\n" + rows(HOURS, "{t.year},{t.month},{t.day},{t.hour},{a}"), HOURS, A),
    "names of months in French": Case(
        "année;mois;débit\n"
        + rows(MONTHS, "{t.year};{m};{a}", m="janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.".split() * 4),
        MONTHS, A,
    ),
    "dates in words": Case(
        "fecha;nivel\n" + rows(DAYS, "{t.day} de {m} de {t.year};{a}", m=np.where(DAYS.month == 2, "febrero", "marzo")),
        DAYS, A,
    ),
    "Chinese dates": Case("时间,水位\n" + rows(HOURS, "{t.year}年{t.month}月{t.day}日{t.hour}时,{a}"), HOURS, A),
    "24:00": Case("Date,Time,NO2\n" + rows(HOURS, "{d:%d-%m-%Y},{h:02d}:00,{a}", **ENDS), HOURS, A),
    "24:00 in the cell": Case("Zeit;O3\n" + rows(HOURS, "{d:%d.%m.%Y} {h:02d}:00;{a}", **ENDS), HOURS, A),
    "hours from 1 to 24": Case("Fecha;Hora;PM10\n" + rows(HOURS, "{d:%d/%m/%Y};{h};{a}", **ENDS), HOURS, A),
    "hhmm with UTC": Case(
        "Data;Hora UTC;TEMPERATURA (°C);\n" + rows(HOURS, "{t:%Y/%m/%d};{t:%H%M} UTC;{a};", comma=True), HOURS, A
    ),
    "hhmm as the hour": Case("Year,Day,Hour,Tair\n" + rows(TENS, "{t.year},{t.day_of_year},{x},{a}", x=100 * TENS.hour + TENS.minute), TENS, A),
    "a logger's array without names": Case(
        rows(HOURS, "101,{d.year},{d.day_of_year},{h}00,{a}", **ENDS), HOURS, A
    ),
    "half hours": Case(
        "Year\tDoY\tHour\tNEE\n-\t-\t-\tumolm-2s-1\n" + rows(TENS[0] + (TENS - TENS[0]) * 3, "{t.year}\t{t.day_of_year}\t{x}\t{a}", x=(20 + np.arange(N) / 2) % 24),
        TENS[0] + (TENS - TENS[0]) * 3, A,
    ),
    "intervals": Case("date,time,v\n" + rows(HOURS, "{t:%Y-%m-%d},{t:%H:%M}-{e:%H:%M},{a}", e=HOURS + HOUR), HOURS, A),
    "local and universal time": Case(
        '"State Code","Site Num","Parameter Code","POC","Latitude","Longitude","Parameter Name","Date Local",'
        '"Time Local","Date GMT","Time GMT","Sample Measurement","Units of Measure","MDL","Date of Last Change"\n'
        + rows(HOURS, '"01","0010","44201",1,30.5,-87.9,"Ozone","{l:%Y-%m-%d}","{l:%H:%M}","{t:%Y-%m-%d}","{t:%H:%M}",{a},"ppm",0.005,"2019-06-01"', l=HOURS - 6 * HOUR),
        HOURS, A, units="ppm",
    ),
    "seconds since 1970": Case("timestamp,v\n" + rows(HOURS, "{x},{a}", x=HOURS.as_unit("s").asi8), HOURS, A),
    "years of two digits": Case(
        '"Plot Title: 1"\n"#","Date Time, GMT+02:00","Temp, °F (LGR S/N: 1, SEN S/N: 1)","Host Connected (LGR S/N: 1)"\n'
        + rows(HOURS + 2 * HOUR, "{k},{t:%m/%d/%y %I:%M:%S %p},{a},"),
        HOURS, A, units="°F", warning="two digits, and were read as 2019",
    ),
    "days that only go on one way": Case("date,v\n" + rows(HOURS - 7 * 24 * HOUR, "{t:%d/%m/%Y %H:%M},{a}"), HOURS - 7 * 24 * HOUR, A),
    "months as dates": Case("date,v\n" + rows(MONTHS, "{t:%d/%m/%Y},{a}"), MONTHS, A),
    "a zone in a note": Case("# Time zone: UTC-03:00\ntime,v\n" + rows(HOURS - 3 * HOUR, "{t},{a}"), HOURS, A),
    "a zone in a sentence": Case("Export time: 12:00 EST\nAlle Zeitangaben in MEZ\nZeit;v\n" + rows(HOURS + HOUR, "{t};{a}"), HOURS, A),
    "seasons": Case("winter,birds\n" + rows(YEARS, "{t}-{x:02d},{n}", x=(YEARS + 1) % 100), YEARS, WHOLE),
    "weeks": Case("year,week,cases\n" + rows(range(1, N + 1), "2020,{t},{n}"), pd.date_range("2019-12-30", periods=N, freq="7D"), WHOLE),
    "quarters": Case("period,v\n" + rows(pd.period_range("2001", periods=N, freq="Q"), "{t},{a}"), pd.date_range("2001", periods=N, freq="QS"), A),
    "a clock with a point": Case("pvm;klo;v\n" + rows(TENS, "{t.day}.{t.month}.{t.year};{t:%H.%M};{a}", comma=True), TENS, A),
    "a zone in the row of units": Case("time,v\nMEZ,cm\n" + rows(HOURS + HOUR, "{t},{a}"), HOURS, A, units="cm"),
    "a zone in the cells": Case("time,v\n" + rows(HOURS - 5 * HOUR, "{t:%b %d %Y %I:%M %p} EST,{a}"), HOURS, A),
    "a zone that is asked for": Case(
        "time,v\n" + rows((HOURS + 228 * 24 * HOUR).tz_localize("UTC").tz_convert("Europe/Paris"), "{t:%Y-%m-%d %H:%M},{a}"),
        HOURS + 228 * 24 * HOUR, A, {"timezone": "Europe/Paris"},
    ),
    "a zone that is overruled": Case("time (UTC+10),v\n" + rows(HOURS, "{t},{a}"), HOURS, A, {"timezone": "UTC"}),
    "the year again, as a fraction": Case(
        "year,month,decimal date,average\n" + rows(MONTHS, "{t.year},{t.month},{x:.4f},{a}", x=2001 + (np.arange(N) + 0.5) / 12),
        MONTHS, A,
    ),
    "the time of the day's maximum": Case(
        "fecha,indicativo,tmax,horatmax\n" + rows(DAYS, '{t:%Y-%m-%d},3195X,"{a}",{x:%H:%M}', comma=True, x=TENS), DAYS, A
    ),
    "the parts beside the whole": Case(
        '"Longitude (x)","Latitude (y)","Station Name","Climate ID","Date/Time (LST)","Year","Month","Day","Time (LST)",'
        '"Temp (°C)","Temp Flag"\n'
        + rows(HOURS, '"-75.72","45.38","UTBY","6105978","{t:%Y-%m-%d %H:%M}","{t.year}","{t:%m}","{t:%d}","{t:%H:%M}","{a}",""'),
        HOURS, A, units="°C",
    ),
}  # fmt: skip

ACROSS = {
    "months in German, with the year's sum": Case(
        "Jahr;Jan;Feb;Mär;Apr;Mai;Jun;Jul;Aug;Sep;Okt;Nov;Dez;Jahr\n" + grid(range(2001, 2005), A, ";", ";99"), MONTHS, A
    ),
    "months of several stations": Case(
        "Estación,Año,Ene,Feb,Mar,Abr,May,Jun,Jul,Ago,Sep,Oct,Nov,Dic,Anual\n"
        + "".join(grid([f"{site},{year}" for year in range(2001, 2005)], values, ",", ",1") for site, values in (("Sur", A), ("Mar", B))),
        MONTHS, {"Sur": A, "Mar": B},
    ),
    "months sorted by name": Case(
        pd.DataFrame(A.reshape(4, 12), pd.RangeIndex(2001, 2005, name="year"), MONTHS[:12].month_name()).sort_index(axis=1).to_csv(), MONTHS, A
    ),
    "numbered months": Case(
        "year," + numbered("{}", 1, 12) + "\n" + grid(range(2001, 2005), A, ","), MONTHS, A, warning="If they are sites"
    ),
    "months in Japanese": Case("年," + numbered("{}月", 1, 12) + "\n" + grid(range(2001, 2005), A, ","), MONTHS, A),
    "initials of months": Case("yr J F M A M J J A S O N D\n" + grid(range(2001, 2005), A, " "), MONTHS, A),
    "months without names, run together": Case(
        "".join(f"{2001 + k}" + "".join(f"{cell:6.2f}" for cell in row) + "\n" for k, row in enumerate(np.reshape(gaps(-99.99), (4, 12)))),
        MONTHS, GAPPY, {"missing": -99.99},
    ),
    "a hydrological year": Case(
        "Año,Oct,Nov,Dic,Ene,Feb,Mar,Abr,May,Jun,Jul,Ago,Sep\n" + grid([f"{y}/0{y - 1999}" for y in range(2001, 2005)], A, ","),
        MONTHS + pd.DateOffset(months=9), A,
    ),
    "a row a month, a column a year": Case(
        "Month,2001,2002,2003,2004\n" + grid(MONTHS[:12].month_name(), A.reshape(4, 12).T, ","), MONTHS, A
    ),
    "a row a month, a column a day": Case(
        "year,month," + numbered("D{:02d}", 1, 31) + "\n" + grid(["2020,2", "2020,3"], FEBRUARY, ","), DAYS, A
    ),
    "days with flags": Case(
        "STATION,YEAR,MONTH," + numbered("FLOW{0},SYMBOL{0}", 1, 31) + "\n"
        + grid(["05AA,2020,2", "05AA,2020,3"], [[f"{cell},B" for cell in row] for row in FEBRUARY], ","),
        DAYS, A,
    ),
    "a row a day, a column a month": Case(
        "Year,Day,Jan,Feb,Mar,Apr\n" + grid([f"2020,{k}" for k in range(1, 32)], np.transpose([[""] * 31, *FEBRUARY, [""] * 31]), ","),
        DAYS, A,
    ),
    "hours with flags": Case(
        "ESTACION;MAGNITUD;ANO;MES;DIA;" + numbered("H{0:02d};V{0:02d}", 1, 24, ";") + "\n"
        + grid(["4;8;2019;03;12", "4;8;2019;03;13"], [f"{cell};V" for cell in A], ";"),
        HOURS, A,
    ),
    "times of day": Case(
        "date," + numbered("{}:00", 1, 24) + "\n" + grid(["2019-03-12", "2019-03-13"], A, ","), HOURS, A
    ),
    "dates": Case(
        "Province,Lat,Long," + ",".join(DAYS.strftime("%m/%d/%Y")) + "\n" + grid(["East,1.5,2.5", "West,3.5,4.5"], [A, B], ","),
        DAYS, {"East": A, "West": B},
    ),
    "years backwards, with a colon for no value": Case(
        "unit,geo\\time\t" + "\t".join(f"{year} " for year in YEARS[::-1]) + "\n" + grid(["T,AT", "T,BE"], [gaps(": ")[::-1], B[::-1]], "\t"),
        YEARS, {"T,AT": GAPPY, "T,BE": B},
    ),
    "years as R names them": Case(
        '"plot",' + numbered('"X{}"', 1971, 2018) + "\n" + grid([1, 2], [A, B], ","), YEARS, {"1": A, "2": B}
    ),
    "years of one series": Case("name," + numbered("{}", 1971, 2018) + "\n" + grid(["all"], A, ","), YEARS, A),
    "years under two columns of names": Case(
        "kind,bay," + numbered("{}", 1971, 2018) + "\n" + grid(["eel,north", "eel,south", "cod,north"], [A, B, C], ","),
        YEARS, {"eel north": A, "eel south": B, "cod north": C},
    ),
    "monthly GHCN": Case(
        "".join(f"XX000000001{2001 + k}TAVG" + "".join(f"{cell:5d}  k" for cell in row) + "\n" for k, row in enumerate(WHOLE.reshape(4, 12))),
        MONTHS, WHOLE,
    ),
    "stations numbered like years": Case(
        "date,2001,2002,2003\n" + rows(DAYS, "{t:%Y-%m-%d},{a},{b},{c}"), DAYS, {"2001": A, "2002": B, "2003": C}
    ),
    "twelve numbered stations": Case(
        "year," + numbered("{}", 1, 12) + "\n" + grid(YEARS, A[:, None] + WHOLE[:12], ","), YEARS, {str(k + 1): A + WHOLE[k] for k in range(12)}
    ),
    "stations named like months": Case(
        "year,Mar,May,Jun\n" + rows(YEARS, "{t},{a},{b},{c}"), YEARS, {"Mar": A, "May": B, "Jun": C}
    ),
}  # fmt: skip

FLAGS = np.arange(N) % 5 // 3
COLUMNS = {
    "a product's code, a period and a quality": Case(
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Maximum temperature (Degree C),"
        "Days of accumulation of maximum temperature,Quality\n" + rows(DAYS, "IDCJAC0010,086071,{t.year},{t:%m},{t:%d},{a},1,Y"),
        DAYS, A, units="Degree C",
    ),
    "a flag that is named after its column": Case(
        "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR\n"
        + rows(DAYS, "1014002;ARBENT;46.27;5.66;534;{t:%Y%m%d};{a};{f}", f=1 + 8 * FLAGS)
        + rows(DAYS, "1027003;BALAN;45.83;5.1;196;{t:%Y%m%d};{b};1"),
        DAYS, {"1014002": A, "1027003": B},
    ),
    "identifiers and a quality code": Case(
        "EUROPEAN DATASET, file created on 22-07-2019\n\nFILE FORMAT (MISSING VALUE CODE IS -9999):\n\n"
        "01-06 SOUID: Source identifier\n08-15 DATE : Date YYYYMMDD\n17-21 TG   : mean temperature in 0.1 C\n"
        "23-27 Q_TG : Quality code for TG (0='valid'; 1='suspect'; 9='missing')\n\nSTAID, SOUID,    DATE,   TG, Q_TG\n"
        + rows(DAYS, "   162,100522,{t:%Y%m%d},{g:>5},{f:5d}", g=gaps(-9999), f=9 * np.isnan(GAPPY)),
        DAYS, GAPPY,
    ),
    "flags under names that are not known": Case(
        "dyddiad,Afon,x1,Nant,x2\n" + rows(DAYS, "{t:%Y-%m-%d},{a},{f},{b},{f}", f=FLAGS),
        DAYS, {"Afon": A, "Nant": B}, warning="left out as a flag",
    ),
    "the same name for each flag": Case(
        "date,Weir,Flag,Ford,Flag\n" + rows(DAYS, "{t:%Y-%m-%d},{a},{f},{b},E", f=FLAGS), DAYS, {"Weir": A, "Ford": B}
    ),
    "a counter and an identifier under names that are not known": Case(
        "rhif,sampl,dyddiad,Afon,Nant\n" + rows(DAYS, "{k},{x},{t:%Y-%m-%d},{a},{b}", x=WHOLE.cumsum()),
        DAYS, {"Afon": A, "Nant": B},
    ),
    "a position under names that are not known": Case(
        "gorsaf,lledred,hydred,dyddiad,eira\n" + rows(DAYS, "7731,46.5,-113.2,{t:%Y-%m-%d},{n}"), DAYS, WHOLE
    ),
    "numbered sites under a name that is not known": Case(
        "dyddiad,gorsaf,uchder,eira\n" + rows(DAYS, "{t:%Y-%m-%d},7731,120,{a}") + rows(DAYS, "{t:%Y-%m-%d},7745,85,{b}"),
        DAYS, {"7731": A, "7745": B},
    ),
    "compound names": Case(
        "Datum;Probennummer;Abfluss;Qualitätsniveau\n" + rows(DAYS, "{t:%d.%m.%Y};{x};{n};{f}", x=WHOLE.cumsum(), f=FLAGS), DAYS, WHOLE
    ),
    "sites named like other things": Case(
        "date,Flag,Year,Station,Week\n" + rows(DAYS, "{t:%Y-%m-%d},{a},{b},{c},{n}"), DAYS, {"Flag": A, "Year": B, "Station": C, "Week": WHOLE}
    ),
    "wide figures": Case("年,値\n" + rows(YEARS, "{t},{x}", x=[f"１２．{k % 10}" for k in range(N)]), YEARS, [float(f"12.{k % 10}") for k in range(N)]),
    "a total": Case(
        "year,North,South,Total\n" + rows(YEARS, "{t},{a},{b},{x:.1f}", x=A + B), YEARS, {"North": A, "South": B}
    ),
    "a constant, an empty and a rising station": Case(
        "date,Weir,Dry,Gone,Sum\n" + rows(DAYS, "{t:%Y-%m-%d},{a},0,,{x}", x=WHOLE.cumsum()),
        DAYS, {"Weir": A, "Dry": 0 * A, "Gone": np.nan * A, "Sum": WHOLE.cumsum()},
    ),
    "counts called number": Case("year,number\n" + rows(YEARS, "{t},{n}"), YEARS, WHOLE),
    "a gas called NO, and a level called elevation": Case(
        "date,NO,Elevation,Min\n" + rows(DAYS, "{t:%Y-%m-%d},{n},{b},{c}"), DAYS, {"NO": WHOLE, "Elevation": B, "Min": C}
    ),
    "rare species": Case(
        "year,Wren,Owl,Jay\n" + rows(YEARS, "{t},{n},{f},{x}", f=FLAGS, x=WHOLE[::-1]),
        YEARS, {"Wren": WHOLE, "Owl": FLAGS, "Jay": WHOLE[::-1]},
    ),
    "a column that says what is measured": Case(
        "location,utc,parameter,value,unit\n"
        + rows(HOURS, "Quay,{t:%Y-%m-%dT%H:%M:%S}.000Z,o3,{a},ppm\nPark,{t:%Y-%m-%dT%H:%M:%S}.000Z,o3,{b},ppm\n"
               "Quay,{t:%Y-%m-%dT%H:%M:%S}.000Z,pm10,{c},µg/m³"),
        HOURS, {"Quay": A, "Park": B}, {"variable": "O3"}, "ppm",
    ),
    "attributes beside the values": Case(
        '"STATION","NAME","LATITUDE","LONGITUDE","ELEVATION","DATE","PRCP","PRCP_ATTRIBUTES"\n'
        + rows(DAYS, '"US1","UTBY, NY US","40.7","-73.9","42.7","{t:%Y-%m-%d}","{a}",",,W,2400"'),
        DAYS, A,
    ),
    "M for missing": Case("station,valid,tmpf\n" + rows(HOURS, "DSM,{t:%Y-%m-%d %H:%M},{g}", g=gaps("M")), HOURS, GAPPY),
    "MM for missing": Case("#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s\n" + rows(TENS, "{t:%Y %m %d %H %M} {g}", g=gaps("MM")), TENS, GAPPY, units="m/s"),
}  # fmt: skip
CASES = BOUNDS | TIMES | ACROSS | COLUMNS


@pytest.mark.parametrize("name", CASES)
def test_a_layout_gives_its_values(name):
    case = CASES[name]
    Path("table.txt").write_text(case.text, encoding="utf-8")
    with pytest.warns(UserWarning, match=case.warning) if case.warning else warnings.catch_warnings():
        data = xmarss.open_observations("table.txt", **case.options)
    expected = pd.DataFrame(case.values, case.times, dtype=float)
    assert list(data.site.values) == list(expected) if isinstance(case.values, dict) else data.dims == ("time",)
    found = pd.DataFrame(data.values, data.indexes["time"]).dropna(how="all")
    assert list(found.index) == list(expected.dropna(how="all").index)
    np.testing.assert_array_equal(found, expected.dropna(how="all"))
    assert case.units is None or data.units == case.units
