"""Where a call enters the package: its messages leave in the caller's terms.

The source writes `--noise correct`, and a Python caller reads `noise="correct"`. The keywords come
from the public functions' signatures, so a new option needs nothing here. What is stored, in tables
and in `run.json`, keeps the flags whoever ran the task.
"""

import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, Literal, ParamSpec, TypeVar, get_args, get_origin

import flowbatch
from flowbatch.errors import Caller, FlowbatchError, caller, speaking_to, warn

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

FLAG = re.compile(r"(?<![^\s`(])(--[a-z]+(?:-[a-z]+)*|-o)(?=[.,:;)`]*(?:\s|$))")

_NEXT_WORD = re.compile(r" ([.,](?=\s|$)|[^\s`]+?(?=[.,:;)`]*(?:[\s`]|$)))")
_NUMBER = re.compile(r"\d+(\.\d+)?(e-?\d+)?")
_NO_VALUES = {"again", "alone", "first", "instead", "not", "one", "out", "too"}
_COMMANDS = {"import": "import_files", "safe": "safe_paths", "cover": "path_cover"}
_COMMAND = re.compile(r"(?<![^\s`])flowbatch ([a-z]+)\b( IN RESULT)?")
_NOT_OURS = re.compile(
    r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""  # A quoted value.
    r"|\b(?:samtools|pip) [a-z]+ .*?(?=[.,;] |`|$)"  # Another program's command line.
    r"|(?<=For example, ).*?: "  # The gene whose message follows.
)


def public(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """A function as users call it: what it leaves out is told, and flags become keywords."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        outer = caller.get() or Caller()
        if outer.notices is not None:  # Inside another public function.
            return function(*arguments, **keywords)
        spell: Callable[[str], str] = str
        if not outer.is_command:
            spell = Keywords(function.__name__, tuple(_texts([arguments, keywords])))
            if keywords.get("progress") is not None:
                keywords["progress"] = _SpelledProgress(keywords["progress"], spell)
        notices: list[str] = []
        with speaking_to(Caller(spell, outer.is_command, notices)):
            try:
                value = function(*arguments, **keywords)
            except FlowbatchError as error:
                error.args = (spell(str(error)),)
                raise
            told = _told_by(value) if function.__name__ != "open_result" else []
            for text in dict.fromkeys(notices):
                if text not in told and not keywords.get("quiet"):
                    warn(text)
        if hasattr(value, "spell"):
            value.spell = spell
        return value

    return call


@dataclass(frozen=True)
class Keywords:
    """Puts a message in the terms of Python, and leaves the user's own text as it is."""

    function: str = ""
    """The function that was called. Its keywords go before those of the others."""
    given: tuple[str, ...] = ()
    """The call's own text that could be taken for a flag."""

    def __call__(self, text: str) -> str:
        found = sorted([*FLAG.finditer(text), *_COMMAND.finditer(text)], key=re.Match.start)
        kept = list(self._kept_spans(text)) if found else []
        spelled, done = "", 0
        for match in found:
            if match.start() < done or any(a <= match.start() < b for a, b in kept):
                continue
            code, end = self._keyword(match) if match.re is FLAG else _function(match)
            if code:
                tick = "" if text.count("`", 0, match.start()) % 2 else "`"
                spelled, done = f"{spelled}{text[done : match.start()]}{tick}{code}{tick}", end
        return spelled + text[done:]

    def _kept_spans(self, text: str) -> Iterator[tuple[int, int]]:
        for pattern in (_NOT_OURS.pattern, *map(re.escape, self.given)):
            yield from (match.span() for match in re.finditer(pattern, text))
        # A path may hold spaces, so only the disk can say where it ends.
        ends = [match.start() for match in re.finditer(r"(?=[\s.,:;)/]|$)", text)]
        for word in re.finditer(r"[^\s(/]*/", text):
            start = word.start()
            yield from ((start, e) for e in ends if e > start and os.path.lexists(text[start:e]))

    def _keyword(self, flag: re.Match[str]) -> tuple[str | None, int]:
        """The flag as Python, with the next word if that is its value, and where both end."""
        name = "output" if flag[0] == "-o" else flag[0][2:].replace("-", "_")
        kinds = _kinds(name, self.function)
        if not kinds:
            return None, 0
        if bool in kinds:
            return f"{name}=True", flag.end()
        if following := _NEXT_WORD.match(flag.string, flag.end()):
            word, rest = following[1], flag.string[following.end() :]
            if _NUMBER.fullmatch(word):
                return f"{name}={word}", following.end()
            if name == "column" and "=" in word:
                return 'column={{"{}": "{}"}}'.format(*word.split("=", 1)), following.end()
            ends_sentence = rest[:1] in (".", "`", "") and word not in _NO_VALUES
            is_text = str in kinds and (ends_sentence or word.isupper() or word in (".", ","))
            if word in kinds or (is_text and word[0] not in "'\"-"):
                return f'{name}="{word}"', following.end()
        return name, flag.end()


def _function(command: re.Match[str]) -> tuple[str | None, int]:
    name = _COMMANDS.get(command[1], command[1])
    code = f"flowbatch.{name}" + ("(source, result)" if command[2] else "")
    return code if name in flowbatch.__all__ else None, command.end()


def _kinds(keyword: str, function: str) -> set[object]:
    """The types and fixed values that a keyword takes. There are none if no function has it."""
    for name in (function, *flowbatch.__all__):
        if keyword in (annotations := _annotations(name)):
            return set(_alternatives(annotations[keyword]))
    return set()


@cache
def _annotations(function: str) -> dict[str, Any]:
    if not function.islower() or function not in flowbatch.__all__:
        return {}
    found: dict[str, Any] = {}
    for each in inspect.signature(getattr(flowbatch, function)).parameters.values():
        if each.kind is each.VAR_KEYWORD:
            for shared in get_args(each.annotation):
                found |= shared.__annotations__
        else:
            found[each.name] = each.annotation
    return found


def _alternatives(annotation: Any) -> Iterator[object]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif arguments := get_args(annotation):
        yield from (kind for each in arguments for kind in _alternatives(each))
    else:
        yield annotation if isinstance(annotation, type) else object


def _texts(value: object) -> Iterator[str]:
    """The paths and strings among arguments that hold something like a flag or a command."""
    if isinstance(value, str | os.PathLike):
        names = [text := os.fsdecode(value), *text.split("/"), *text.split(",")]
        yield from (name for name in names if FLAG.search(name) or _COMMAND.search(name))
    elif isinstance(value, Mapping):
        yield from _texts(list(value.values()))
    elif isinstance(value, list | tuple | set):
        for each in value:
            if not isinstance(each, str) or "-" in each or " " in each:
                yield from _texts(each)


def _told_by(value: object) -> list[str]:
    """The notices that a task's result or a report has passed on by itself."""
    if isinstance(run := getattr(value, "run", None), dict):
        return run["notes"].get("notices", [])
    return getattr(value, "remarks", [])


class _SpelledProgress:
    """A caller's `Progress`, whose notices are spelled for it."""

    def __init__(self, progress: Any, spell: Callable[[str], str]) -> None:
        self._progress, self._spell = progress, spell

    def __getattr__(self, name: str) -> Any:
        """A watcher that was written for an earlier release lacks the later methods."""
        from flowbatch.engine.progress import Progress

        return getattr(self._progress if hasattr(self._progress, name) else Progress(), name)

    def notice(self, text: str) -> None:
        self._progress.notice(self._spell(text))
