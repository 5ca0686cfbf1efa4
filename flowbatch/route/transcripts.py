"""The ends of the route for `assemble`: samples' evidence summed, and transcripts counted."""

from dataclasses import replace

import numpy as np
import polars as pl

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.options import MIN_CONFIDENCE
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.evidence import (
    NODE_SUMS,
    OUTSIDE,
    UNITS,
    Candidates,
    distinct_fragments,
    totals,
)
from flowbatch.route.problem import Problem
from flowbatch.route.solutions import owners
from flowbatch.route.stages.candidates import evidence_of, fitted, steps_of
from flowbatch.route.verify import verify_routes
from flowbatch.route.write import result_tables
from flowbatch.tables.batch import Tables
from flowbatch.tables.columns import ranges

LEAST_COUNT = 0.05
"""A sample of a pool has a transcript from so many fragments on."""

DOUBT = 0.25
"""Counting starts from each transcript's expected weight, times its confidence to this power."""

_LEAST_NOISE = 1e-9
"""In the end, every fragment that fits a transcript is counted."""
_OTHER_GRAPH = (
    "its graph is not that of the gene's other samples, so it cannot be pooled with them. "
    "Import the reads with --pool."
)


def leading_samples(problem: Problem) -> tuple[Problem, Ints]:
    """For each sample of a gene, the first valid one. A sample with another graph gets invalid."""
    graphs, offsets = problem.graphs, problem.source.batch.pool_offsets
    gene, every = owners(graphs.edge_start), np.arange(len(problem))
    first = np.minimum.reduceat(np.where(problem.is_valid, every, len(problem)), offsets[:-1])
    lead = np.where(problem.is_valid, np.repeat(first, np.diff(offsets)), every)
    place = evidence_of(problem).nodes["start"][graphs.node_start[gene] + graphs.dst]
    is_other = problem.n_edges != problem.n_edges[lead]
    twin = _twins(graphs.edge_start, np.where(is_other, every, lead))
    for values in (graphs.src, graphs.dst, np.nan_to_num(place)):
        is_other[gene[values != values[twin]]] = True
    return problem.without(np.flatnonzero(is_other), _OTHER_GRAPH), np.where(is_other, every, lead)


def _twins(start: Ints, lead: Ints) -> Ints:
    """For each edge or node, the same one in its gene's lead."""
    return ranges(start[lead], np.diff(start))


def summed(problem: Problem, lead: Ints) -> Problem:
    """The problem in which only the leads are valid, and have the reads of all samples."""
    graphs, evidence = problem.graphs, evidence_of(problem)
    edge, node = _twins(graphs.edge_start, lead), _twins(graphs.node_start, lead)
    flow = totals(edge, graphs.flow, len(edge)).astype(np.int64)
    sums = {name: totals(node, evidence.nodes[name], len(node)) for name in NODE_SUMS + OUTSIDE}
    fragments, span = evidence.reads.fragments, evidence.reads.span
    base = graphs.node_start[lead[owners(fragments.start[graphs.node_start])]]
    bases = _bases(problem) + 1e-9

    def mean(values: Floats, weight: Floats) -> Floats:
        total = totals(lead, weight, len(lead))
        return totals(lead, values * weight, len(lead)) / np.maximum(total, 1e-12)

    short = bases * (span > 0)
    reads = evidence.reads._replace(
        fragments=distinct_fragments(fragments, base, len(node)), span=mean(span, short)
    )
    evidence = evidence._replace(
        reads=reads,
        nodes=evidence.nodes | sums,
        library={name: mean(values, bases) for name, values in evidence.library.items()},
    )
    is_valid = problem.is_valid & (lead == np.arange(len(lead)))
    return replace(problem, graphs=graphs._replace(flow=flow), is_valid=is_valid, evidence=evidence)


def _bases(problem: Problem) -> Floats:
    """The bases of all reads in each gene."""
    evidence, gene = evidence_of(problem), owners(problem.graphs.node_start)
    return totals(gene, evidence.nodes["flow"] * evidence.reads.length, len(problem))


