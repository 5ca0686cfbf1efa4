"""An experiment's candidates, as `assemble` makes them, and which of them are true."""

from pathlib import Path
from threading import Event

import numpy as np
import polars as pl

from flowbatch.formats.report import Report
from flowbatch.kernels.jit import Floats
from flowbatch.options import EFFORT
from flowbatch.route import plans, transcripts
from flowbatch.route.best import Best
from flowbatch.route.solve import Context, Solving
from flowbatch.route.write import path_table
from flowbatch.study import transcripts as chains
from flowbatch.study.chains import match, pooled
from flowbatch.tables.dataset import Dataset, open_dataset
from flowbatch.tables.grouping.in_memory import group_rows
from flowbatch.tasks.assemble import Assemble


def candidates(imported: Path, has_fragments: bool = True) -> Best:
    """All genes of a dataset in one batch, up to the stage where the trees begin."""
    dataset = open_dataset(imported)
    libraries = dataset.manifest["notes"]["samples"]
    side = {
        name: dataset.scan(name).collect() for name in Assemble.side_tables if dataset.has(name)
    }
    edges = dataset.scan("edges").collect()
    if not has_fragments:
        libraries = {
            name: noted | {"fragments": 0, "read_length": 0, "fragment_length": 0}
            for name, noted in libraries.items()
        }
        side["nodes"] = side["nodes"].with_columns(pl.col("read_starts", "read_ends", "multi") * 0)
        del side["fragments"]
    task = Assemble(pool=len(libraries) > 1, libraries=libraries)
    batch = group_rows(edges, side, outer=False, pooled=task.pool)
    problem, lead = task.read(batch)
    best = Best(transcripts.summed(problem, lead) if task.pool else problem)
    Solving(plans.assembly(rated=False), best, best.problem.valid, Context(Event(), EFFORT))
    return best


def true_transcripts(truth: Path) -> pl.DataFrame:
    """The expressed transcripts of all samples."""
    dataset = open_dataset(truth)
    tables = dataset.table("truth"), dataset.table("nodes")
    samples = chains.samples_of(tables[0]) or [None]
    return pooled(pl.concat(chains.from_tables(*tables, name, Report()) for name in samples))


def as_transcripts(best: Best) -> pl.DataFrame:
    """The candidates with their introns. `transcript` is the index of each."""
    batch, solutions = best.problem.source.batch, best.candidates.solutions
    listing = solutions.listing(len(batch))
    paths = path_table(best.problem, listing).with_columns(
        transcript=pl.Series(listing.order).cast(pl.String)
    )
    nodes = batch.keyed_side("nodes").unique(["gene", "node"])
    dataset = Dataset(
        {"paths": paths.drop("sample", strict=False), "nodes": nodes.drop("sample", strict=False)}
    )
    return chains.from_tables(dataset.table("paths"), dataset.table("nodes"), None, Report())


def true_weights(best: Best, true: pl.DataFrame) -> Floats:
    """For each candidate the abundance of its true match, on the scale of the weights; else 0."""
    matched = match(as_transcripts(best), true)[0].drop_nulls("match")
    found, weight = np.zeros(len(best.candidates.gene)), best.candidates.facts["weight"]
    found[matched["transcript"].cast(pl.Int64).to_numpy()] = matched["match_abundance"]
    is_clear = (found > 0) & (weight >= np.quantile(weight[found > 0], 0.7))
    return found * np.median(weight[is_clear] / found[is_clear])
