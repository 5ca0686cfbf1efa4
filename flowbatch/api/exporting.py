"""Results and datasets as other tools' files."""

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from flowbatch.api.gene_names import absent_genes, find_gene_ids
from flowbatch.api.inputs import Origin, asked_genes, keep_genes, open_input
from flowbatch.api.matrices import matrix_lines
from flowbatch.errors import InputError, UsageError
from flowbatch.formats.export.exporting import TARGETS, Export, choose_format, is_assembly
from flowbatch.formats.export.output import open_output
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.options import Matrix, MatrixRows, check_choice, check_number
from flowbatch.tables.dataset import Dataset, Source
from flowbatch.tables.result import Result
from flowbatch.tables.selection import Columns, GeneList
from flowbatch.tables.table import Table


def export(
    result: Source,
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    dataset: Source = None,
    table: str | None = None,
    genes: GeneList | None = None,
    sample: str | None = None,
    solution: int = 0,
    keep_ids: bool = False,
    reference_ids: bool = False,
    matrix: Matrix | None = None,
    by: MatrixRows | None = None,
    column: Columns | None = None,
    overwrite: bool = False,
) -> Report:
    """Write a result's paths, or a dataset's edges or true paths, as another tool's file.

    Args:
        result: A result or its folder, a dataset, or any file that `import_files` reads.
        output: The file, or "-" for standard output. `.gz`, `.bz2` and `.xz` compress it.
        format: "gtf", "gff3", "bed", "tsv", "csv", "paths" or "graph". By default, the suffix of
            `output` decides.
        dataset: The dataset with the coordinates and the annotation's names, if it is no longer
            where the result's task found it.
        table: For TSV and CSV: the table to write, in place of `paths` or `edges`.
        genes: Only these genes: ids or gene names, or a file with one on each line.
        sample: Only this sample of a cohort.
        solution: Which of several optima to write. TSV and CSV hold them all.
        keep_ids: For a text graph: write the rows as they are. By default, each gene gets one
            source, one sink and nodes numbered in order, as Catfish needs.
        reference_ids: For GTF, GFF3 and BED: name a path after the annotated transcript that it
            equals, in place of `GENE.PATH`.
        matrix: For TSV and CSV: write this value with a column for each sample, and 0 where it
            has none. `count` is rounded to whole fragments. `weight` is for `decompose` too.
        by: The rows of `matrix`: "transcript", the default, or "gene".
        column: The input's names for columns, as in `{"flow": "coverage"}`.
        overwrite: Replace a file that flowbatch wrote before.

    Returns:
        What was written, in `counts`, and what was left out, in `skipped` and `notices`.

    Raises:
        InputError: The tables cannot be read, or have no coordinates. Nothing is written.
        UsageError: The format does not fit the tables or the options, or `output` exists.
    """
    name, report = choose_format(Path(output), format), Report()
    check_number("solution", solution, 0, whole=True)
    uses = {"--table": (table, ["tsv", "csv"]), "--keep-ids": (keep_ids, ["graph"])}
    uses["--solution"] = (bool(solution), ["gtf", "gff3", "bed", "paths"])
    uses["--reference-ids"] = (reference_ids, ["gtf", "gff3", "bed"])
    uses["--matrix"] = (matrix, ["tsv", "csv"])
    check_choice("matrix", matrix, Matrix)
    check_choice("by", by, MatrixRows)
    if (by and not matrix) or (table and matrix):
        raise UsageError("--by goes with --matrix, and --table does not.")
    for flag, (given, formats) in uses.items():
        if given and name not in formats:
            raise UsageError(f"{flag} is for the formats {', '.join(formats)}, not {name}.")
    with ExitStack() as stack:
        asked = asked_genes(genes)
        source = stack.enter_context(open_input(result, column))
        origin = Origin(stack, result, source, dataset)
        gene_ids = None
        if asked is not None and (matrix or name in ("gtf", "gff3", "bed")) and is_assembly(source):
            found = find_gene_ids(source.table("paths"), asked)
            gene_ids, absent = found["gene"], asked.filter(~asked.is_in(found["asked"].implode()))
        else:
            if asked is not None:
                keep_genes(source, asked, origin)
            absent = absent_genes(source)
        report.remarks += source.notices
        if origin.result and origin.result.options.get("form", "raw") != "raw" and not table:
            raise UsageError("these safe paths are in a compact form. Run flowbatch expand first.")
        _spare_inputs(output, source, origin.result)
        if reference_ids and not is_assembly(source) and origin.annotation() is None:
            raise UsageError("--reference-ids needs an input that was made from an annotation.")
        tables = partial(_node_table, source, origin), partial(_annotation, source, origin)
        job = Export(source, report, *tables, table, sample, solution, keep_ids, reference_ids)
        job = replace(job, gene_ids=gene_ids, run=origin.result.run if origin.result else None)
        own_start = TARGETS[name].own_start
        if matrix:
            separator = "," if name == "csv" else "\t"
            text = matrix_lines(job, matrix, by or "transcript", separator)
            own_start = f"(gene|transcript)_id{separator}"
        with open_output(output, overwrite, own_start) as stream:
            stream.writelines(text if matrix else TARGETS[name].write(job))
            sizes = [size for things, size in report.counts.items() if things != "samples"]
            if (sample is not None or genes is not None) and not any(sizes):
                hint = f" {quoted(absent[0])} names no gene." if len(absent) else ""
                raise UsageError(f"nothing to export matches --sample and --genes.{hint}")
        report.skip("ids of --genes that the input lacks", len(absent), quoted(absent.first()))
    return report


def _spare_inputs(output: str | os.PathLike[str], source: Dataset, result: Result | None) -> None:
    """Refuse to write over a file that the tables were made from."""
    notes = source.manifest["notes"] if source.manifest else {}
    inputs = [source.path, result and result.input_source(), *notes.get("files", ())]
    paths = [path for path in inputs if isinstance(path, str | os.PathLike)]
    for path in paths if os.path.isfile(output) else ():
        if os.path.exists(path) and os.path.samefile(path, output):
            raise UsageError(f"the output would replace the input {path}. Choose another -o.")


def _node_table(source: Dataset, origin: Origin) -> Table:
    """The coordinates: from `dataset`, the tables themselves, or what they were made from."""
    holder = origin.holder("nodes")
    if holder is None and origin.result:
        raise InputError("the result's input has gone. Give its coordinates with --dataset.")
    if holder is None or not holder.has_coordinates:
        raise InputError(
            f"{(holder or source).path or 'the input'} has no nodes table with "
            "coordinates. Name a dataset that has one with --dataset, or export to .tsv or .paths."
        )
    return replace(holder.table("nodes"), genes=source.genes)


def _annotation(source: Dataset, origin: Origin) -> Table | None:
    table = origin.annotation()
    return table and replace(table, genes=source.genes)
