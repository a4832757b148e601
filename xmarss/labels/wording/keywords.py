"""Answer the keywords that users bring from R MARSS with ours."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
OURS = {
    "U": "u",
    "A": "a",
    "X0": "x0",
    "c": "covariates",
    "d": "covariates",
    "inits": "init",
    "maxit": "max_iterations",
}


def explains_names_from_r(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def checked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            if OURS.get(name) in function.__annotations__:
                raise TypeError(f"{function.__name__}() has no argument {name!r}. Write {OURS[name]}= instead.")
        return function(*args, **keywords)

    return checked
