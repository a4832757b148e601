"""Summer time: the zones that keep it, and the hour that their clocks show twice."""

import zoneinfo

import pandas as pd

# For the names of winter and summer time, the zone that the tz database gives the first, or its largest city.
SUMMER_ZONES = {
    ("CET", "CEST"): "Europe/Brussels",
    ("MEZ", "MESZ"): "Europe/Berlin",
    ("GMT", "BST"): "Europe/London",
    ("GMT", "IST"): "Europe/Dublin",
    ("WET", "WEST"): "Europe/Lisbon",
    ("EET", "EEST"): "Europe/Athens",
    ("EST", "EDT"): "America/New_York",
    ("CST", "CDT"): "America/Chicago",
    ("MST", "MDT"): "America/Denver",
    ("PST", "PDT"): "America/Los_Angeles",
    ("AKST", "AKDT"): "America/Anchorage",
    ("AST", "ADT"): "America/Halifax",
    ("NST", "NDT"): "America/St_Johns",
    ("AEST", "AEDT"): "Australia/Sydney",
    ("ACST", "ACDT"): "Australia/Adelaide",
    ("NZST", "NZDT"): "Pacific/Auckland",
}
CLOCKS_WENT_BACK = "That is the hour in which clocks go back, so the times seem to be local."


def zone_that_repeats(repeated: pd.Index, times: pd.Index) -> str | None:
    """A zone whose clocks went back over all of the `repeated` times, if the `times` are readings of a clock."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or times.hour.nunique() < 2:
        return None
    repeated = pd.DatetimeIndex(repeated).unique()
    if repeated.empty or repeated.normalize().nunique() > repeated.year.nunique():
        return None
    for name in [*SUMMER_ZONES.values(), *sorted(name for name in zoneinfo.available_timezones() if "/" in name)]:
        if repeated.tz_localize(zoneinfo.ZoneInfo(name), ambiguous="NaT", nonexistent="shift_forward").isna().all():
            return name
    return None
