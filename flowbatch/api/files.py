"""Other tools' files as datasets."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, TypeAlias

from flowbatch.api.reading import import_any
from flowbatch.engine.cluster import connect
from flowbatch.engine.progress import Progress, completed
from flowbatch.engine.run import Settings
from flowbatch.errors import UsageError
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Report
from flowbatch.options import check_number
from flowbatch.reads.options import ReadOptions
from flowbatch.reads.sources.inputs import STDIN
from flowbatch.tables.grouping.plan import BATCH_ROWS
from flowbatch.tables.selection import Columns, parse_columns
from flowbatch.tables.sources import is_path, matches
from flowbatch.tables.threads import count_workers

File: TypeAlias = str | os.PathLike[str]
Files: TypeAlias = File | Iterable[File]
"""A path, a glob, or several of those."""


def import_files(
    files: Files,
    output: File,
    *,
    abundance: Files = (),
    truth: Files = (),
    constraints: Files = (),
    min_nodes: int = 0,
    min_transcripts: int = 0,
    measure: str | None = None,
    column: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    parallel_edges: bool = False,
    skip_invalid: bool = False,
    overwrite: bool = False,
    id_column: str | None = None,
    reads: str = "auto",
    library: str = "auto",
    genome: File | None = None,
    guide: File | None = None,
    region: str | None = None,
    pool: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    batch_rows: int | None = None,
    progress: Progress | None = None,
    duplicates: str = "count",
    junctions: str = "auto",
) -> Report:
    """Write alignments, text graphs, edge tables or an annotation as a dataset.

    The content decides the format. Files may be compressed with gzip, bgzip, bzip2 or xz.

    Args:
        files: What to import. Several files make several samples, named by their stems.
        output: The dataset's folder.
        abundance: For an annotation: files from Salmon, kallisto or RSEM, two-column tables,
            matrices with a column for each sample, or GTFs that state abundances. Several make
            several samples. Without one, the annotation's own TPM, FPKM or cov is used, or else
            1 for each transcript.
        truth: For text graphs: a file of true paths for each.
        constraints: For text graphs: a file of subpaths for each.
        min_nodes: Leave out genes with fewer nodes.
        min_transcripts: Leave out genes with fewer transcripts.
        measure: The column or attribute that holds the abundance, such as "NumReads" or "cov".
            "none" ignores the abundances in an annotation.
        column: For edge tables: the files' names for columns, as in `{"flow": "coverage"}`.
        decimal: The decimal mark, "." or ",", for tables whose numbers leave it open.
        encoding: The code page of files that are not Unicode. The default is Windows-1252.
        parallel_edges: For text graphs: number the edges, so that a pair of nodes may repeat.
        skip_invalid: Skip and count an annotation's broken lines and invalid abundances, instead
            of stopping at one.
        overwrite: Replace what flowbatch wrote to `output` before.
        id_column: The column of a table of abundances that holds the transcripts' ids.
        reads: For alignments: "short" or "long". By default, their lengths decide.
        library: For alignments: "unstranded", "forward" (the first read has the transcript's
            strand) or "reverse" (dUTP). By default, the spliced reads decide.
        genome: For alignments: a FASTA file, which gives junctions their motifs and strands, and
            CRAM its reference.
        guide: For alignments: an annotation whose junctions and transcript ends are trusted
            where reads support them.
        region: For alignments: only those that overlap "chr1" or "chr1:1000-2000".
        pool: For alignments: build the graphs once, from all samples. They then share genes and
            nodes, and each has its own flows and fragments.
        workers: For alignments: the number of threads. The default is one for each core.
        scheduler: For alignments: a Dask scheduler's address, or a `Client`, whose workers then
            read the files and regions.
        batch_rows: For alignments: scales the size of regions. It does not change the tables.
        progress: For alignments: what to tell of the regions that are done.
        duplicates: For alignments: "count" or "skip" the records that are marked as duplicates.
        junctions: "aligned" keeps to the junctions that reads cross. By default, with a genome,
            those that the mates of short reads point to are inferred too.

    Returns:
        What was written, in `counts`, and what was left out, in `skipped` and `notices`.

    Raises:
        InputError: A file is broken or ambiguous. Nothing is written.
        UsageError: The options do not fit the files, or `output` is in use.
    """
    if not (paths := paths_of(files)):
        raise UsageError("import needs at least one file.")
    options = ImportOptions(
        abundance=paths_of(abundance),
        truth=paths_of(truth),
        constraints=paths_of(constraints),
        min_nodes=min_nodes,
        min_transcripts=min_transcripts,
        measure=measure,
        columns=parse_columns(column),
        decimal=decimal,
        encoding=encoding,
        parallel_edges=parallel_edges,
        skip_invalid=skip_invalid,
        id_column=id_column,
    )
    chosen = read_options(
        reads, library, genome, guide, region, workers, pool, duplicates, junctions
    )
    check_number("batch_rows", batch_rows, 1, whole=True)
    with nullcontext() if scheduler is None else connect(scheduler) as client:
        settings = Settings(
            Path(output),
            count_workers(workers),
            client,
            overwrite,
            int(batch_rows or BATCH_ROWS),
            completed(progress),
        )
        return import_any(paths, output, options, chosen, settings, overwrite=overwrite)


def read_options(
    reads: str = "auto",
    library: str = "auto",
    genome: File | None = None,
    guide: File | None = None,
    region: str | None = None,
    workers: int | None = None,
    pool: bool = False,
    duplicates: str = "count",
    junctions: str = "auto",
) -> ReadOptions:
    """The keywords of `import_files` for alignments, checked."""
    return ReadOptions(
        reads,
        library,
        _path("--genome", genome),
        _path("--guide", guide),
        region,
        workers,
        bool(pool),
        duplicates,
        junctions,
    )


def _path(flag: str, file: File | None) -> Path | None:
    if len(paths := paths_of(file)) > 1:
        raise UsageError(f"{flag} takes one file, not {len(paths)}.")
    return paths[0] if paths else None


def paths_of(files: Files | None) -> list[Path]:
    """The files that paths and globs stand for."""
    if files is None:
        return []
    given = [files] if isinstance(files, str) or not isinstance(files, Iterable) else list(files)
    if not all(map(is_path, given)):
        raise UsageError("import reads files. A table in memory goes straight to a task.")
    return [path for pattern in given for path in _matches(pattern)]


def _matches(pattern: File) -> list[Path]:
    return [STDIN] if pattern == "-" else matches(pattern)
