"""A dataset: tables that share a key, in any of the forms that users give them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from flowbatch.errors import InputError
from flowbatch.tables.conform import list_columns
from flowbatch.tables.manifest import FILE, Manifest, read_manifest, require_complete
from flowbatch.tables.pieces import Piece, reading
from flowbatch.tables.schema import KEY, definitions, table_names
from flowbatch.tables.selection import Columns, GeneList, parse_columns, parse_genes
from flowbatch.tables.sources import absolute, find_pieces, is_path, matches, table_places
from flowbatch.tables.table import Table

Source: TypeAlias = Any
"""A path or glob; a Polars, Arrow or pandas table; a mapping of table names to those; a result."""


class Dataset:
    """Named tables. Each is opened and checked when it is first used."""

    def __init__(
        self,
        sources: Mapping[str, Any],
        path: Path | None = None,
        manifest: Manifest | None = None,
        columns: Mapping[str, str] | None = None,
        genes: pl.Series | None = None,
        scratch: Path | None = None,
    ) -> None:
        self.sources = sources
        self.path = path
        """The file, folder or glob, or None for tables in memory."""
        self.manifest = manifest
        """Its `run.json`, if flowbatch wrote it."""
        self.columns = dict(columns or {})
        self.genes = genes
        self.notices: list[str] = []
        """What was left out or assumed when it was imported."""
        self.shown_as: str | None = None
        """The files that it was imported from, where its own are temporary."""
        self._scratch = scratch
        self._tables: dict[str, Table] = {}

    @property
    def names(self) -> list[str]:
        """The names of its tables."""
        return list(self.sources)

    @property
    def key(self) -> tuple[str, ...]:
        """`gene`, or `sample` and `gene`."""
        main = next(name for name in ("edges", "genes", *self.sources) if self.has(name))
        return self.table(main).key

    def has(self, name: str) -> bool:
        """Whether it has this table."""
        return name in self.sources

    def scan(self, name: str) -> pl.LazyFrame:
        """A table's known columns, key first."""
        return self.table(name).scan()

    def table(self, name: str) -> Table:
        """A table, to be read in batches."""
        if not self.has(name):
            raise InputError(
                f"{self.path or 'the input'} has no {name} table, only {', '.join(self.names)}."
            )
        if name not in self._tables:
            self._tables[name] = self._open(name)
        return self._tables[name]

    def keep(self, genes: pl.Series) -> None:
        """From now on, give only the rows of these genes."""
        self.genes = genes
        self._tables = {name: replace(table, genes=genes) for name, table in self._tables.items()}

    def __repr__(self) -> str:
        return f"<flowbatch dataset: {', '.join(self.names)}; in {self.path or 'memory'}>"

    def _open(self, name: str) -> Table:
        known = [*KEY, *definitions()[name].columns] if name in definitions() else []
        root = self.path if self.path and self.path.is_dir() else None
        scratch = self._scratch and self._scratch / f"{name}.parquet"
        wanted = {*known, *self.columns.values()} if known else None
        pieces = find_pieces(self.sources[name], wanted, root and root.parent, scratch)
        _require_ended_runs(pieces)
        for column, stored in self.columns.items():
            if name == "edges" and column in known and stored not in pieces[0].schema:
                raise InputError(
                    f"--column {column}={stored}: {pieces[0].label} has no column {stored!r}. "
                    f"It has {list_columns(pieces[0].schema, pieces[0].ignored)}."
                )
        table = replace(Table.of(name, pieces, self.columns), genes=self.genes)
        in_scratch = f"the {name} table" if scratch in table.files else None
        table = replace(table, shown_as=self.shown_as or in_scratch)
        if name == "edges" or not self.has("edges") or name not in table_names("input"):
            return table
        # An id that the edges' type cannot hold names no node of theirs, and a null says so.
        node = self.table("edges").schema["src"]
        return table.cast({"node": node, "nodes": pl.List(node)}, strict=False)


def open_dataset(
    source: Source,
    columns: Columns | None = None,
    genes: GeneList | None = None,
    *,
    scratch: Path | None = None,
) -> Dataset:
    """Open a dataset, or the tables of a result. A single table is taken to be `edges`.

    `columns` gives the stored names of columns, and `genes` the genes to keep. A LazyFrame is run
    into the folder `scratch`, or without one into memory.
    """
    found = _find(source)
    renamed = found.columns | parse_columns(columns)
    kept = found.genes if genes is None else parse_genes(genes)
    return Dataset(found.sources, found.path, found.manifest, renamed, kept, scratch)


def _find(source: Source) -> Dataset:
    if isinstance(source, Dataset):
        return source
    if isinstance(getattr(source, "tables", None), Dataset):
        return source.tables
    if isinstance(source, Mapping):
        unknown = [name for name in source if name not in table_names()]
        if unknown or not source:
            raise InputError(
                f"a mapping must name tables ({', '.join(table_names('input'))}), "
                f"but this one has {list_columns(unknown)}. Make columns into a DataFrame first."
            )
        return Dataset({name: table for name, table in source.items() if table is not None})
    if not is_path(source):
        return Dataset({"edges": source})
    path = absolute(source)
    if matches(source) != [path] or not path.is_dir():
        return Dataset({"edges": source if not path.exists() else path}, path)
    return _open_folder(path)


def _open_folder(folder: Path) -> Dataset:
    manifest = read_manifest(folder)
    if manifest:
        require_complete(folder, manifest)
    names = dict.fromkeys([*(manifest["tables"] if manifest else ()), *table_names()])
    with reading(str(folder)):
        places = {name: found for name in names if (found := table_places(folder, name))}
    if manifest:
        _require_parts(folder, manifest, places)
    elif "genes" in places and "paths" in places and "edges" not in places:
        raise InputError(f"{folder} has no {FILE}, so it cannot be known to be a whole result.")
    if not manifest and not {"edges", "truth", "nodes", "constraints"} & set(places):
        places = {"edges": [folder]}
    return Dataset(places, folder, manifest)


def _require_ended_runs(pieces: Iterable[Piece]) -> None:
    """Refuse the parts of an unfinished run, also by way of a glob or a `sample=` folder."""
    tables = {piece.data.parent for piece in pieces if isinstance(piece.data, Path)}
    for folder in sorted({table.parent for table in tables if table.name in table_names()}):
        if manifest := read_manifest(folder):
            require_complete(folder, manifest)


def _require_parts(folder: Path, manifest: Manifest, places: Mapping[str, list[Path]]) -> None:
    """Refuse a folder that has lost parts, as to a copy cut short. Merged parts are no loss."""
    for name, expected in manifest["parts"].items():
        files, n_rows = list((folder / name).glob("*.parquet")), manifest["tables"].get(name, 0)
        if len(files) >= expected:
            continue
        pieces = find_pieces(places[name], ()) if name in places else []
        if not pieces or sum(piece.length for piece in pieces) < n_rows:
            raise InputError(
                f"{folder / name} has {len(files)} of its {expected} parts. "
                "Copy the folder again, or run its command with --overwrite."
            )
