"""Datasets with known paths: flows, or alignments."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, Literal

import polars as pl

from flowbatch.api.inputs import open_input
from flowbatch.api.study_tables import Output, collecting, truth_table
from flowbatch.errors import InputError, UsageError
from flowbatch.options import check_choice, check_number, flag
from flowbatch.study.flows import Simulation
from flowbatch.study.reads.sequencing import Library, Platform, Protocol, Reads
from flowbatch.tables.dataset import Dataset, Source, open_dataset
from flowbatch.tables.sources import foreign_files
from flowbatch.tables.stores import located
from flowbatch.tables.writer import TableWriter, write_tables

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Kind = Literal["transcriptome", "random"]

MAX_ALIGNMENTS = 500_000_000
MAX_NOISE = 5
MAX_GENES = 1_000_000
MAX_STEPS = 50_000_000
"""The most nodes on all random paths of one sample. Both limits keep a sample to a few GiB."""

_RANDOM_DEFAULTS = {"nodes": 1000, "paths": 100, "max_length": 50, "max_weight": 10_000}


def simulate(
    annotation: Source = None,
    output: Output = None,
    *,
    kind: Kind = "transcriptome",
    genes: int | None = None,
    samples: int | None = None,
    seed: int = 0,
    nodes: int | None = None,
    paths: int | None = None,
    max_length: int | None = None,
    max_weight: int | None = None,
    constraints: int = 0,
    constraint_length: int = 3,
    noise: float | None = None,
    intervals: float | None = None,
    alignments: int | None = None,
    reads: Reads | None = None,
    abundance: Files = (),
    read_length: int | None = None,
    fragment_length: int | None = None,
    single_end: bool = False,
    platform: Platform | None = None,
    library: Library | None = None,
    xs: bool = True,
    genome: str | os.PathLike[str] | None = None,
    write_genome: bool = False,
    bias: float | None = None,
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
        samples: How many samples: by default 1, or all that `abundance` has. From 2 on, every table
            has a `sample` column.
        seed: The seed of all random choices.
        nodes: For `random`: the nodes that paths choose from, by default 1,000.
        paths: For `random`: the paths planted in each graph, by default 100.
        max_length: For `random`: the most edges on a path, by default 50 or `nodes` - 1.
        max_weight: For `random`: the largest weight, by default 10,000.
        constraints: Take this many subpath constraints from each gene's true paths, one from each.
        constraint_length: A constraint is its path's prefix of this many contracted edges.
        noise: Draw each flow from a normal whose deviation is this share of the true flow. With
            `alignments`, it scales all biases and mistakes: 1 by default, and 0 for clean reads.
        intervals: In place of `flow`, give the interval within this share of the noisy flow. The
            true flow always lies in it.
        alignments: Also write a sorted BAM file of this many reads for each sample, to `output`.
            The options from here to `bias` need it.
        reads: `short`, the default, or `long`.
        abundance: The transcripts' abundances, in any files that `import_files` reads as such.
        read_length: For short reads: their length, by default 100.
        fragment_length: For short reads: the mean length of a fragment, by default 250.
        single_end: For short reads: one read of each fragment, in place of a pair.
        platform: For long reads: `nanopore`, the default, or `pacbio`.
        library: `unstranded`, the default, or whether the first read is `forward` or `reverse` to
            the transcript.
        xs: Give spliced reads their strand: `XS` for short reads, and `ts` for long ones.
        genome: A FASTA file with the bases. Without it, they are made up.
        write_genome: Also write the bases to `genome.fa.gz` in `output`.
        bias: For short reads: how uneven coverage is, apart from `noise`. 0 is even, 1 mild and 5
            strong. Above 1, the aligner also misses a few junctions.
        overwrite: Replace what flowbatch wrote to `output` before.

    Returns:
        The dataset, which any task takes as its input. `scan("truth")` gives a table of it,
        and `manifest["notes"]["own_files"]` names the BAM files.

    Raises:
        UsageError: An option is wrong, or does not go with the kind.
        InputError: The annotation cannot be read, or has no transcripts.
    """
    sequencing = {
        "reads": reads,
        "read_length": read_length,
        "fragment_length": fragment_length,
        "single_end": single_end or None,
        "platform": platform,
        "library": library,
        "xs": None if xs else False,
        "bias": bias,
    }
    n_samples, flow_noise = 1 if samples is None else samples, 0.0 if noise is None else noise
    if alignments is None:
        others = {"abundance": abundance, "genome": genome, "write_genome": write_genome}
        _refuse(sequencing | {k: v or None for k, v in others.items()}, "needs --alignments.")
    else:
        flows = {"constraints": constraints or None, "intervals": intervals}
        flows["kind"] = None if kind == "transcriptome" else kind  # type: ignore[assignment]
        _refuse(flows, "is for flows, and does not go with --alignments.")
        protocol, flow_noise = _protocol(alignments, sequencing | {"noise": noise}), 0.0
    recipe = Simulation(seed, n_samples, constraints, constraint_length, flow_noise, intervals)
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
    if alignments is not None:
        if output is None:
            raise UsageError("alignments are files, so they need an output folder.")
        if annotation is None and (abundance or genome):
            raise UsageError("--abundance and --genome need the annotation that they belong to.")
        from flowbatch.study.reads.experiment import Experiment

        options = {"genes": genes, "seed": seed, **asdict(protocol), "genome": genome}
        with write_tables(output, "simulate", options, overwrite=overwrite) as writer:
            given_truth = None
            if abundance:
                annotation = _with_abundances(annotation, abundance, writer)
                given_truth = annotation.scan("truth")
            if annotation is None:
                transcripts, places = recipe.made_up_genes(genes or 1000)
            else:
                transcripts, places = _transcripts(annotation, ("gene_id", "gene_name"))
            fasta = None if genome is None else located(genome)
            experiment = Experiment(transcripts, places, protocol, seed, fasta, writer.scratch)
            experiment.write(writer, given_truth, samples, write_genome)
        return open_dataset(output)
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
    with collecting(output, "simulate", options, overwrite) as (write, kept):
        for tables in made:
            for name, rows in tables.items():
                write(name, rows)
    return open_dataset(kept if output is None else output)


