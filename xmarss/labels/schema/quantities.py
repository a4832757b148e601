"""What the name of a result's variable says of it: whether it is the data's own quantity, or a difference of that."""

import re
from collections.abc import Container, Hashable

_VALUES = re.compile(
    r"filled|median|matched|observations?|expected|adjusted|fitted|imputed|prediction|site_draw|.*_raw"
)
_LIMITS = re.compile(r"(?!state_)(.*_)?(lower|upper)|floor|ceiling")
_DIFFERENCES = re.compile(r"(.*_)?(adjustment|adjustment_draw|se|sd|size|residual|error|rmse|crps|slope|response)|u")


def is_value(name: Hashable, others: Container[Hashable] = ()) -> bool:
    """Whether the variable gives the data's values, or estimates of them. `others` are the variables beside it."""
    return _VALUES.fullmatch(str(name)) is not None or f"{name}_raw" in others


def is_limit(name: Hashable) -> bool:
    return _LIMITS.fullmatch(str(name)) is not None


def is_difference(name: Hashable) -> bool:
    return _DIFFERENCES.fullmatch(str(name)) is not None
