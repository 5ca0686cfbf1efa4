"""The function `assemble`."""

from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Unpack

import polars as pl

from flowbatch.api.assembly import graphs
from flowbatch.api.files import File, Files, paths_of, read_options
from flowbatch.api.running import Output, Runner, RunOptions, start_run
from flowbatch.assembly.output import GTF
from flowbatch.assembly.task import Assemble
from flowbatch.engine.local import WAKE_SECONDS
from flowbatch.errors import FlowbatchError, UsageError
from flowbatch.kernels import jit
from flowbatch.kernels.abundance.classes import components
from flowbatch.kernels.abundance.em import maximise
from flowbatch.kernels.abundance.paths import fit_paths
from flowbatch.kernels.ahead import are_built, compile_ahead
from flowbatch.kernels.build import build_graphs
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.paths import arrange, spell
from flowbatch.kernels.units import to_units
from flowbatch.reads.sources.inputs import STDIN
from flowbatch.tables.dataset import Dataset, Source, open_dataset
from flowbatch.tables.grouping.in_memory import group_rows
from flowbatch.tables.result import Result
from flowbatch.tables.schema import polars_schema
from flowbatch.tables.sources import foreign_files, is_path
from flowbatch.tables.threads import in_background


def assemble(
    source: Files | Source,
    output: Output = None,
    *,
    reads: str = "auto",
    library: str = "auto",
    genome: File | None = None,
    guide: File | None = None,
    region: str | None = None,
    pool: bool = False,
    min_confidence: float | None = None,
    id_prefix: str | None = None,
    duplicates: str = "count",
    junctions: str = "auto",
    cell_tag: str | None = None,
    umi_tag: str | None = None,
    barcodes: File | None = None,
    assignments: bool = False,
    **run: Unpack[RunOptions],
) -> Result:
    """Assemble transcripts from alignments, each with its abundance and a confidence.

    Args:
        source: Files of reads in any form that `import_files` takes, "-" for standard input, or
            a dataset that it made of them. Several files are several samples.
        output: A folder to stream the result to. It also gets `transcripts.gtf`, and in `dataset`
            the graphs of the reads. Without it, the result and the graphs are held in memory.
        reads: "short" or "long". By default, their lengths decide.
        library: "unstranded", "forward" or "reverse" (dUTP). By default, the spliced reads decide.
        genome: A FASTA file, whose splice sites and reading frames make transcripts more
            accurate. It also gives CRAM its reference.
        guide: An annotation. Its transcripts are favoured where reads support them, and keep
            their ids and genes.
        region: Only the alignments that overlap "chr1" or "chr1:1000-2000".
        pool: Find one set of transcripts from the reads of all samples, and weigh it in each.
        min_confidence: The least confidence of a reported transcript. Lower finds more true
            transcripts, and more false ones. The default depends on the kind of reads.
        id_prefix: Name each new transcript by this and its `stable_id`, and new genes likewise.
        duplicates: "count" or "skip" the records that are marked as duplicates.
        junctions: "aligned" keeps to the junctions that reads cross. By default, with a genome,
            those that the mates of short reads point to are inferred too.
        cell_tag: The tag with each read's cell barcode, such as "CB". It gives the table `cells`.
        umi_tag: The tag with each read's UMI, such as "UB". Counts are then of molecules.
        barcodes: A file with the barcodes to count, one on each line. A second column groups them.
        assignments: Also write the table `assignments`, with every read's fate and shares.
            With any of these four, the assembled transcripts are counted as by `quantify`.
        run: The keywords that all tasks share, such as `workers` and `overwrite`.

    Returns:
        The `genes` table with a row for each locus, and `paths` with one for each transcript in
        each sample.

    Raises:
        UsageError: The options are wrong, or do not fit the input or the output folder. With a
            dataset, an option of the import must be one that it was made with.
        InputError: The input cannot be read, or holds no reads.
    """
    task = Assemble(min_confidence, bool(pool), id_prefix=id_prefix)
    chosen = read_options(
        reads, library, genome, guide, region, run.get("workers"), pool, duplicates, junctions
    )
    files = _files_of(source)
    if files and run.get("column"):
        raise UsageError("--column is for tables, and not for files of reads.")
    with start_run(task.name, output, run) as runner:
        if (cell_tag, umi_tag, barcodes) != (None, None, None) or assignments:
            from flowbatch.api.assembly.recounting import recounted
            from flowbatch.api.quantifying.counting import labels_of

            labels = labels_of(cell_tag, umi_tag, barcodes, assignments)
            task = recounted(task, runner, files, chosen, labels)
        if files:
            with _loading_kernels(runner):
                dataset = graphs.imported(runner, files, chosen, run.get("skip_invalid", False))
        else:
            is_one = isinstance(source, list | tuple) and len(source) == 1
            dataset = open_dataset(source[0] if is_one else source)  # type: ignore[index]
            graphs.require_fit(dataset, chosen)
        return _run_on(runner, task, dataset, is_imported=bool(files))


def _run_on(runner: Runner, task: Assemble, dataset: Dataset, is_imported: bool) -> Result:
    notes = dataset.manifest["notes"] if dataset.manifest else {}
    known = dataset.table("transcripts") if dataset.has("transcripts") else None
    made = dataset.manifest["options"] if dataset.manifest else {}
    is_whole = runner.options.get("genes") is None and not made.get("min_nodes")
    task = replace(task, libraries=notes.get("samples", {}), known=known, is_whole=is_whole)
    result = runner.run(task, dataset, notes.get("notices", []) if is_imported else [])
    if folder := runner.folder:
        if not dataset.path or dataset.path.resolve() != (folder.path / graphs.DATASET).resolve():
            graphs.discard(folder)
        if not (folder.path / GTF).exists():
            from flowbatch.api.exporting import export

            export(result, folder.path / GTF)
    return result


def _files_of(source: Source) -> list[Path]:
    """The files to import; none if the source is tables."""
    given = list(source) if isinstance(source, list | tuple | set | Iterator) else [source]
    if not given:
        raise UsageError("assemble needs at least one file.")
    if not all(map(is_path, given)):
        return []
    files = paths_of(given)
    if STDIN in files or foreign_files(files):
        return files
    if len(given) > 1:
        raise UsageError(
            "give files of reads, or one dataset. To join samples, import them at once."
        )
    return []


def build_kernels_ahead() -> bool:
    """Whether the task's kernels are in the cache. If not, another process may begin on them."""
    kernels = [each for each in jit.KERNELS if ".kernels.assembly." in each.__module__]
    kernels += [
        fit_paths,
        components,
        maximise,
        build_graphs,
        greedy_paths,
        to_units,
        arrange,
        spell,
    ]
    if are_built(kernels):
        return True
    compile_ahead(*kernels)
    return False


@contextmanager
def _loading_kernels(runner: Runner) -> Iterator[None]:
    """Have the task's kernels loaded meanwhile, by running it on no genes."""

    def rehearse() -> None:
        edges = pl.DataFrame(schema=polars_schema("edges", optional=["flow", "kind"]))
        nodes = pl.DataFrame(schema=polars_schema("nodes", optional=["flow"]))
        Assemble().run(group_rows(edges, {"nodes": nodes}, outer=False), Event()).finish()

    import flowbatch.reads.importing  # noqa: F401  Before two threads could import at once.

    is_ready = runner.settings.workers > 1 and build_kernels_ahead()
    loading = [in_background(rehearse)] if is_ready else []
    try:
        yield
    except FlowbatchError:
        while wait(loading, WAKE_SECONDS).not_done:  # Python may crash if it exits meanwhile.
            pass
        raise
