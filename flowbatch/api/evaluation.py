"""Scores of a result against the truth."""

import os
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from flowbatch.api.inputs import open_input
from flowbatch.api.study import Output, collecting, truth_table
from flowbatch.api.views import open_origin
from flowbatch.engine.progress import Progress
from flowbatch.errors import InputError, UsageError
from flowbatch.study.evaluation import Comparison, Evaluation
from flowbatch.tables.dataset import Dataset, Source, open_dataset
from flowbatch.tables.folder import temporary_folder
from flowbatch.tables.result import Result, open_result
from flowbatch.tables.table import Table

_COMPARED_NODES = 200_000


def evaluate(
    result: Result | str | os.PathLike[str],
    truth: Source,
    output: Output = None,
    *,
    coding: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Evaluation:
    """Score a result against the true paths.

    Decompositions and covers are scored by the transcripts that they recover. Safe paths and
    unitigs are scored by how much of each transcript they spell, in nodes and in bases, and safe
    paths also against the dataset's unitigs. Of several solutions, the first is scored.

    Args:
        result: The result of a task, or its folder.
        truth: A dataset with a `truth` table, or an annotation file. Scores in bases need its
            `nodes` table.
        output: The folder for the tables. Without it, they stay in memory.
        coding: A GTF or GFF3 file with `CDS` rows, or a BED12 file whose thick parts are the coding
            sequences. It adds the coding coverage of safe paths and unitigs.
        workers: The number of threads. By default, the cores that the process may use.
        overwrite: Replace what flowbatch wrote to `output` before.
        progress: What to tell when kernels compile.

    Returns:
        The `summary`, and the scores of all `genes`, `transcripts` and `unitigs`.

    Raises:
        UsageError: The result holds no paths to score, or `coding` does not apply to it.
        InputError: There are no true paths, none for any gene of the result, or their nodes lie
            elsewhere than those of the result's input.
    """
    result = open_result(result)
    _require_paths(result)
    whole_paths = result.task in ("decompose", "cover")
    with ExitStack() as stack:
        dataset = stack.enter_context(open_input(truth))
        tables = {name: result.tables.table(name) for name in ("genes", "paths")}
        tables["truth"] = truth_table(dataset)
        _require_same_nodes(result, dataset)
        spans = None if coding is None else _coding_spans(Path(coding), dataset, whole_paths)
        options = {"of": result.task, "coding": coding}
        write, kept = stack.enter_context(collecting(output, "evaluate", options, overwrite))
        if not whole_paths and dataset.has("nodes"):
            tables["nodes"] = dataset.table("nodes")
        if result.task == "safe" and dataset.has("edges"):
            scratch = stack.enter_context(temporary_folder())
            tables["unitigs"] = _unitigs(dataset, scratch, workers, progress)
        summary, counts = Comparison(tables, whole_paths, spans).run(write, workers)
        write("summary", summary)
    return Evaluation(summary, counts, Dataset(kept) if output is None else open_dataset(output))


def _require_paths(result: Result) -> None:
    if result.options.get("form", "raw") != "raw":
        raise UsageError(
            "these safe paths are in a compact form: run flowbatch expand on them first."
        )
    if not result.has("paths"):
        raise UsageError(f"the output of {result.task} has no paths. Decompose it first.")


def _require_same_nodes(result: Result, truth: Dataset) -> None:
    """Paths are compared by node id, and another annotation gives the same ids to other exons."""
    if not truth.has("nodes") or (truth.path and truth.path == result.input_source()):
        return
    with ExitStack() as stack:
        try:
            origin = open_origin(stack, result, result.tables, None)
        except InputError:
            return
        if origin is None or not origin.has("nodes"):
            return
        ours, theirs = origin.table("nodes"), truth.table("nodes")
        node = [*(column for column in ours.key if column in theirs.key), "node"]
        columns = [pl.col(node).cast(pl.String), pl.col("start", "end")]
        both = ours.scan().head(_COMPARED_NODES).select(columns)
        both = theirs.scan().select(columns).join(both, node)
        moved = (pl.col("start") != pl.col("start_right")) | (pl.col("end") != pl.col("end_right"))
        for row in both.filter(moved).head(1).collect(engine="streaming").rows(named=True):
            raise InputError(
                f"node {row['node']} of {row['gene']} is {row['start_right']}-{row['end_right']} "
                f"in the result's input and {row['start']}-{row['end']} in the truth. Paths are "
                "compared by node id, so both must come from one annotation."
            )


def _coding_spans(file: Path, dataset: Dataset, whole_paths: bool) -> pl.DataFrame:
    from flowbatch.formats.report import Report
    from flowbatch.formats.text import TextFile
    from flowbatch.study.coding import read_coding

    if whole_paths:
        raise UsageError("--coding is for safe paths and unitigs. Drop it.")
    if not dataset.has("nodes") or "transcript" not in dataset.table("truth").schema:
        raise InputError("--coding needs coordinates and named transcripts: use an annotation.")
    spans = read_coding(TextFile(file, Report()))
    names = dataset.scan("truth").select("transcript")
    if names.join(spans.lazy(), "transcript", "semi").head(1).collect().is_empty():
        ours = names.select(pl.first("transcript")).collect().item()
        raise InputError(
            f"no transcript of {file} is in the truth: it has names like "
            f"{spans['transcript'].min()!r}, and the truth like {ours!r}."
        )
    return spans


def _unitigs(
    dataset: Dataset, folder: Path, workers: int | None, progress: Progress | None
) -> Table:
    from flowbatch.api.safety import unitigs

    graphs = Dataset({"edges": dataset.sources["edges"]}, dataset.path, columns=dataset.columns)
    found = unitigs(graphs, folder / "unitigs", workers=workers, quiet=True, progress=progress)
    return found.tables.table("paths")
