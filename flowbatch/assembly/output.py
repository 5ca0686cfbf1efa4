"""Transcripts as tables: verified and placed in each batch; at the end ids, TPM and the GTF."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from flowbatch.assembly.artefacts import switches_template
from flowbatch.assembly.candidates import Candidates
from flowbatch.assembly.categories import classified, with_priming
from flowbatch.assembly.evidence import FLOW_SCALE, Evidence, totals
from flowbatch.assembly.frames import Frames
from flowbatch.assembly.naming import FINAL, NAMES, final_names, with_guide_genes
from flowbatch.assembly.reading import Libraries
from flowbatch.formats.export import assembled
from flowbatch.formats.export.transcripts import gtf_text, place
from flowbatch.formats.report import Report
from flowbatch.kernels.jit import Ints, Mask
from flowbatch.route.best import Best
from flowbatch.route.verify import verify_paths
from flowbatch.route.write import result_tables
from flowbatch.tables.batch import GENE_INDEX, Batch, Parts, Tables
from flowbatch.tables.schema import definitions
from flowbatch.tables.sorting import sorted_rows
from flowbatch.tables.table import Table

GTF = "transcripts.gtf"
UNNAMED = "sample"

_FULL = "it has more candidates than there is room for, so some transcripts may be missing."
_PLACE = ("chrom", "strand", "exon_starts", "exon_ends")
_SEGMENT = (GENE_INDEX, "node", "chrom", "start", "end", "strand")
_CHANCE_UNIT = 10_000
"""Confidences have four decimals, and as whole numbers they add up alike in any order."""
_COUNT = pl.col("count")
_RATE = _COUNT / pl.col("effective_length").fill_null(1)


def transcript_tables(
    evidence: Evidence, found: Candidates, is_full: Mask, libraries: Libraries, bugs: list[str]
) -> Tables:
    """One batch's tables. `tpm` is left null, as it depends on all genes."""
    problem, reads, paths = evidence.problem, evidence.reads, found.paths
    length = evidence.lengths_of(paths)
    n_fragments = totals(evidence.fragment_gene, reads.fragments.number, len(problem))
    read_bases = (evidence.bases / np.maximum(n_fragments, 1e-9))[found.gene]
    depth = found.facts["count"] * np.minimum(read_bases / length, 1.0)
    weighed = found.solutions.weighing(np.maximum(np.rint(depth * FLOW_SCALE), 1).astype(np.int64))
    best = Best(problem)
    best.method[problem.valid] = "assembly"
    # A short new transcript is mostly the visible piece of a longer one, not a whole molecule.
    effective = np.maximum(
        found.facts["effective_length"],
        evidence.parameters.piece_length[found.gene] * (found.known < 0),
    )
    found = found._replace(solutions=weighed).with_facts(length=length, effective_length=effective)
    found = found.where(verify_paths(best, weighed, bugs))
    best.message.fill(np.flatnonzero(is_full & problem.is_valid), _FULL)
    listing = found.solutions.listing(len(problem))
    tables, known = result_tables(best, listing), pl.Series(found.known[listing.order])
    facts = {name: pl.Series(values[listing.order]) for name, values in found.facts.items()}
    names = evidence.guide_names.select(pl.all().gather(known.set(known < 0, None)))
    rows = tables["paths"].with_columns(
        transcript=pl.coalesce(names["transcript"], pl.format("{}.{}", "gene", facts["number"])),
        count=facts["count"].round(4),
        tpm=pl.lit(None, pl.Float64),
        confidence=facts["confidence"],
        length=facts["length"],
        effective_length=facts["effective_length"].round(2).fill_nan(None),
        gene_id=names["gene_id"],
        gene_name=names["gene_name"],
        in_guide=known >= 0,
        stable_id=pl.lit(None, pl.String),
    )
    if evidence.sequences:
        rows = rows.hstack(Frames(evidence, found.paths).columns()[listing.order])
    has_long = any(each.get("reads") == "long" for each in libraries.values())
    if has_long and "direct_repeat" in problem.source.batch.rows:
        switches = pl.Series(switches_template(evidence, found.paths)[listing.order])
        rows = rows.with_columns(template_switching=switches.fill_nan(None) > 0)
    has_short = any(each.get("reads") != "long" for each in libraries.values())
    if has_short and "inferred" in problem.source.batch.rows:
        is_inferred = evidence.edges["inferred"][evidence.steps_of(found.paths)] > 0
        n_inferred = np.add.reduceat(1 * is_inferred, found.paths.start[:-1])
        rows = rows.with_columns(inferred_introns=n_inferred[listing.order])
    return tables | {"paths": _on_genome(rows, found.gene[listing.order], problem.source.batch)}


def with_sample(rows: pl.DataFrame, libraries: Libraries) -> pl.DataFrame:
    """The rows with the column `sample`, which a dataset of one sample lacks."""
    name = pl.lit(next(iter(libraries), UNNAMED)).alias("sample")
    return rows if "sample" in rows else rows.with_columns(name).select("sample", *rows.columns)


