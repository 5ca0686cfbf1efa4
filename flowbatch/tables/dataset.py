"""A dataset: tables that share a key, in any of the forms that users give them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from flowbatch.errors import InputError, notice
from flowbatch.tables.column_rules import lacks_only_gene, list_columns, match_columns
from flowbatch.tables.graph_objects import graph_tables, named_graphs
from flowbatch.tables.layout import folder_layout
from flowbatch.tables.manifest import Manifest, read_manifest, require_complete
from flowbatch.tables.schema import KEY, definitions, table_names
from flowbatch.tables.selection import Columns, GeneList, parse_columns, parse_genes
from flowbatch.tables.sources import Files, Part, absolute, find_parts, is_path, matches
from flowbatch.tables.table import Table

Source: TypeAlias = Any
"""A path or glob; a Polars, Arrow or pandas table; a mapping of table names to those; a result;
a networkx graph, a list of them, or a mapping of genes to them."""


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
        """What was left out or assumed when its files were found or imported."""
        self.ignored: list[str] = []
        """The notices on files of its folder that are in no table."""
        self.shown_as: str | None = None
        """The files that it was imported from, where its own are temporary."""
        self._scratch = scratch
        self._tables: dict[tuple[str, ...], Table] = {}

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

    @property
    def has_coordinates(self) -> bool:
        """Whether it has a nodes table that says where they lie, and not only what they carry."""
        return self.has("nodes") and {"chrom", "start", "end", "strand"} <= {
            *self.table("nodes").schema
        }

    def scan(self, name: str, *requested: str) -> pl.LazyFrame:
        """A table's known columns, key first."""
        return self.table(name, *requested).scan()

    def table(self, name: str, *requested: str) -> Table:
        """A table, to be read in batches.

        A column that is read `on_request` comes if it is named here, or if flowbatch wrote it.
        """
        if not self.has(name):
            lack = f"{self.path or 'the input'} has no {name} table, only {', '.join(self.names)}."
            raise InputError(" ".join([lack, *self.notices]))
        if (key := (name, *requested)) not in self._tables:
            self._tables[key] = self._open(name, requested)
        return self._tables[key]

    def keep(self, genes: pl.Series) -> None:
        """From now on, give only the rows of these genes."""
        self.genes = genes
        self._tables = {key: replace(table, genes=genes) for key, table in self._tables.items()}

    def __repr__(self) -> str:
        return f"<flowbatch dataset: {', '.join(self.names)}; in {self.path or 'memory'}>"

    def _open(self, name: str, requested: tuple[str, ...]) -> Table:
        if isinstance(source := self.sources[name], InputError):
            raise InputError(str(source))
        declared = definitions()[name].columns if name in definitions() else {}
        unasked = {c for c, column in declared.items() if column.on_request and c not in requested}
        is_ours = self.manifest is not None and name in self.manifest["tables"]
        skipped = set() if is_ours else unasked
        dispensable = unasked | {c for c, column in declared.items() if column.dispensable}

        def choose(names: list[str]) -> list[str]:
            return list(match_columns(name, names, self.columns, skipped)[0].values())

        root = self.path.parent if self.path and self.path.is_dir() else None
        scratch = self._scratch and self._scratch / f"{'-'.join([name, *requested])}.parquet"
        parts = find_parts(source, choose if declared else None, root, scratch, self.notices)
        if name == "edges":
            parts = self._edge_parts(parts, scratch)
        table = Table.of(name, parts, self.columns, skipped, dispensable)
        table = replace(table, genes=self.genes)
        in_scratch = f"the {name} table" if scratch in table.files else None
        table = replace(table, shown_as=self.shown_as or in_scratch)
        if name == "edges" or not self.has("edges") or name not in table_names("input"):
            return table
        # An id that the edges' type cannot hold names no node of theirs, and a null says so.
        node = self.table("edges").schema["src"]
        return table.cast({"node": node, "nodes": pl.List(node)}, strict=False)

    def _on_nodes(self, column: str, stored: str) -> bool:
        """Whether the nodes table has this column, under this name."""
        if column in KEY or column not in definitions()["nodes"].columns or not self.has("nodes"):
            return False
        source = self.sources["nodes"]
        return (
            not isinstance(source, InputError)
            and stored in find_parts(source, lambda _: ())[0].names
        )

    def _edge_parts(self, parts: list[Part], scratch: Path | None) -> list[Part]:
        """As in CSV, a lone graph with no `gene` and no spare column is named after its file."""
        first, known = parts[0], [*KEY, *definitions()["edges"].columns]
        for column, stored in self.columns.items():
            if column in known and stored not in first.names and not self._on_nodes(column, stored):
                raise InputError(
                    f"--column {column}={stored}: {first.label} has no column {stored!r}. "
                    f"It has {list_columns(first.names)}."
                )
        if len(parts) > 1 or not lacks_only_gene(first.names, self.columns):
            return parts
        is_named = first.path and first.path != scratch
        return [first.with_constants({"gene": Path(first.label).stem if is_named else "graph"})]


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
    if graphs := named_graphs(source):
        source = graph_tables(graphs, parse_columns(columns))
    found = _find(source)
    renamed = found.columns | parse_columns(columns)
    kept = found.genes if genes is None else parse_genes(genes)
    dataset = Dataset(found.sources, found.path, found.manifest, renamed, kept, scratch)
    dataset.notices, dataset.ignored = list(found.ignored), found.ignored
    for text in dataset.ignored:
        notice(text)
    return dataset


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
    layout = folder_layout(folder, manifest)
    if not layout.tables and not manifest:
        raise InputError(" ".join([f"{folder} holds no Parquet or Arrow file.", *layout.notices]))
    sources: dict[str, Any] = {name: Files(files) for name, files in layout.tables.items()}
    sources |= {name: InputError(fault) for name, fault in layout.faults.items()}
    dataset = Dataset(sources, folder, manifest)
    dataset.ignored = layout.notices
    return dataset
