"""Which genes have a cycle."""

from graphlib import CycleError, TopologicalSorter

import polars as pl

from flowbatch.checks.faults import GENE, NO_FAULTS, dst, src

_PEELINGS = 24


def cycle_faults(edges: pl.DataFrame) -> pl.DataFrame:
    """One fault for each gene with a cycle. `edges` has no null end.

    A gene whose ids only rise, or only fall, has none. Of the others, edges out of a source or into
    a sink are peeled off, for all genes at once. Only what is left is searched gene by gene.
    """
    rises = src < dst
    rest = edges.select(GENE, src, dst).filter((rises.any() & ~rises.all()).over(GENE))
    for _ in range(_PEELINGS):
        size = rest.height
        rest = rest.join(rest.select(GENE, src=dst), [GENE, "src"], "semi")
        rest = rest.join(rest.select(GENE, dst=src), [GENE, "dst"], "semi")
        if rest.height in (0, size):
            break
    found = []
    for gene, tails, heads in rest.sort(src, dst).group_by(GENE).agg(src, dst).iter_rows():
        sorter: TopologicalSorter[object] = TopologicalSorter()
        for tail, head in zip(tails, heads, strict=True):
            sorter.add(head, tail)
        try:
            sorter.prepare()
        except CycleError as error:
            found.append((gene, f"node {error.args[1][0]} lies on a cycle"))
    return pl.DataFrame(found, NO_FAULTS.schema, orient="row")
