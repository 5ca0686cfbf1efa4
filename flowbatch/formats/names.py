"""One name for each record of a file, in memory that does not grow with their number."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkdtemp

import polars as pl

from flowbatch.formats.text import TextFile, quoted
from flowbatch.tables.batch import Tables

NAMES_AT_ONCE = 500_000
"""About how many names are compared in one pass."""

_SUFFIX = r"~[0-9]{1,15}$"
MEMORY = 32 << 20
"""The bytes that one spool keeps in memory."""


def told_apart(names: pl.DataFrame) -> pl.DataFrame:
    """The rows that repeat an earlier `gene`, renamed to `NAME~2`, `NAME~3` and so on.

    The numbers start above any that the given names have, so no new name is taken already.
    """
    gene = pl.col("gene")
    if names["gene"].n_unique() == names.height:
        return names.clear()
    number = gene.str.extract(_SUFFIX, 0).str.slice(1).cast(pl.Int64).fill_null(1)
    return (
        names.with_columns(_base=gene.str.replace(_SUFFIX, ""))
        .with_columns(_taken=number.max().over("_base"))
        .filter(~gene.is_first_distinct())
        .with_columns(_number=pl.col("_taken") + pl.int_range(1, pl.len() + 1).over("_base"))
        .with_columns(gene=pl.format("{}~{}", "_base", "_number"))
        .select(names.columns)
    )


class NamedRecords:
    """All pieces of one file, read to its end so that repeated names can be told apart."""

    def __init__(self, file: TextFile, pieces: Iterable[Tables], scratch: Path) -> None:
        self.file = file
        self.size = 0
        self._spool = Spool(scratch)
        self._renames: list[Path] = []
        for piece in pieces:
            base = piece["names"]["gene"].str.replace(_SUFFIX, "")
            self._spool.add(piece | {"names": piece["names"].with_columns(hash=base.hash())})
            self.size += len(base)
        for names in self._buckets(self._n_buckets):
            if (repeats := told_apart(names)).height:
                self._rename(repeats)
                file.report.notice(
                    f"{file.path} uses a name more than once. Such graphs are kept apart as "
                    "NAME, NAME~2, NAME~3 and so on."
                )

    def __iter__(self) -> Iterator[Tables]:
        """The pieces, with `gene` in place of `record`."""
        for piece in self._spool:
            names = self._final(piece.pop("names"))
            yield {
                name: table.select(
                    names["gene"].gather(table["record"] - names["record"][0]),
                    pl.exclude("record"),
                )
                for name, table in piece.items()
            }

    def match(self, graphs: "NamedRecords") -> None:
        """Check that the records name these graphs, or else pair the two files in order."""
        if not self.size:
            return
        n_buckets = max(self._n_buckets, graphs._n_buckets)
        pairs = zip(self._buckets(n_buckets), graphs._buckets(n_buckets), strict=True)
        strays = sum(own.join(known, on="gene", how="anti").height for own, known in pairs)
        files = f"{self.file.path} and {graphs.file.path}"
        if strays == self.size == graphs.size:
            self._renames = []
            for names in graphs._spool.tables("names"):
                self._rename(graphs._final(names))
            self.file.report.notice(f"{files} share no name, and were paired in order.")
        elif strays == self.size:
            raise self.file.error(
                None,
                f"no name here, such as {self._example()}, is that of a graph in "
                f"{graphs.file.path}, such as {graphs._example()}.",
            )
        elif strays:
            self.file.report.notice(f"{files}: {strays:,} names of the first are not graphs.")

    @property
    def _n_buckets(self) -> int:
        return -(-self.size // NAMES_AT_ONCE)

    def _buckets(self, n_buckets: int) -> Iterator[pl.DataFrame]:
        """All names in this many groups, with equal names in the same group."""
        nothing = pl.DataFrame(schema={"record": pl.Int64, "gene": pl.String})
        for bucket in range(n_buckets):
            chosen = pl.col("hash") % n_buckets == bucket
            parts = (names.filter(chosen).drop("hash") for names in self._spool.tables("names"))
            yield pl.concat([nothing, *parts])

    def _example(self) -> str:
        return next((quoted(names["gene"][0]) for names in self._spool.tables("names")), "none")

    def _rename(self, names: pl.DataFrame) -> None:
        self._renames.append(self._spool.folder / f"renames-{len(self._renames)}")
        names.write_parquet(self._renames[-1], row_group_size=1 << 13)

    def _final(self, names: pl.DataFrame) -> pl.DataFrame:
        names = names.select("record", "gene")
        if not self._renames:
            return names
        here = pl.col("record").is_between(names["record"][0], names["record"][-1])
        renames = pl.scan_parquet(self._renames, glob=False).filter(here).collect()
        return names.update(renames, on="record")


class Spool:
    """A sequence of pieces, each a few named tables. Its files go with the scratch folder."""

    def __init__(self, scratch: Path) -> None:
        self.folder = Path(mkdtemp(dir=scratch))
        self._pieces: list[dict[str, pl.DataFrame | Path]] = []
        self._size = 0.0

    def add(self, piece: Tables) -> None:
        """Put a piece at the end."""
        self._size += sum(table.estimated_size() for table in piece.values())
        self._pieces.append({name: self._store(name, table) for name, table in piece.items()})

    def __iter__(self) -> Iterator[Tables]:
        for piece in self._pieces:
            yield {name: _load(stored) for name, stored in piece.items()}

    def tables(self, name: str) -> Iterator[pl.DataFrame]:
        """One table of each piece."""
        return (_load(piece[name]) for piece in self._pieces)

    def _store(self, name: str, table: pl.DataFrame) -> pl.DataFrame | Path:
        if self._size <= MEMORY:
            return table
        path = self.folder / f"{len(self._pieces)}.{name}"
        with path.open("wb") as stream:
            table.write_ipc(stream, compression="lz4")
        return path


def _load(stored: pl.DataFrame | Path) -> pl.DataFrame:
    return pl.read_ipc(stored.read_bytes()) if isinstance(stored, Path) else stored
