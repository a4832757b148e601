"""The report of a cleaned archive, as `result.marss.report`: one HTML file that needs no network.

It may import `accessor`, `analyses.cleaning`, `io` and `labels`.
"""

import os

from xmarss.accessor import MarssAccessor


def report(self: MarssAccessor, path: str | os.PathLike[str], *, title: str | None = None) -> None:
    """Write the report of a result of `clean`, as one HTML file that needs no network.

    It tells what was read, flagged, adjusted and filled, how far to trust that, and which stations need a look.
    Up to 100 stations are shown in detail, the worst first, and all are listed.

    Parameters
    ----------
    path : path
        The file, which is replaced if it exists.
    title : str, optional
        By default that of the data.

    Examples
    --------
    >>> import xmarss
    >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-05")
    >>> temp.marss.clean(homogenize=False).marss.report("report.html", title="New York in May")
    """
    from xmarss.report.page import write

    write(self._source, path, title)


MarssAccessor.report = report
