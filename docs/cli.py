"""Writes docs/cli.md from the commands' help. Run it as `python -m docs.cli`."""

import inspect
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from flowbatch.cli.app import build_app

PAGE = Path(__file__).with_name("cli.md")

_INTRODUCTION = """\
# Command line

Generated from the commands' `--help` by `python -m docs.cli`. Results go to files, and progress and
summaries to standard error. The [Python functions](api.md) take the same options.
"""
_SHARED = "Shared options"


def page() -> str:
    """The page's text."""
    root: Any = get_command(build_app())
    shared = _shared_rows(root.commands.values())
    lines = [_INTRODUCTION, "| Command | Job |", "|---|---|"]
    lines += [f"| [`{name}`](#{name}) | {it.short_help} |" for name, it in root.commands.items()]
    lines += ["", _paragraphs(root)[-1], "", f"## {_SHARED}", "", *_table(shared.values())]
    for name, command in root.commands.items():
        lines += _section(name, command, shared)
    return "\n".join(lines)


def _shared_rows(commands: Iterable[Any]) -> dict[str, str]:
    """The optional flags that over a third of the commands have in the same words, by flag."""
    commands = list(commands)
    rows = [
        (each.opts[0], _row(each)) for it in commands for each in it.params if not each.required
    ]
    return {flag: row for flag, row in rows if 3 * rows.count((flag, row)) > len(commands)}


def _section(name: str, command: Any, shared: dict[str, str]) -> Iterator[str]:
    needed = [_usage(each) for each in command.params if each.required or _is_argument(each)]
    yield f"## {name}\n\n`{' '.join(['flowbatch', name, *needed])}`\n"
    yield from (f"{paragraph}\n" for paragraph in _paragraphs(command))
    common = [each for each in command.params if _row(each) in shared.values()]
    yield from _table(_row(each) for each in command.params if each not in common)
    if common:
        flags = ", ".join(f"`{each.opts[0]}`" for each in common)
        yield f"[{_SHARED}](#shared-options): {flags}.\n"


def _paragraphs(command: Any) -> list[str]:
    """The help's prose, with examples and other indented lines in fences."""
    paragraphs = []
    for text in command.help.replace("\b\n", "").split("\n\n"):
        if text.startswith("Example"):
            text = " " + text.partition("\n")[2][1:]
        is_laid_out = "\n " in f"\n{text}"
        lines = inspect.cleandoc(f"\n{text}")
        paragraphs.append(f"```console\n{lines}\n```" if is_laid_out else text)
    return paragraphs


def _table(rows: Iterable[str]) -> list[str]:
    return ["| Argument | Meaning | Default |", "|---|---|---|", *rows, ""]


def _row(parameter: Any) -> str:
    meaning, _, stated = (parameter.help or "").partition("  [default: ")
    value = parameter.default
    has_default = value is not None and value is not False and not parameter.required
    default = stated.removesuffix("]") or (f"`{value}`" if has_default else "")
    cells = (f"`{_usage(parameter, every_name=True)}`", meaning, default)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _usage(parameter: Any, every_name: bool = False) -> str:
    value = parameter.metavar or "|".join(getattr(parameter.type, "choices", ()))
    if _is_argument(parameter):
        return value or parameter.name.upper()
    names = ", ".join(parameter.opts) if every_name else min(parameter.opts, key=len)
    return names if parameter.is_flag else f"{names} {value or parameter.name.upper()}"


def _is_argument(parameter: Any) -> bool:
    return not parameter.opts[0].startswith("-")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
