"""Small files, and what `import` makes of them."""

from dataclasses import dataclass
from itertools import count
from pathlib import Path

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.formats.report import Report
from tests.formats.samples import BESIDE


@dataclass(frozen=True)
class Imported:
    folder: Path
    report: Report

    def table(self, name):
        return pl.read_parquet(self.folder / name / "*.parquet")

    def rows(self, name, *columns):
        return self.table(name).select(columns or pl.all()).rows()

    @property
    def edges(self):
        return self.rows("edges")

    @property
    def skipped(self):
        return {reason: skipped.count for reason, skipped in self.report.skipped.items()}

    @property
    def weights(self):
        return dict(self.rows("truth", "transcript", "weight"))

    @property
    def exons(self):
        """Each transcript's exons as GTF states them, with segments that touch joined."""
        places = {row[:2]: row[2:] for row in self.rows("nodes", "gene", "node", "start", "end")}
        found = {}
        for gene, name, nodes in self.rows("truth", "gene", "transcript", "nodes"):
            exons = found[name] = []
            for start, end in sorted(places[gene, node] for node in nodes):
                touches = exons and exons[-1][1] == start
                exons.append((exons.pop()[0] if touches else start + 1, end))
        return found

    def says(self, words):
        return any(words in notice for notice in self.report.notices)


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def to_file(content, name="input.txt"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True, parents=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def imported(tmp_path, write):
    """Imports paths, or the content of a file."""
    numbers = count()

    def run(source, **options):
        folder = tmp_path / f"dataset-{next(numbers)}"
        files = write(source) if isinstance(source, str | bytes) else source
        return Imported(folder, fb.import_files(files, folder, **options))

    return run


@pytest.fixture
def read(imported, write):
    """All tables that come of a file of some kind, and what was skipped."""

    def tables(kind, content):
        if kind in BESIDE:
            found = imported(BESIDE[kind], **{kind: write(content, "beside")})
        else:
            found = imported(write(content, f"input.{kind}"))
        rows = {path.name: found.rows(path.name) for path in found.folder.glob("*/")}
        return rows | {"skipped": found.skipped}

    return tables


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Makes small files take the routes of large ones: many blocks, parts and spills."""
    monkeypatch.setattr("flowbatch.formats.text.BLOCK_SIZE", 37)
    monkeypatch.setattr("flowbatch.formats.gff_rows._BLOCK_SIZE", 150)
    monkeypatch.setattr("flowbatch.formats.parts.PART_ROWS", 4)
    monkeypatch.setattr("flowbatch.formats.names.MEMORY", 200)
    monkeypatch.setattr("flowbatch.formats.names.NAMES_AT_ONCE", 4)