def _refuse(options: Mapping[str, Any], reason: str) -> None:
    for option in (option for option, value in options.items() if value is not None):
        raise UsageError(f"{flag('no_xs' if option == 'xs' else option)} {reason}")


def _protocol(alignments: int, options: Mapping[str, Any]) -> Protocol:
    check_number("alignments", alignments, 1, whole=True)
    _check_at_most("alignments", alignments, MAX_ALIGNMENTS, " For more, use --samples.")
    for option in ("noise", "bias"):
        check_number(option, options[option], 0)
        _check_at_most(option, options[option], MAX_NOISE, " With --alignments, 1 is the usual.")
    for option, choices in (("reads", Reads), ("platform", Platform), ("library", Library)):
        check_choice(option, options[option], choices)
    for option in ("read_length", "fragment_length"):
        check_number(option, options[option], 25, whole=True)
        _check_at_most(option, options[option], 2000, " For more, use --reads long.")
    if options["reads"] == "long":
        short = ("read_length", "fragment_length", "single_end", "bias")
        _refuse({option: options[option] for option in short}, "is for short reads.")
    else:
        _refuse({"platform": options["platform"]}, "is for --reads long.")
    return Protocol(alignments, **{k: v for k, v in options.items() if v is not None})


def _with_abundances(annotation: Source, abundance: Files, writer: TableWriter) -> Dataset:
    from flowbatch.api.files import import_files

    if not foreign_files(annotation):
        raise UsageError("--abundance needs a GTF, GFF3 or BED12 file, not a dataset.")
    report = import_files(annotation, writer.scratch / "imported", abundance=abundance)
    writer.notes["notices"] = report.notices
    return open_dataset(writer.scratch / "imported")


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


def _transcripts(
    annotation: Source, labels: tuple[str, ...] = ()
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """The distinct transcripts of all samples, in an order of their own, and their nodes."""
    with open_input(annotation) as dataset:
        truth = truth_table(dataset)
        if "edges" in truth.schema:
            raise InputError(
                f"{truth.label} names parallel edges, which simulate cannot keep apart."
            )
        columns = [
            name for name in ("gene", "transcript", "nodes", *labels) if name in truth.schema
        ]
        listed = truth.scan().select(columns).filter(pl.col("nodes").list.len() > 0)
        transcripts = listed.unique().sort(columns).collect()
        if transcripts.is_empty():
            raise InputError(f"{truth.label} has no transcripts.")
        if not dataset.has_coordinates:
            return transcripts, None
        nodes = dataset.scan("nodes").select(pl.exclude("sample"))
        return transcripts, nodes.unique().sort("gene", "node").collect()