def finish(
    parts: Parts,
    libraries: Libraries,
    pool: bool,
    prefix: str | None,
    known: Table | None,
    recount: Callable[[Parts], Iterable[pl.DataFrame]] | None = None,
) -> dict[str, Any]:
    """Give all parts their final names and TPM, write the GTF, and give the run's notes.

    `recount` gives the named paths other counts.
    """
    key, names = ("sample", "gene"), set(libraries)
    for rows in parts.read("genes", "sample"):
        names.update(_samples(rows).unique())
    names = names or {UNNAMED}
    placed = _numbered(parts.read("paths", *key, "count", *NAMES, *_PLACE))
    named = sorted_rows(final_names(placed, len(names) > 1 and not pool, prefix), "row")
    sums = _totals(parts.read("paths", *key, "count", "effective_length"))
    parts.replace("paths", _finished(classified(parts.read("paths"), known), sums, named))
    if recount:
        parts.replace("paths", recount(parts))
        sums = _totals(parts.read("paths", *key, "count", "effective_length"))
        parts.replace("paths", _finished(parts.read("paths"), sums, iter(())))
    report, n_known, n_new, n_false = Report(), 0, 0, 0

    def transcripts() -> Iterator[pl.DataFrame]:
        nonlocal n_known, n_new, n_false
        optional = filter(next(parts.read("paths")).__contains__, assembled.OPTIONAL)
        paths = parts.read("paths", *assembled.COLUMNS, *optional)
        for rows in assembled.distinct_transcripts(paths, len(names), report):
            new = rows.filter(~pl.col("in_guide"), pl.col("starts").list.len() > 1)["confidence"]
            n_known, n_new = n_known + int(rows["in_guide"].sum()), n_new + len(new)
            n_false += int(((1 - new) * _CHANCE_UNIT).round().sum())
            yield rows

    if file := parts.file(GTF):
        with file.open("wb") as stream:
            stream.writelines(gtf_text(transcripts(), assembled.ATTRIBUTES))
    else:
        for _ in transcripts():
            pass
    return {
        "samples": {name: dict(libraries.get(name, {})) for name in sorted(names)},
        "transcripts": report.counts["transcripts"],
        "guide_transcripts": n_known,
        "false_share": round(n_false / _CHANCE_UNIT / n_new, 4) if n_new else None,
        "unplaced": report.notices,
    }


def _on_genome(paths: pl.DataFrame, gene: Ints, batch: Batch) -> pl.DataFrame:
    """With each path's exons, and the guide's gene for a new isoform."""
    nodes = batch.side["nodes"]
    paths = paths.with_columns(pl.Series(GENE_INDEX, gene, nodes[GENE_INDEX].dtype))
    if {"gene_id", "gene_name"} <= {*nodes.columns}:
        paths = with_guide_genes(paths, nodes)
    if "a_beyond" in nodes:
        paths = with_priming(paths, nodes)
    routes = paths.select(GENE_INDEX, "path", "nodes").with_row_index("number")
    exons = place(batch.keys, routes, nodes.select(_SEGMENT), Report())
    exons = exons.select("number", "chrom", "strand", exon_starts="starts", exon_ends="ends")
    paths = paths.with_row_index("number").join(exons, "number", "left", maintain_order="left")
    return paths.drop("number", GENE_INDEX)


def _samples(rows: pl.DataFrame) -> pl.Series:
    return rows["sample"].cast(pl.String)


def _numbered(parts: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """The placed paths with a `row` that counts through all parts, and their keys as text."""
    first = 0
    for rows in parts:
        number = pl.int_range(first, first + rows.height)
        keyed = rows.with_columns(_samples(rows), pl.col("gene").cast(pl.String), row=number)
        yield keyed.drop_nulls("chrom")
        first += rows.height


def _totals(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Each sample's fragments and rates, added as whole numbers so that order has no bearing."""
    unit = 1e12
    amounts = [(value * unit).cast(pl.Int128).sum() for value in (_COUNT, _RATE.alias("rate"))]
    sums = [rows.group_by(_samples(rows)).agg(amounts) for rows in parts]
    added = pl.concat(sums).group_by("sample").sum()
    return added.with_columns(pl.col("count", "rate").cast(pl.Float64) / unit)


def _finished(
    parts: Iterable[pl.DataFrame], sums: pl.DataFrame, named: Iterator[pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    """The parts with `tpm`, `fpkm` and their final names, which come in the order of their rows."""
    first = 0
    waiting: list[pl.DataFrame] = []
    for rows in parts:
        end = first + rows.height
        while not (waiting and waiting[-1].height and waiting[-1]["row"][-1] >= end):
            if (more := next(named, None)) is None:
                break
            waiting.append(more)
        if waiting:
            names = pl.concat(waiting)
            cut = names["row"].search_sorted(end)
            waiting, names = [names[cut:]], names[:cut]
            order = rows.select(row=pl.int_range(first, end))
            names = order.join(names, "row", "left", maintain_order="left")
            is_named = names["transcript"].is_not_null()
            rows = rows.with_columns(names[name].zip_with(is_named, rows[name]) for name in FINAL)
        total = _samples(rows).to_frame().join(sums, "sample", "left", maintain_order="left")
        length = pl.coalesce("effective_length", "length")
        rows = rows.with_columns(
            tpm=(1e6 * _RATE / total["rate"]).fill_nan(0),
            fpkm=(1e9 * _COUNT / length / total["count"]).fill_nan(0),
        )
        known = ["sample", "gene", *definitions()["paths"].columns]
        yield rows.select(name for name in known if name in rows)
        first = end
