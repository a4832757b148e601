"""The directive `command-options`: every command and its options, from the objects that make `--help`."""

import inspect
from collections import Counter
from typing import Any, NamedTuple

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from xmarss.cli.app import COMMANDS, app


class Option(NamedTuple):
    group: str
    flags: str
    text: str


def options_of(command: str) -> list[Option]:
    arguments = app[command].assemble_argument_collection(default_parameter=app.default_parameter, parse_docstring=True)
    return [_option(argument) for argument in arguments if argument.show]


def _option(argument: Any) -> Option:
    text = " ".join((argument.parameter.help or "").split())
    if choices := argument.get_choices():
        text += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
    default = argument.field_info.default
    if argument.required:
        text += " Required."
    elif isinstance(default, str | int | float) and not isinstance(default, bool):
        text += f" Default: `{default}`."
    return Option(argument.parameter.group[0].name, ", ".join(f"`{name}`" for name in argument.names), text)


def _table(options: list[Option]) -> str:
    rows = (f"| {option.flags} | {option.text.replace('|', '&#124;')} |" for option in options)
    return "\n".join(["| Option | Meaning |", "|---|---|", *rows]) if options else ""


def markdown() -> str:
    """Options that most commands share stand once, under their group's name."""
    commands = {command.__name__.replace("_", "-"): command for command in COMMANDS}
    options = {name: options_of(name) for name in sorted(commands)}
    counts = Counter(option for own in options.values() for option in own)
    shared = [option for option, count in counts.items() if count > len(commands) / 2]
    parts = []
    for name, own in options.items():
        parts += [f"## xmarss {name}", (inspect.getdoc(commands[name]) or "").split("\nParameters\n")[0]]
        parts.append(_table([option for option in own if option not in shared]))
        flags = {option.flags for option in own}
        if lacking := [option.flags.split(",")[0] for option in shared if option.flags not in flags]:
            parts.append(f"Of the shared options, it does not take {', '.join(lacking)}.")
    for group in dict.fromkeys(option.group for option in shared):
        title = {"Arguments": "the files", "Parameters": "the model and the output"}.get(group, group.lower())
        parts += [f"## Shared: {title}", _table([option for option in shared if option.group == group])]
    return "\n\n".join(parts)


class CommandOptions(SphinxDirective):
    def run(self) -> list[Node]:
        self.env.note_reread()
        return self.parse_text_to_nodes(markdown(), allow_section_headings=True)


def setup(sphinx: Sphinx) -> dict[str, bool]:
    sphinx.add_directive("command-options", CommandOptions)
    return {"parallel_read_safe": True}
