"""Seeded random cohorts, and their fewest shared paths by trying every set.

A sample is a dict from (src, dst, edge id) to a flow, and a cohort a list of them. Null ends are
None. Nothing here uses the package.
"""

from collections import Counter
from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import polars as pl


def planted(rng, n_samples, n_paths, weights, layers=3, absent=0.3):
    """Samples with their own weights on shared routes through a chain of bubbles."""
    routes = []
    for _ in range(n_paths):
        nodes = [0, *(node for node in range(1, layers) if rng.random() < 0.85), layers]
        nodes = nodes[rng.random() < 0.1 and len(nodes) > 2 :]
        steps = [(src, dst, rng.randrange(2)) for src, dst in pairwise(nodes)]
        routes.append(((None, nodes[0], None), *steps, (layers, None, None)))
    cohort = []
    for _ in range(n_samples):
        sample = Counter()
        for route in [route for route in routes if rng.random() >= absent] or routes[:1]:
            sample.update(dict.fromkeys(route, rng.choice(weights)))
        cohort.append(dict(sample))
    return cohort


def table(cohorts):
    rows = [
        (f"s{s}", f"g{g:04}", *edge, flow)
        for g, cohort in enumerate(cohorts)
        for s, sample in enumerate(cohort)
        for edge, flow in sample.items()
    ]
    columns = ["sample", "gene", "src", "dst", "edge", "flow"]
    return pl.DataFrame(rows, schema=columns, orient="row", infer_schema_length=None)


def routes_of(sample):
    def after(node):
        edges = [edge for edge in sample if edge[0] == node]
        return [(e, *rest) for e in edges for rest in ([()] if e[1] is None else after(e[1]))]

    return after(None)


def holds(route, nodes):
    own = [edge[1] for edge in route[:-1]]
    return any(own[i : i + len(nodes)] == list(nodes) for i in range(len(own)))


def whole_supports(sample, error=0, constraints=()):
    """Every set of routes with whole weights above 0 that are within the error of the flow.

    A constraint is a pair of nodes and a demand.
    """
    edges, routes = list(sample), routes_of(sample)
    rows = [
        ([edge in route for route in routes], sample[edge] - error, sample[edge] + error)
        for edge in edges
    ] + [([holds(r, nodes) for r in routes], max(need, 1), np.inf) for nodes, need in constraints]
    closes = [max((i for i, on in enumerate(row[0]) if on), default=-1) for row in rows]

    @cache
    def rest(index, loads):
        if any(
            last < index and load < row[1]
            for last, load, row in zip(closes, loads, rows, strict=True)
        ):
            return set()
        if index == len(routes):
            return {frozenset()}
        room = min(row[2] - load for load, row in zip(loads, rows, strict=True) if row[0][index])
        return {
            others | {routes[index]} if weight else others
            for weight in range(room + 1)
            for others in rest(
                index + 1,
                tuple(load + weight * row[0][index] for load, row in zip(loads, rows, strict=True)),
            )
        }

    return rest(0, (0,) * len(rows))


def real_supports(sample):
    """Every independent set of routes with real weights above 0. Any other set holds one."""
    routes, flow, found = routes_of(sample), np.array(list(sample.values()), float), set()
    uses = np.array([[edge in route for route in routes] for edge in sample], float)
    for k in range(1, np.linalg.matrix_rank(uses) + 1):
        for chosen in combinations(range(len(routes)), k):
            weights, _, rank, _ = np.linalg.lstsq(uses[:, chosen], flow)
            if rank == k and weights.min() > 1e-7 and np.allclose(uses[:, chosen] @ weights, flow):
                found.add(frozenset(routes[index] for index in chosen))
    return found


def fewest_shared(supports):
    """The size of the smallest set that holds one support of each sample."""
    unions = {frozenset()}
    for own in supports:
        least = [one for one in own if not any(other < one for other in own)]
        unions = {union | one for union, one in product(unions, least)}
    return min(map(len, unions))


def answers(result):
    """For each gene and sample, a dict from route to weight."""
    found = {key: {} for key in result.genes.select("gene", "sample").rows()}
    for row in result.paths.iter_rows(named=True):
        steps = zip(pairwise([None, *row["nodes"], None]), [None, *row["edges"], None], strict=True)
        found[row["gene"], row["sample"]][tuple((*ends, edge) for ends, edge in steps)] = row[
            "weight"
        ]
    return found
