"""Datasets with known paths, and scores of a result against them."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import polars as pl

from flowbatch.api.inputs import open_input
from flowbatch.api.views import open_origin
from flowbatch.engine.progress import Progress
from flowbatch.errors import InputError, UsageError
from flowbatch.study.evaluation import Comparison, Evaluation
from flowbatch.study.simulation import Simulation
from flowbatch.tables.batch import Tables
from flowbatch.tables.dataset import Dataset, Source, open_dataset
from flowbatch.tables.folder import temporary_folder
from flowbatch.tables.result import Result, open_result
from flowbatch.tables.table import Table
from flowbatch.tables.writer import write_tables
from flowbatch.tasks.options import check_choice, check_number, flag

Output = str | os.PathLike[str] | None
Kind = Literal["transcriptome", "random"]

MAX_GENES = 1_000_000
MAX_STEPS = 50_000_000
"""The most nodes on all random paths of one sample. Both limits keep a sample to a few GiB."""

_COMPARED_NODES = 200_000
_RANDOM_DEFAULTS = {"nodes": 1000, "paths": 100, "max_length": 50, "max_weight": 10_000}


def simulate(
    annotation: Source = None,
    output: Output = None,
    *,
    kind: Kind = "transcriptome",
    genes: int | None = None,
    samples: int = 1,
    seed: int = 0,
    nodes: int | None = None,
    paths: int | None = None,
    max_length: int | None = None,
    max_weight: int | None = None,
    constraints: int = 0,
    constraint_length: int = 3,
    noise: float = 0.0,
    intervals: float | None = None,
    overwrite: bool = False,
) -> Dataset:
    """Make a dataset whose true paths are known. The same options give the same tables.

    Args:
        annotation: A GTF, GFF3 or BED12 file, or a dataset with a `truth` table, whose transcripts
            get new abundances. Without it, genes are made up.
        output: The folder to write. Without it, the dataset stays in memory.
        kind: `transcriptome`: spliced genes with coordinates and lognormal abundances. `random`:
            the random graphs of Shao and Kingsford's Catfish paper.
        genes: How many genes to make up: by default 1,000, or 100 random graphs.
        samples: How many samples. From 2 on, every table has a `sample` column.
        seed: The seed of all random choices.
        nodes: For `random`: the nodes that paths choose from, by default 1,000.
        paths: For `random`: the paths planted in each graph, by default 100.
        max_length: For `random`: the most edges on a path, by default 50 or `nodes` - 1.
        max_weight: For `random`: the largest weight, by default 10,000.
        constraints: Take this many subpath constraints from each gene's true paths, one from each.
        constraint_length: A constraint is its path's prefix of this many contracted edges.
        noise: Draw each flow from a normal whose deviation is this share of the true flow.
        intervals: In place of `flow`, give the interval within this share of the noisy flow. The
            true flow always lies in it.
        overwrite: Replace what flowbatch wrote to `output` before.

    Returns:
        The dataset, which any task takes as its input. `scan("truth")` gives a table of it.

    Raises:
        UsageError: An option is wrong, or does not go with the kind.
        InputError: The annotation cannot be read, or has no transcripts.
    """
    recipe = Simulation(seed, samples, constraints, constraint_length, noise, intervals)
    _check_recipe(recipe)
    check_choice("kind", kind, Kind)
    check_number("genes", genes, 1, whole=True)
    shape = {"nodes": nodes, "paths": paths, "max_length": max_length, "max_weight": max_weight}
    given = {option: value for option, value in shape.items() if value is not None}
    if given and kind != "random":
        raise UsageError(f"{flag(next(iter(given)))} is for --kind random.")
    if annotation is not None and (kind == "random" or genes is not None):
        raise UsageError("an annotation brings its own genes: drop --genes and --kind.")
    _check_at_most("genes", genes, MAX_GENES, " For more, use --samples.")
    if annotation is not None:
        made = recipe.on_annotation(*_transcripts(annotation))
    elif kind == "random":
        genes = genes or 100
        given = _random_shape(genes, given)
        made = recipe.on_random_graphs(genes, **given)
    else:
        genes = genes or 1000
        made = recipe.on_made_up_genes(genes)
    options = {"kind": kind, "genes": genes, **given, **asdict(recipe)}
    with _collecting(output, "simulate", options, overwrite) as (write, kept):
        for tables in made:
            for name, rows in tables.items():
                write(name, rows)
    return open_dataset(kept if output is None else output)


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
        tables["truth"] = _truth_table(dataset)
        _require_same_nodes(result, dataset)
        spans = None if coding is None else _coding_spans(Path(coding), dataset, whole_paths)
        options = {"of": result.task, "coding": coding}
        write, kept = stack.enter_context(_collecting(output, "evaluate", options, overwrite))
        if not whole_paths and dataset.has("nodes"):
            tables["nodes"] = dataset.table("nodes")
        if result.task == "safe" and dataset.has("edges"):
            scratch = stack.enter_context(temporary_folder())
            tables["unitigs"] = _unitigs(dataset, scratch, workers, progress)
        summary, counts = Comparison(tables, whole_paths, spans).run(write, workers)
        write("summary", summary)
    return Evaluation(summary, counts, Dataset(kept) if output is None else open_dataset(output))


def _check_recipe(recipe: Simulation) -> None:
    for option, least in (
        ("seed", 0),
        ("samples", 1),
        ("constraints", 0),
        ("constraint_length", 1),
    ):
        check_number(option, getattr(recipe, option), least, whole=True)
    for option in ("noise", "intervals"):
        check_number(option, getattr(recipe, option), 0)
        _check_at_most(option, getattr(recipe, option), 1, " It is a share: 0.05 is 5%.")


def _check_at_most(option: str, value: float | None, most: int, advice: str = "") -> None:
    if value is not None and value > most:
        raise UsageError(f"{flag(option)} can be at most {most:,}, not {value:,}.{advice}")


def _random_shape(genes: int, given: Mapping[str, int]) -> dict[str, int]:
    for option, value in given.items():
        check_number(option, value, 2 if option == "nodes" else 1, whole=True)
    shape = {**_RANDOM_DEFAULTS, **given}
    _check_at_most("nodes", shape["nodes"], 2**53)
    _check_at_most("max_length", given.get("max_length"), shape["nodes"] - 1, " Raise --nodes.")
    _check_at_most("max_weight", shape["max_weight"], 2**52 // shape["paths"] or 1)
    shape["max_length"] = min(shape["max_length"], shape["nodes"] - 1)
    if genes * shape["paths"] * (shape["max_length"] + 3) // 2 > MAX_STEPS:
        raise UsageError(
            f"these paths would have over {MAX_STEPS:,} nodes in one sample, which is the limit. "
            "Use fewer --genes and more --samples."
        )
    return shape


def _truth_table(dataset: Dataset) -> Table:
    if not dataset.has("truth"):
        raise InputError(
            f"{dataset.path or 'the dataset'} has no true paths. Give an annotation, the output of "
            "simulate, or a dataset imported with --truth."
        )
    return dataset.table("truth")


def _transcripts(annotation: Source) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The distinct transcripts of all samples, in an order of their own, and their nodes."""
    with open_input(annotation) as dataset:
        truth = _truth_table(dataset)
        if "edges" in truth.schema:
            raise InputError(
                f"{truth.label} names parallel edges, which simulate cannot keep apart."
            )
        columns = [name for name in ("gene", "transcript", "nodes") if name in truth.schema]
        listed = truth.scan().select(columns).filter(pl.col("nodes").list.len() > 0)
        transcripts = listed.unique().sort(columns).collect()
        if transcripts.is_empty():
            raise InputError(f"{truth.label} has no transcripts.")
        if not dataset.has("nodes"):
            return transcripts, None
        nodes = dataset.scan("nodes").select(pl.exclude("sample"))
        return transcripts, nodes.unique().sort("gene", "node").collect()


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


@contextmanager
def _collecting(
    output: Output, task: str, options: Mapping[str, Any], overwrite: bool
) -> Iterator[tuple[Callable[[str, pl.DataFrame], None], Tables]]:
    """A function that takes parts of tables, and without an output, the tables once it is left."""
    kept: Tables = {}
    if output is not None:
        with write_tables(output, task, options, overwrite=overwrite) as writer:
            yield writer.write, kept
        return
    parts = defaultdict(list)
    yield lambda name, rows: parts[name].append(rows), kept
    kept |= {name: pl.concat(frames) for name, frames in parts.items()}
