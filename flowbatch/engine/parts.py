"""Committing a partition's tables as parts, and knowing later which partitions are done."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flowbatch.engine.tally import Tally
from flowbatch.tables.batch import Tables
from flowbatch.tables.files import parquet_bytes
from flowbatch.tables.folder import write_whole, writing
from flowbatch.tables.manifest import part_name


@dataclass(frozen=True)
class Outcome:
    """A finished partition."""

    index: int
    tally: Tally
    errors: list[str]
    """The full text of each internal error."""
    tables: Tables | None = None
    """None once they are committed to a folder."""


@dataclass(frozen=True)
class PartStore:
    """The parts in an output folder. Any process that sees the folder can commit to it."""

    path: Path
    scratch: Path
    receipts: Path

    def commit(self, index: int, tables: Tables, tally: Tally, errors: list[str]) -> None:
        """Write each table's part, and then the receipt that says all are there."""
        sizes = {}
        with writing(self.path):
            for name in sorted(tables, key=lambda name: name == "genes"):
                content = parquet_bytes(tables[name])
                write_whole(content, self.path / name / part_name(index), self.scratch)
                sizes[name] = len(content)
            receipt = json.dumps({"sizes": sizes, "tally": vars(tally), "errors": errors})
            write_whole(receipt.encode(), self.receipts / f"{index}.json", self.scratch, sync=False)

    def finished(self, index: int) -> Outcome | None:
        """A partition's outcome, if its receipt is whole and its parts are as it says."""
        with suppress(OSError, ValueError, KeyError):
            receipt = json.loads((self.receipts / f"{index}.json").read_bytes())
            parts = {name: self.path / name / part_name(index) for name in receipt["sizes"]}
            if receipt["sizes"] == {name: part.stat().st_size for name, part in parts.items()}:
                return Outcome(index, Tally.from_json(receipt["tally"]), receipt.get("errors", []))
        return None
