"""What a run counts while it goes, for `run.json` and the summary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from flowbatch.tables.batch import Batch, Tables
from flowbatch.tables.schema import key_of, statuses

EXAMPLES = 3

_EXPLAINED = ("invalid", "infeasible", "timeout")


@dataclass
class Tally:
    """The counts of one partition, or the sum of several."""

    rows_read: Counter[str] = field(default_factory=Counter)
    """For each side table, the rows that belong to a known gene."""
    rows_written: Counter[str] = field(default_factory=Counter)
    statuses: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    """`null_ended_rows`, and `failed_jobs`, which counts internal errors of any kind."""
    examples: dict[str, list[str]] = field(default_factory=dict)
    """A few messages for each status without an answer, and for `failed_jobs`."""

    @classmethod
    def of(cls, batch: Batch, tables: Tables, errors: Sequence[str]) -> "Tally":
        """Count a finished partition."""
        tally = cls(
            Counter({name: rows.height for name, rows in batch.side.items()}),
            Counter({name: rows.height for name, rows in tables.items()}),
            Counter(dict(tables["genes"]["status"].value_counts().iter_rows())),
            Counter(null_ended_rows=_null_ended(batch.rows), failed_jobs=len(errors)),
        )
        for status in _EXPLAINED:
            if tally.statuses[status]:
                tally.examples[status] = _messages(tables["genes"], status)
        if errors:
            summaries = {error.partition("\n")[0] for error in errors}
            tally.examples["failed_jobs"] = sorted(summaries)[:EXAMPLES]
        return tally

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Tally":
        """The inverse of `vars`."""
        counts = {name: Counter(value) for name, value in content.items() if name != "examples"}
        return cls(**counts, examples=content["examples"])

    def add(self, other: "Tally") -> None:
        """Take in another's counts."""
        self.rows_read.update(other.rows_read)
        self.rows_written.update(other.rows_written)
        self.statuses.update(other.statuses)
        self.events.update(other.events)
        for kind, messages in other.examples.items():
            self.examples[kind] = sorted({*self.examples.get(kind, ()), *messages})[:EXAMPLES]

    @property
    def counts(self) -> dict[str, int]:
        """The statuses that occur, in their declared order."""
        return {status: self.statuses[status] for status in statuses() if self.statuses[status]}


def _null_ended(rows: pl.DataFrame) -> int:
    if "src" not in rows or not (rows["src"].has_nulls() or rows["dst"].has_nulls()):
        return 0
    return int((rows["src"].is_null() | rows["dst"].is_null()).sum())


def _messages(genes: pl.DataFrame, status: str) -> list[str]:
    """The first in alphabetical order, which is the same however the genes were partitioned."""
    name = pl.concat_str(key_of(genes.columns), separator=" ")
    texts = genes.filter(pl.col("status") == status, pl.col("message").is_not_null())
    return (
        texts.select(pl.format("{}: {}", name, "message").bottom_k(EXAMPLES)).to_series().to_list()
    )
