"""One table of a dataset or result, wherever its rows are stored."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path

import polars as pl

from flowbatch.tables.column_rules import choose_schema, convert
from flowbatch.tables.files import TableFile, reading
from flowbatch.tables.runs import Runs, joined, require_keys, runs_of
from flowbatch.tables.schema import KEY, definitions, key_of
from flowbatch.tables.sources import Part, frame_part


@dataclass(frozen=True, eq=False)
class Table:
    """Rows that can be read in any range, under the names and types of their definition."""

    name: str
    parts: Sequence[Part]
    """At least one."""
    schema: pl.Schema
    stored: Mapping[str, str]
    """Each column's name in the parts."""
    genes: pl.Series | None = None
    """The genes to keep, as text. Row numbers and `n_rows` count the others too."""
    lenient: frozenset[str] = frozenset()
    """The columns in which a value that does not fit the type is read as null."""
    shown_as: str | None = None
    """What the user gave, where the parts are temporary files."""
    guessed: Collection[str] = ()
    """The columns that are taken by another usual name, in a table that could do without them."""

    @classmethod
    def of(
        cls,
        name: str,
        parts: Sequence[Part],
        renamed: Mapping[str, str] | None = None,
        skipped: Collection[str] = (),
        dispensable: Collection[str] = (),
    ) -> "Table":
        """Parts as the table `name`. Without a definition of that name, all columns are kept."""
        if name in definitions():
            schema, stored, guessed = choose_schema(
                name, parts, renamed or {}, skipped, dispensable
            )
            return cls(name, parts, schema, stored, guessed=guessed)
        schema = pl.Schema(parts[0].schema)
        return cls(name, parts, schema, {column: column for column in schema})

    @property
    def key(self) -> tuple[str, ...]:
        """The key columns."""
        known = definitions()[self.name].key if self.name in definitions() else KEY
        return tuple(column for column in key_of(self.schema) if column in known)

    @property
    def n_rows(self) -> int:
        """The number of stored rows."""
        return self._starts[-1]

    @property
    def files(self) -> list[Path]:
        """The files that hold rows."""
        return [part.path for part in self.parts if part.path]

    @property
    def label(self) -> str:
        """How a message names it."""
        files = self.files
        if self.shown_as or not files:
            return self.shown_as or f"the {self.name} table"
        return str(files[0]) if len(files) == 1 else f"one of {files[0]} to {files[-1]}"

    def scan(self) -> pl.LazyFrame:
        """The rows."""
        parts = [part for part in self.parts if part.length]
        if not parts:
            return pl.LazyFrame(schema=self.schema)
        rows = pl.concat([part.scan().select(self._columns(part)) for part in parts])
        if self.genes is None or "gene" not in self.schema:
            return rows
        return rows.filter(pl.col("gene").cast(pl.String).is_in(self.genes.implode()))

    def read(self) -> pl.DataFrame:
        """The rows, in memory."""
        with reading(self.label):
            return self.scan().collect(engine="in-memory")

    def select(self, *columns: str) -> "Table":
        """The key and those of these columns that the table has."""
        kept = {*self.key, *columns}
        return replace(self, schema=pl.Schema({c: t for c, t in self.schema.items() if c in kept}))

    def without(self, column: str) -> "Table":
        """All other columns, even if that one is of the key."""
        kept = {name: dtype for name, dtype in self.schema.items() if name != column}
        return replace(self, schema=pl.Schema(kept))

    def cast(self, types: Mapping[str, pl.DataType], *, strict: bool = True) -> "Table":
        """With other types for those of these columns that the table has."""
        schema = pl.Schema({c: types.get(c, dtype) for c, dtype in self.schema.items()})
        return replace(self, schema=schema, lenient=self.lenient.union(() if strict else types))

    def slice(self, start: int, stop: int) -> "Table":
        """A range of the stored rows."""
        parts = []
        for index in range(bisect_right(self._starts, start) - 1, len(self.parts)):
            first, end = max(start, self._starts[index]), min(stop, self._starts[index + 1])
            if first >= stop:
                break
            parts.append(self.parts[index].slice(first - self._starts[index], end - first))
        return replace(self, parts=parts or [self.parts[0].slice(0, 0)])

    def chunks(self, size: int) -> Iterable["Table"]:
        """Consecutive ranges of at most `size` stored rows."""
        return (self.slice(start, start + size) for start in range(0, self.n_rows, size))

    def cuts(self, size: int) -> list[int]:
        """Rows about `size` apart, from the first to the end, that follow files and row groups."""
        seams = [
            first + row - part.start
            for first, part in zip(self._starts, self.parts, strict=False)
            for row in (part.data.starts if isinstance(part.data, TableFile) else [part.start])
            if 0 <= row - part.start < part.length
        ]
        cuts = [0]
        for start, stop in pairwise([*seams, self.n_rows]):
            if stop - cuts[-1] > size + size // 4 and 2 * (start - cuts[-1]) >= size:
                cuts.append(start)
            first, n_pieces = cuts[-1], -(-(stop - cuts[-1]) // (size + size // 4))
            cuts += [first + (stop - first) * piece // n_pieces for piece in range(1, n_pieces)]
        return [*cuts, self.n_rows] if self.n_rows else cuts

    def runs(self) -> Runs:
        """The rows, in memory, as runs of one key. A null key is refused."""
        if self.genes is not None or not self.n_rows:
            return runs_of(require_keys(self.read(), self.label))
        return joined([self._runs(part) for part in self.parts if part.length])

    def loaded(self) -> "Table":
        """The same rows, held in memory."""
        stored = {column: column for column in self.schema}
        return Table(self.name, [frame_part(self.read())], self.schema, stored)

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(part.length for part in self.parts)]

    def _runs(self, part: Part) -> Runs:
        key = key_of(self.schema)
        others = [column for column in self.schema if column not in key]
        found = part.runs(*([self.stored[column] for column in each] for each in (key, others)))
        if not found:
            return runs_of(require_keys(replace(self, parts=[part]).read(), self.label))
        keys = require_keys(self._converted(found.keys, key), self.label)
        return Runs(keys, found.offsets, self._converted(found.rows, others))

    def _converted(self, rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
        """As `_columns`, for rows in memory, where most need no query at all."""
        frame = pl.DataFrame([rows[self.stored[column]].alias(column) for column in columns])
        changed = [
            convert(pl.nth(place), stored, self.schema[column], column not in self.lenient).alias(
                column
            )
            for place, (column, stored) in enumerate(zip(columns, frame.dtypes, strict=True))
            if stored != self.schema[column]
        ]
        with reading(self.label):
            return frame.with_columns(changed) if changed else frame

    def _columns(self, part: Part) -> list[pl.Expr]:
        positions = {name: position for position, name in enumerate(part.schema)}
        return [
            # By position, because Polars takes some names for patterns.
            convert(
                pl.nth(positions[self.stored[column]]),
                part.schema[self.stored[column]],
                dtype,
                column not in self.lenient,
            ).alias(column)
            for column, dtype in self.schema.items()
        ]
