"""What the name of a column suggests, in many languages. A name is evidence; the values have the last word."""

import functools
import re
import unicodedata
from typing import Any

_ROLES = {
    "date": "date time datetime timestamp timestep dates times datum fecha validtime timehour t"
    " tid tijd zeit zeitpunkt zeitstempel tiempo aika czas tarih tanggal epoch"
    " päivämäärä pvm дата время 日付 日時 年月日 年月日時 日期 时间 時間 날짜 일시 yyyymmdd aaaammjj jjjjmmtt",
    "year": "year years yr yy yyyy jahr jaar année año ano anno år vuosi rok év yıl tahun an any aaaa jjjj год рік"
    " έτος 年 년 연도 年份",
    "month": "month mon mm mo mth mnth monthofyear monat maand mois mes mese månad måned kuukausi kk miesiąc měsíc"
    " mesiac hónap ay bulan luna месяц місяць μήνας 月 월 月份",
    "day": "day dd dy da dayofmonth tag dag jour dia giorno päivä pv dzień den nap gün hari jj tt день 日 일",
    "doy": "doy dayofyear yday yearday julianday julian jday jd jdn daynumber dayofcentury",
    "week": "week wk woche kw semaine semana settimana vecka uke uge viikko tydzień неделя 週",
    "quarter": "quarter qtr quartal kwartaal trimestre kvartal квартал",
    "hour": "hour hr hh hourofday stunde std uur heure hora ora timme tunti klo godzina hodina saat jam час 時 时",
    "clock": "hhmm hrmn hourminute hourmin hmm uhrzeit timeofday",
    "minute": "minute min mn mi minuteofhour minuto minuut minut minuutti минута 分",
    "second": "second sec ss sekunde seconde segundo",
    "site": "site sites station stations location locations loc stn nstation nstations gauge gage well plot id name"
    " siteid sitename sitecode siteno stationid stationname stationcode stid locationid locatie origin series basin"
    " estación estação stazione stasjon stacja stanice asema messstelle standort sitio poste станция 地点 站点 지점",
    "value": "value values count abundance obs observation measurement y result wert messwert waarde valeur valor"
    " valore värde verdi værdi arvo wartość hodnota значение 値 obsvalue datavalue resultat resultado",
    "place": "lat latitude lon long longitude elevation elev altitude alt",
    "row": "x unnamed0 index",
}
_TOPICS = {  # one word of a longer name is enough
    "date": _ROLES["date"].replace(" t ", " data dato temps period periode periodo unix "),
    "site": "site sites station stations stationsnummer stn sta staid location locality loc gauge gage well plot pegel"
    " colony transect quadrat buoy sensor logger device estación estação stazione stasjon stacja stacji stanice"
    " asema messstelle meetpunt locatie standort sitio poste indicativo wmo wban icao country region lake river"
    " станция 地点 站点 지점",
    "identifier": "id ids uid identifier objectid fid staid souid serial kennung kod código codice indicativo",
    "counter": "no nr num number nummer número numéro n record rec recno rn row line index idx seq sequence scan"
    " counter sample obs lfd code lp probe monster muestra échantillon amostra campione номер 番号",
    "flag": "flag flags flg qc qa qf qaqc qflag mflag sflag quality qual qualifier qualifiers qualité qualität qn qb"
    " kwaliteit calidad qualidade kvalitet laatu jakość güte guete qualitaet status statut estado"
    " validity valid validation"
    " validación approval grade cd code codes symbol symbole kennzeichen vlag bandera flagg flagga lippu attributes"
    " remark remarks comment comments note notes bemerkung opmerking качество флаг 品質 均質 現象なし",
    "position": "x y z easting northing utm utmx utmy depth tiefe diepte profondeur profundidad lambx lamby",
    "summary": "total totals sum mean average avg annual ann summe gesamt mittel mittelwert totaal gemiddelde som"
    " somme moyenne suma media promedio totale summa medel yhteensä razem итого всего 合計 平均",
    "unit": "unit units uom einheit eenheid unité unidad unidade unità enhet yksikkö jednostka 単位",
    "element": "element parameter param variable indicator determinand characteristic analyte pollutant datatype"
    " paramètre parámetro magnitud grootheid messgröße",
    "zone": "tz timezone zone zeitzone tijdzone fuseau huso aikavyöhyke tidszon offset",
    "missing": "missing nodata fill fillvalue fehlwert fehlwerte fehlend fehlende fehlkennung ontbrekend ontbrekende"
    " manquant manquante manquantes manquants faltante faltantes ausente ausentes mancante mancanti saknas saknade"
    " mangler manglende puuttuva brak undefined undef пропуск 欠測 缺测",
}
# The stems by which flags and legends say that a value is bad.
_BAD = re.compile(
    r"\b(suspe[ck]t|suspic|bad\b|fail|reject|invalid|erron|error\b|doubt|dubious|question|unrelia|implaus|faulty|wrong"
    r"|spurious|out of range|not valid|do not use|fehlerh|falsch|zweifelh|fraglich|ungultig|unplaus|verdacht|onbetrouw"
    r"|twijfel|douteu|mauvais|dudos|sospe[ct]|duvidos|errat[oa]|misstank|mistenk|felaktig)"
)
_NOT_BAD = re.compile(r"\b(not|no|non|never|nicht|niet|pas|accepted|corrected|replaced|missing)\b(?! valid| use)")
_TRACE = re.compile(r"(?i)t|tr\.?|ip|sp\.?|<\s?0[.,]\d.*|.*\b(traces?|spuren|spoor|traza|inapreciable|tracce)\b.*")
_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "jänner feber mrz april mai juni juli august september oktober november dezember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari mrt april maj juni juli augusti september oktober november desember",
    "januar februar marts april maj juni juli august september oktober november december",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gener febrer març abril maig juny juliol agost setembre octubre novembre desembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie",
    "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu marraskuu joulukuu",
    "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad grudzień",
    "leden únor březen duben květen červen červenec srpen září říjen listopad prosinec",
    "január február március április május június július augusztus szeptember október november december",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "januari februari maret april mei juni juli agustus september oktober november desember",
    "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь",
    "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
)
_MEASURE = (
    r"(?:[kmcdhnuµμ]?(?:m|g|l|s|pa|w|j|v|mol|bar|hz|eq)|[°º] ?[cfknew]?|℃"
    r"|(?:deg(?:rees?)?|grad(?:en)?)[ _]?(?:[cfkt]|celsius|fahrenheit|north|east)?"
    r"|[cfk%‰]|celsius|kelvin|percents?|pct|ft|feet|in|inch(?:es)?|cfs|cumecs?|mph|kts?|knots?|nmi|mb|psi|psu|pp[mbt]v?"
    r"|ntu|fnu|volts?|met(?:er|re)s?|sec|min|h|hr|hours?|d|days?|yr|ha|t|okta|ind|cells|cfu|mpn|du|db|mmhg|ugm)"
)
_POWER = rf"(?:\d[\d.]* ?)?{_MEASURE}(?:(?:\^|\*\*)?[-+⁻]?[\d¹²³])?"
_UNIT = re.compile(rf"(?i)(?:1/)?{_POWER}(?:[ /.*·]{{1,3}}{_POWER}){{0,4}}")
# Such as (2m), (500 hPa), (24h) and (max): where or how a value was taken. 0.1 mm and 1000 m3 are units.
_NO_UNIT = re.compile(
    r"(?i)(?:(?:at|in|bei|op) )?[-+]?(?!0[.,]0*1 ?[^\d\s])\d[\d.,-]* ?(?:[cm]?m|ft|in|hpa|mb|h|hr|min|d|days?|utc|z)?"
    r"(?: (?:depth|deep|height|high|agl|above|below|hoehe|höhe|tiefe).*)?"
    r"|max(?:imum)?|minimum|mean|avg|average|median|sum|total|daily|hourly|monthly|annual|raw|provisional|observed"
)
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def fold(text: str) -> str:
    """Without case or accents."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


_ROLE_OF = {fold(name): kind for kind, names in _ROLES.items() for name in names.split()}
_WORDS_OF = {topic: set(fold(words).split()) for topic, words in _TOPICS.items()}
_STEMS = {topic: tuple(word for word in known if len(word) > 5) for topic, known in _WORDS_OF.items()}
_STEMS |= {"date": ("datum", "zeit", "tijd"), "summary": (), "element": (), "position": ()}
_MONTH_OF = {
    name[:length]: number
    for language in _MONTHS[::-1]
    for number, name in list(enumerate(fold(language).split(), 1))[::-1]
    for length in range(3, len(name) + 1)
}


def bare(name: Any) -> str:
    """A name without what stands in brackets."""
    return _BRACKETED.sub("", str(name)[:500]).strip()


@functools.lru_cache(4096)
def words(name: Any) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare(name)))))


@functools.lru_cache(4096)
def role(name: Any) -> str | None:
    """What a column or a dimension of this name usually holds."""
    plain = "".join(words(name))
    return _ROLE_OF.get(plain) or _ROLE_OF.get(re.sub(r"(utc|gmt|lst|local)$", "", plain)) if plain else "row"


@functools.lru_cache(2**14)
def mentions(name: Any, topic: str) -> bool:
    """Whether a word of the name belongs to the topic."""
    return any(word in _WORDS_OF[topic] or _is_compound(word, topic) for word in words(name))


def _is_compound(word: str, topic: str) -> bool:
    """Chinese and Japanese put no blanks between words, and German and its kin often none."""
    if word[0] > "\u3000":
        return any(part in word for part in _WORDS_OF[topic])
    return len(word) > 7 and (word.startswith(_STEMS[topic]) or word.endswith(_STEMS[topic]))


def names_time(name: Any) -> bool:
    return role(name) in ("date", "year") or mentions(name, "date")


def names_site(name: Any) -> bool:
    return role(name) == "site" or mentions(name, "site")


def month_number(text: str) -> int | None:
    return _MONTH_OF.get(fold(text).strip(" ."))


def plain_label(text: str) -> str:
    """The same for an entry of a column however it was typed."""
    return fold(text).removesuffix(".")


def says_bad(meaning: str) -> bool:
    text = " ".join(words(meaning))
    return _BAD.search(text) is not None and _NOT_BAD.search(text) is None


def says_trace(meaning: str) -> bool:
    return _TRACE.fullmatch(meaning) is not None


def is_unit(text: str) -> bool:
    return len(text) < 40 and _UNIT.fullmatch(text.strip("()[] ")) is not None


def unit_in(name: Any) -> str:
    """The unit in such names as `Flow (m3/s)`, `Flow [m3/s] at weir` and `Temp, °C (serial number)`."""
    text = str(name)[:500]
    text = _BRACKETED.sub(lambda part: "" if _NO_UNIT.fullmatch(part[0][1:-1].strip()) else part[0], text).strip()
    bracketed = [part[1:-1].strip() for part in _BRACKETED.findall(text)]
    after_comma = bare(text).rpartition(",")[2].strip() if "," in bare(text) else ""
    after_comma = "" if _NO_UNIT.fullmatch(after_comma) else after_comma
    if known := [part for part in (after_comma, *bracketed[::-1]) if is_unit(part)]:
        return known[0]
    last = re.search(r"[(\[](.+)[)\]]$", text)
    return last[1] if last and ":" not in last[1] else after_comma if last else ""
