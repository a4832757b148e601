"""The apostrophe that keeps a label as text in a spreadsheet: put on for writing, and taken off on reading."""

import re

# What a spreadsheet would not keep as it is written.
_FRAGILE = re.compile(
    r"""
    \s*[=+\-@＝＋－＠].* | [\t\r\n].*                                  # a formula
    | 0\d+(\.\d*)? | \d*\.\d*0 | \.\d+ | \d+\. | \d{16,}               # a number whose digits would change
    | [\d.]+e[-+]?\d+ | [\d.,]+\s*% | [$€£]\s*[\d.,]+ | \([\d.,]+\)    # a number in another form
    | \d+[-/:]\d+([-/:]\d+)? | (?P<day>\d+[- ]?)?                      # a date or a time
      (jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)
      (?(day)([- ]?\d+)?|[- ]?\d+)
    | true | false
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)


def protected(label: str) -> str:
    return f"'{label}" if _FRAGILE.fullmatch(label) else label


def unprotected(cell: str) -> str:
    """An apostrophe that protects nothing, as in 't Zand, is part of the label."""
    return cell[1:] if cell.startswith("'") and _FRAGILE.fullmatch(cell[1:]) else cell
