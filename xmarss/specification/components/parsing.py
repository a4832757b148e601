"""Read a sum of components from text. Python's parser finds its structure, and nothing is ever run as code."""

import ast
import inspect
import warnings
from typing import Any

from xmarss.labels.wording.messages import check_choice
from xmarss.specification.components.catalogue import KINDS
from xmarss.specification.components.terms import Components

_MAX_LENGTH = 200_000
_MAX_PARTS = 200
_WORDS = {"true": True, "false": False, "none": None}
_EXAMPLE = "Write it as in level() + season(12, harmonics=2) + intervention('2013-06-01')."


def as_components(value: Any) -> Components:
    """From components, their text, or a list of either."""
    if (
        isinstance(value, list | tuple)
        and 0 < len(value) <= _MAX_PARTS
        and all(isinstance(item, str | Components) for item in value)
    ):
        return sum(map(as_components, value[1:]), as_components(value[0]))
    if isinstance(value, Components | str):
        return parse(value) if isinstance(value, str) else value
    advice = (
        "Call it, as in level()."
        if callable(value)
        else "Unpack a template, as in fit(**template)."
        if isinstance(value, dict)
        else "To go on from an earlier fit, pass it as init=."
    )
    raise ValueError(f"fit takes a sum of components first, but got a {type(value).__name__}. {advice}")


def parse(text: str) -> Components:
    """Raise ValueError, with the reason, for anything but components with plain values as their arguments."""
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"A sum of components may have {_MAX_LENGTH:,} characters at most.")
    try:
        with warnings.catch_warnings(action="ignore"):
            node = ast.parse(" ".join(text.split("\n")).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        place = f" near character {error.offset}" if isinstance(error, SyntaxError) and error.offset else ""
        raise ValueError(f"Cannot read the sum of components {text!r:.80}{place}. {_EXAMPLE}") from None
    terms, pending = [], [node]
    while pending:
        if isinstance(node := pending.pop(), ast.BinOp) and isinstance(node.op, ast.Add):
            pending += [node.right, node.left]
        else:
            terms.append(node)
    if len(terms) > _MAX_PARTS:
        raise ValueError(f"A sum may have {_MAX_PARTS} components at most, but this one has {len(terms)}.")
    return sum(map(_component, terms[1:]), _component(terms[0]))


def _component(node: ast.expr) -> Components:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if not isinstance(call.func, ast.Name):
        raise ValueError(f"What starts at character {node.col_offset + 1} of the sum is no component. {_EXAMPLE}")
    check_choice("component", call.func.id, tuple(KINDS))
    make = KINDS[call.func.id]
    signature, keywords = inspect.signature(make), {str(item.arg): _value(item.value) for item in call.keywords}
    for key in keywords:
        check_choice(f"argument of {call.func.id}", key, tuple(signature.parameters))
    if len(keywords) < len(call.keywords):
        raise ValueError(f"{call.func.id} has an argument twice.")
    try:
        bound = signature.bind(*map(_value, call.args), **keywords)
    except TypeError as error:
        raise ValueError(f"{call.func.id} cannot take these arguments: {error}. {_EXAMPLE}") from None
    covariates = bound.arguments.get("covariates", "")
    if not all(isinstance(item, str) for item in (covariates if isinstance(covariates, list) else [covariates])):
        raise ValueError("In text, a regression takes the names of its covariates, as in regression([rain, wind]).")
    return make(*bound.args, **bound.kwargs)


def _value(node: ast.expr | None, depth: int = 0) -> Any:
    """A bare word is text, so that a shell's quotes need no others inside them."""
    match node:
        case ast.Constant(None | bool() | int() | float() | str() as value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as size)):
            return -size
        case ast.Name(word):
            return _WORDS.get(word, word)
        case ast.List(items) | ast.Tuple(items) if depth < 2:
            return [_value(item, depth + 1) for item in items]
        case ast.Dict(keys, values) if depth == 0:
            return {str(_value(key, 2)): _value(value, 1) for key, value in zip(keys, values, strict=True)}
    place = "" if node is None else f" at character {node.col_offset + 1}"
    raise ValueError(f"The argument{place} of the sum must be a number, a word, text in quotes, or a list. {_EXAMPLE}")
