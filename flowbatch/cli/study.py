"""The `simulate` and `evaluate` commands."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import flowbatch
from flowbatch.cli.shared import Output, Overwrite, Quiet, Workers, passed_on


def _number(help: str, metavar: str = "N") -> Any:
    return typer.Option(metavar=metavar, help=help)


def simulate(
    output: Output,
    annotation: Annotated[
        str | None,
        typer.Argument(
            metavar="[ANNOTATION]",
            help="GTF, GFF3, BED12 or a dataset with true paths. Without it, genes are made up.",
        ),
    ] = None,
    kind: Annotated[
        Literal["transcriptome", "random"],
        typer.Option(help="Spliced genes, or the Catfish paper's random graphs."),
    ] = "transcriptome",
    genes: Annotated[
        int | None, _number("Genes to make up.  [default: 1000; 100 if random]")
    ] = None,
    samples: Annotated[int | None, _number("Samples.  [default: 1, or all of --abundance]")] = None,
    seed: Annotated[int, _number("The seed of all random choices.")] = 0,
    nodes: Annotated[int | None, _number("Random: nodes to choose from.  [default: 1000]")] = None,
    paths: Annotated[int | None, _number("Random: paths in a graph.  [default: 100]")] = None,
    max_length: Annotated[
        int | None, _number("Random: most edges on a path.  [default: 50]")
    ] = None,
    max_weight: Annotated[int | None, _number("Random: largest weight.  [default: 10000]")] = None,
    constraints: Annotated[int, _number("Subpath constraints for each gene.")] = 0,
    constraint_length: Annotated[int, _number("Their length in contracted edges.")] = 3,
    bias: Annotated[
        float | None, _number("Short reads: how uneven coverage is, apart from --noise.", "X")
    ] = None,
    noise: Annotated[
        float | None,
        _number(
            "Normal noise on each flow: 0.05 is 5%. For alignments, the level of all mistakes: "
            "1 by default, 0 for clean reads.",
            "X",
        ),
    ] = None,
    intervals: Annotated[
        float | None, _number("Give the interval this far around each flow.", "SHARE")
    ] = None,
    alignments: Annotated[
        int | None, _number("Write a BAM of this many reads for each sample.")
    ] = None,
    reads: Annotated[
        Literal["short", "long"] | None, typer.Option(help="The kind of reads.  [default: short]")
    ] = None,
    abundance: Annotated[
        list[str] | None, _number("Abundances as for import, in place of random ones.", "FILE")
    ] = None,
    read_length: Annotated[
        int | None, _number("Short reads: their length.  [default: 100]")
    ] = None,
    fragment_length: Annotated[
        int | None, _number("Short reads: the mean fragment.  [default: 250]")
    ] = None,
    single_end: Annotated[
        bool, typer.Option("--single-end", help="Short reads: no pairs.")
    ] = False,
    platform: Annotated[
        Literal["nanopore", "pacbio"] | None,
        typer.Option(help="Long reads: whose errors.  [default: nanopore]"),
    ] = None,
    library: Annotated[
        Literal["unstranded", "forward", "reverse"] | None,
        typer.Option(help="The first read's strand.  [default: unstranded]"),
    ] = None,
    xs: Annotated[bool, typer.Option(help="Give spliced reads an XS or ts tag.")] = True,
    genome: Annotated[Path | None, _number("The bases, in place of made-up ones.", "FASTA")] = None,
    write_genome: Annotated[
        bool, typer.Option("--write-genome", help="Also write genome.fa.gz.")
    ] = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Make a dataset whose true paths are known.

    Example:
      flowbatch simulate --genes 20000 --samples 4 -o cohort
      flowbatch simulate genes.gtf --constraints 2 --noise 0.05 -o noisy
      flowbatch simulate genes.gtf --alignments 1000000 -o reads
      flowbatch simulate --kind random --paths 140 -o random
    """
    options = passed_on(locals())
    from flowbatch.display.printable import printable
    from flowbatch.display.progress import show_progress

    with show_progress(quiet) as progress:
        progress.stage("Simulating")
        dataset = flowbatch.simulate(**options)
    if not quiet and dataset.manifest:
        sizes = ", ".join(f"{name} {size:,}" for name, size in dataset.manifest["tables"].items())
        notes = dataset.manifest["notes"]
        for notice in notes.get("notices", ()):
            typer.echo(printable(notice), err=True)
        if "records" in notes:
            sizes += f"; {notes['records']:,} BAM records"
        typer.echo(f"simulate: rows of {sizes} -> {dataset.path}", err=True)


def evaluate(
    results: Annotated[
        list[str],
        typer.Argument(
            metavar="RESULT|GTF...", help="A task's output folder, or GTF, GFF3 or BED12."
        ),
    ],
    truth: Annotated[
        str, typer.Option(metavar="DATASET", help="A dataset with true paths, or an annotation.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT", help="The folder for the tables of scores."),
    ] = None,
    by: Annotated[
        Literal["auto", "nodes", "chains"],
        typer.Option(help="Compare node ids, or intron chains. auto: nodes on the truth's graphs."),
    ] = "auto",
    plot: Annotated[
        Path | None,
        _number("Draw precision against recall, by chains: .svg, .png or .pdf.", "FILE"),
    ] = None,
    coding: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Coding sequences: CDS rows, or BED12's thick parts."),
    ] = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Score a result, or any assembler's transcripts, against the truth.

    Transcripts get precision and recall by intron chains, as from gffcompare. On the truth's own
    graphs, decompositions and covers get exact recovery, precision and recall. Safe paths and
    unitigs get precision, maximum coverage, e-size and the improvement over unitigs.

    Example:
      flowbatch evaluate out --truth simulated -o scores
      flowbatch evaluate out stringtie.gtf --truth genes.gtf --plot curves.svg
    """
    from flowbatch.display.progress import show_progress
    from flowbatch.display.reports import show_evaluation

    with show_progress(quiet) as progress:
        progress.stage("Scoring")
        evaluation = flowbatch.evaluate(
            results,
            truth,
            output,
            by="chains" if plot and by == "auto" else by,
            coding=coding,
            workers=workers,
            overwrite=overwrite,
            progress=progress,
        )
    if not quiet:
        show_evaluation(evaluation)
    if plot:
        flowbatch.plot(evaluation, plot, overwrite=overwrite)