def confident(best: Best, least: float | None) -> Candidates:
    """Select: the candidates with enough confidence, each with its `number` in the gene."""
    found, span = best.candidates, evidence_of(best.problem).reads.span
    is_short, is_lone = span[found.gene] > 0, found.facts["whole"] < 1.5
    kinds = {"first": is_short & (found.rank == 0), "short": is_short, "lone": is_lone}
    by_kind = np.select(
        [*kinds.values()], [MIN_CONFIDENCE[k] for k in kinds], MIN_CONFIDENCE["long"]
    )
    confidence = found.facts["confidence"].round(4)
    facts = {"confidence": confidence, "number": found.rank + 1.0}
    facts["expected"] = found.facts["expected"]
    is_chosen = confidence >= (by_kind if least is None else least)
    return found._replace(facts=facts).take(np.flatnonzero(is_chosen))


def counted(problem: Problem, chosen: Candidates, lead: Ints, pool: bool) -> Candidates:
    """Each gene's copy of its lead's transcripts, weighed by its own reads, with their `depth`."""
    first = chosen.first(len(problem))
    sizes = np.diff(first)[lead] * problem.is_valid
    original = ranges(first[lead], sizes)
    found, gene = chosen.take(original), np.repeat(np.arange(len(lead)), sizes)
    paths = found.solutions.paths._replace(gene=gene)
    found = found._replace(solutions=found.solutions._replace(paths=paths))
    rounds, free = (budgets.COUNTING_ROUNDS[pool], 0), np.zeros(len(gene))
    start = found.facts["expected"] * found.facts["confidence"] ** DOUBT
    facts = fitted(problem, found, start, free, rounds, _LEAST_NOISE)
    graphs, reads, count = problem.graphs, evidence_of(problem).reads, facts["count"]
    node = graphs.node_start[gene][owners(paths.start)] + graphs.dst[steps_of(problem, paths)]
    length = np.add.reduceat(reads.length[node], paths.start[:-1])
    fragment_gene = owners(reads.fragments.start[graphs.node_start])
    n_fragments = totals(fragment_gene, reads.fragments.number, len(problem))
    read_bases = (_bases(problem) / np.maximum(n_fragments, 1e-9))[gene]
    span = reads.span[gene]
    found = found.with_facts(
        count=count,
        length=length,
        depth=count * np.minimum(read_bases / length, 1.0),
        effective_length=np.where(span > 0, np.maximum(facts["exposure"], 0.1) * span, np.nan),
    )
    most = np.zeros(len(chosen.gene))
    np.maximum.at(most, original, count)
    return found.take(
        np.flatnonzero((count >= LEAST_COUNT) | (count == most[original]) & (count > 0))
    )


def transcript_tables(problem: Problem, found: Candidates, bugs: list[str]) -> Tables:
    """Verify and write. `tpm` is left null, as it depends on all genes."""
    best = Best(problem)
    best.method[problem.valid] = "assembly"
    weight = np.maximum(np.rint(found.facts["depth"] * UNITS), 1).astype(np.int64)
    found = found._replace(solutions=found.solutions.weighing(weight))
    found = found.take(np.flatnonzero(verify_routes(best, found.solutions, bugs)))
    listing, facts = found.solutions.listing(len(problem)), found.facts
    tables, order = result_tables(best, listing), listing.order
    known = pl.Series(found.known[order])
    names = evidence_of(problem).guide_names.select(pl.all().gather(known.set(known < 0, None)))
    number = pl.Series(facts["number"][order].astype(np.int64))
    tables["paths"] = tables["paths"].with_columns(
        transcript=pl.coalesce(names["transcript"], pl.format("{}.{}", "gene", number)),
        count=facts["count"][order].round(4),
        tpm=pl.lit(None, pl.Float64),
        confidence=facts["confidence"][order],
        length=pl.Series(facts["length"][order], dtype=pl.Int64),
        effective_length=pl.Series(facts["effective_length"][order].round(2), nan_to_null=True),
        gene_id=names["gene_id"],
        gene_name=names["gene_name"],
    )
    return tables
