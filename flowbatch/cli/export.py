"""The command `export`."""

from typing import Annotated

import typer

from flowbatch.cli.files import option, show_report
from flowbatch.cli.shared import Column, Genes, Overwrite, Quiet


def export(
    result: Annotated[
        str, typer.Argument(metavar="RESULT", help="A task's output folder, or a dataset.")
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The file to write, or - for standard output."
        ),
    ],
    format: Annotated[
        str | None,
        option(
            "--format", "NAME", "gtf, gff3, bed, tsv, csv, paths or graph.  [default: by suffix]"
        ),
    ] = None,
    dataset: Annotated[
        str | None,
        option("--dataset", "DATASET", "Where the coordinates are.  [default: the task's input]"),
    ] = None,
    table: Annotated[
        str | None,
        option("--table", "NAME", "For TSV and CSV: which table.  [default: paths, or edges]"),
    ] = None,
    genes: Genes = None,
    sample: Annotated[str | None, option("--sample", "NAME", "Only this sample.")] = None,
    solution: Annotated[
        int, option("--solution", "N", "Which of several optima.  [default: 0]")
    ] = 0,
    keep_ids: Annotated[
        bool,
        typer.Option("--keep-ids", help="Write a text graph as it is, not renumbered for Catfish."),
    ] = False,
    reference_ids: Annotated[
        bool,
        typer.Option("--reference-ids", help="Name a path after the transcript that it equals."),
    ] = False,
    column: Column = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write paths as GTF, BED12, TSV or text, or a dataset as text graphs.

    The suffix decides the format: .gtf, .gff3, .bed, .tsv, .csv, .paths or .graph, each also with
    .gz. From a dataset, the formats for paths take its true paths. GTF, GFF3 and BED12 are sorted
    for tabix.

    Examples:
      flowbatch export out -o transcripts.gtf
      flowbatch export out --table genes -o genes.tsv
      flowbatch export sample -o sample.graph
    """
    from flowbatch.api import exporting

    report = exporting.export(
        result,
        output,
        format=format,
        dataset=dataset,
        table=table,
        genes=genes,
        sample=sample,
        solution=solution,
        keep_ids=keep_ids,
        reference_ids=reference_ids,
        column=column,
        overwrite=overwrite,
    )
    show_report(report, output, quiet)
