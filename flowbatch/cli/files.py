"""The commands `import` and `export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flowbatch.cli.shared import Column, Genes, Overwrite, Quiet

if TYPE_CHECKING:
    from flowbatch.formats.report import Report


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def import_(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="What to import. Several make several samples."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DATASET", help="The folder to write.")
    ],
    abundance: Annotated[
        list[str] | None,
        _option(
            "--abundance",
            "FILE",
            "For an annotation: Salmon, kallisto or RSEM output, a two-column table or a GTF. "
            "Repeat it, or quote a glob, for a cohort.",
        ),
    ] = None,
    measure: Annotated[
        str | None,
        _option(
            "--measure",
            "NAME",
            "The column or attribute with the abundance; none gives each transcript 1.  "
            "[default: TPM, in a GTF also FPKM or cov]",
        ),
    ] = None,
    truth: Annotated[
        list[str] | None, _option("--truth", "FILE", "For each text graph file: its true paths.")
    ] = None,
    constraints: Annotated[
        list[str] | None,
        _option("--constraints", "FILE", "For each text graph file: its subpaths."),
    ] = None,
    min_nodes: Annotated[int, _option("--min-nodes", "N", "Leave out genes with fewer nodes.")] = 0,
    min_transcripts: Annotated[
        int, _option("--min-transcripts", "N", "Leave out genes with fewer transcripts.")
    ] = 0,
    column: Column = None,
    decimal: Annotated[
        str | None, _option("--decimal", ".|,", "The decimal mark, where a table leaves it open.")
    ] = None,
    encoding: Annotated[
        str | None,
        _option("--encoding", "NAME", "The code page, if not Unicode.  [default: cp1252]"),
    ] = None,
    parallel_edges: Annotated[
        bool, typer.Option("--parallel-edges", help="Let a text graph repeat a pair of nodes.")
    ] = False,
    skip_invalid: Annotated[
        bool, typer.Option("--skip-invalid", help="Skip and count an annotation's broken lines.")
    ] = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Turn text graphs, edge tables or an annotation into a dataset.

    It reads the text graphs of Catfish, Toboggan, Coaster, MFD-ILP and flowpaths, edge tables as
    CSV or TSV, and GTF, GFF3 and BED12, plain or compressed. The content decides the format.

    Examples:
      flowbatch import sample.graph.gz -o sample
      flowbatch import edges.csv --column flow=coverage -o sample
      flowbatch import genes.gtf --abundance 'salmon/*/quant.sf' -o cohort
    """
    from flowbatch.api.files import import_files

    report = import_files(
        files,
        output,
        abundance=abundance or (),
        truth=truth or (),
        constraints=constraints or (),
        min_nodes=min_nodes,
        min_transcripts=min_transcripts,
        measure=measure,
        column=column,
        decimal=decimal,
        encoding=encoding,
        parallel_edges=parallel_edges,
        skip_invalid=skip_invalid,
        overwrite=overwrite,
    )
    _show(report, output, quiet)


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
        _option(
            "--format", "NAME", "gtf, gff3, bed, tsv, csv, paths or graph.  [default: by suffix]"
        ),
    ] = None,
    dataset: Annotated[
        str | None,
        _option("--dataset", "DATASET", "Where the coordinates are.  [default: the task's input]"),
    ] = None,
    table: Annotated[
        str | None,
        _option("--table", "NAME", "For TSV and CSV: which table.  [default: paths, or edges]"),
    ] = None,
    genes: Genes = None,
    sample: Annotated[str | None, _option("--sample", "NAME", "Only this sample.")] = None,
    solution: Annotated[
        int, _option("--solution", "N", "Which of several optima.  [default: 0]")
    ] = 0,
    keep_ids: Annotated[
        bool,
        typer.Option("--keep-ids", help="Write a text graph as it is, not renumbered for Catfish."),
    ] = False,
    column: Column = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write paths as GTF, BED12, TSV or text, or a dataset as text graphs.

    The suffix decides the format: .gtf, .gff3, .bed, .tsv, .csv, .paths or .graph, each also with
    .gz. From a dataset, the formats for paths take its true paths.

    Examples:
      flowbatch export out -o transcripts.gtf
      flowbatch export out --table genes -o genes.tsv
      flowbatch export sample -o sample.graph
    """
    from flowbatch.api import files

    report = files.export(
        result,
        output,
        format=format,
        dataset=dataset,
        table=table,
        genes=genes,
        sample=sample,
        solution=solution,
        keep_ids=keep_ids,
        column=column,
        overwrite=overwrite,
    )
    _show(report, output, quiet)


def _show(report: "Report", output: object, quiet: bool) -> None:
    if not quiet:
        typer.echo("\n".join([f"Wrote {output}: {report.summary}.", *report.notices]), err=True)
