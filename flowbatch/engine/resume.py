"""Whether a run may go on from another: their inputs' fingerprints, and how they differ."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from flowbatch.errors import UsageError
from flowbatch.tables.files import reading
from flowbatch.tables.grouping.ranges import Crew
from flowbatch.tables.manifest import Manifest
from flowbatch.tables.stores import side_by_side
from flowbatch.tables.table import Table


def _file_digest(file: Path) -> str:
    """A digest of a file's content, so that a copy or a touch changes nothing."""
    with reading(str(file)), file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def rows_digest(table: Table) -> int:
    """A digest of a table's rows, whatever their order and however they are stored."""
    sums = (int(chunk.read().hash_rows().to_numpy().sum()) for chunk in table.chunks(1 << 20))
    return sum(sums) % (1 << 64)


def fingerprint(table: Table, crew: Crew) -> str:
    """A digest of a table's stored content."""
    alone = (Table(table.name, [part], table.schema, table.stored) for part in table.parts)
    return hashlib.sha256(repr(list(crew.map(_part_digest, alone))).encode()).hexdigest()[:32]


def _part_digest(table: Table) -> object:
    if path := table.parts[0].path:
        return _file_digest(path), sorted(table.parts[0].constants.items())
    return [
        hashlib.sha256(chunk.read().hash_rows().to_numpy().data).hexdigest()
        for chunk in table.chunks(1 << 20)
    ], str(pl.Schema(table.schema))


def file_states(files: Iterable[Path]) -> dict[Path, tuple[int, int]]:
    """What changes when a file is written to or replaced."""

    def state(file: Path) -> tuple[int, int]:
        with reading(str(file)):
            status = file.stat()
        return status.st_size, status.st_mtime_ns

    files = list(files)
    return dict(zip(files, side_by_side(state, files, files and files[0]), strict=True))


def file_stamps(files: Iterable[Path], **others: Path | None) -> dict[str, list[list[Any]]]:
    """The path, size and time of change of the input's files, and of those that options name.

    Reads are too large to digest. A pipe has neither size nor time.
    """

    def stamp(file: Path) -> list[Any]:
        is_file = str(file) != "-" and file.is_file()
        return [str(file), *(file_states([file])[file] if is_file else (None, None))]

    stamps = {f"--{name}": [stamp(file)] if file else [] for name, file in others.items()}
    return {"the input": list(map(stamp, files)), **stamps}


def are_files(stamps: Mapping[str, list[list[Any]]]) -> bool:
    """Whether none is a pipe, so that equal stamps mean an equal input."""
    return all(size is not None for each in stamps.values() for _, size, _ in each)


def refuse_other(folder: Path, previous: Manifest, changes: Iterable[str]) -> None:
    """Stop if a folder's run differs from the new one."""
    if listed := "; ".join(changes):
        state = "a finished" if previous["complete"] else "an unfinished"
        raise UsageError(
            f"{folder} holds {state} run that differs: {listed}. "
            "Use --overwrite to replace it, or choose another -o."
        )


def differences(old: Manifest, new: Manifest) -> Iterator[str]:
    """In words, each way in which a new run would not give an old run's tables."""
    if old["task"] != new["task"]:
        yield f"the task was {old['task']} and is now {new['task']}"
        return
    if old["version"] != new["version"]:
        yield f"the version of flowbatch was {old['version']} and is now {new['version']}"
    for name in _changed(old["options"], new["options"]):
        was, now = _spell(old["options"].get(name)), _spell(new["options"].get(name))
        yield f"--{name.replace('_', '-')} was {was} and is now {now}"
    for name in ("column", "genes"):
        if old["input"].get(name) != new["input"].get(name):
            was, now = _spell(old["input"].get(name)), _spell(new["input"].get(name))
            yield f"--{name} was {was} and is now {now}"
    for name, now in new["input"].get("files", {}).items():
        then = old["input"].get("files", {}).get(name, now)
        sizes = [Counter(size for _, size, _ in each) for each in (then, now)]
        if len(then) != len(now) or (sizes[0] != sizes[1] and None not in sizes[0] + sizes[1]):
            yield f"{name} has changed"
    was_read, now_read = (each["input"].get("fingerprint", {}) for each in (old, new))
    for name in _changed(was_read, now_read):
        change = "has changed" if name in was_read else "is new"
        yield f"the input's {name} table {change if name in now_read else 'is gone'}"


def _changed(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]


def _spell(value: object) -> str:
    if value is None or value == {}:
        return "not given"
    text = value if isinstance(value, str) else json.dumps(value)
    return text if len(text) <= 60 else text[:57] + "..."
