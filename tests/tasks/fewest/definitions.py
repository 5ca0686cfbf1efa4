"""Seeded random genes, and their minimum decompositions by trying everything.

A gene is a dict from (src, dst, edge id) to a flow. Nothing here uses the package.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import polars as pl


def planted(rng, n_nodes, n_paths, weights, parallel=1, keep=0.7):
    """The sum of random paths, which need not share their first or last node."""
    gene = Counter()
    for _ in range(n_paths):
        weight = rng.choice(weights)
        inner = [node for node in range(1, n_nodes - 1) if rng.random() < keep]
        for src, dst in pairwise([-rng.randrange(2), *inner, n_nodes + rng.randrange(2)]):
            gene[src, dst, rng.randrange(parallel)] += weight
    return dict(gene)


def bubbles(rng, weights, length, width=2):
    """A chain of parallel edges, over which paths with these weights spread at random."""
    gene = Counter()
    for node in range(length):
        for weight in weights:
            gene[node, node + 1, rng.randrange(width)] += weight
    return dict(gene)


def table(genes):
    rows = [
        (f"g{i:05}", *edge, flow) for i, gene in enumerate(genes) for edge, flow in gene.items()
    ]
    columns = ["gene", "src", "dst", "edge", "flow"]
    return pl.DataFrame(rows, schema=columns, orient="row", infer_schema_length=None)


def routes_of(gene):
    def from_node(node):
        edges = [edge for edge in gene if edge[0] == node]
        return [(edge, *rest) for edge in edges for rest in from_node(edge[1])] or [()]

    sources = {edge[0] for edge in gene} - {edge[1] for edge in gene}
    return [route for source in sorted(sources) for route in from_node(source)]


def minimum_decompositions(gene):
    """All of them with integer weights, each as a frozenset of (route, weight)."""
    edges = list(gene)
    routes = {route: [edges.index(edge) for edge in route] for route in routes_of(gene)}

    @cache
    def within(rest, k):
        if not any(rest):
            return {frozenset()}
        found, lightest = set(), min((flow, i) for i, flow in enumerate(rest) if flow)[1]
        for route, used in routes.items() if k else ():
            for weight in range(1, min(rest[i] for i in used) + 1) if lightest in used else ():
                left = tuple(flow - weight * (i in used) for i, flow in enumerate(rest))
                found |= {others | {(route, weight)} for others in within(left, k - 1)}
        return found

    flows = tuple(gene.values())
    return next(found for k in range(len(edges) + 1) if (found := within(flows, k)))


def fewest_integer(gene):
    return len(next(iter(minimum_decompositions(gene))))


def fewest_real(gene):
    """The routes of a minimum are linearly independent, so their weights are determined."""
    routes, flows = routes_of(gene), np.array(list(gene.values()), float)
    uses = np.array([[edge in route for edge in gene] for route in routes], float)
    for k in range(1, len(routes) + 1):
        chosen = uses[np.array(list(combinations(range(len(routes)), k)))]
        gram = chosen @ chosen.transpose(0, 2, 1)
        free = np.abs(np.linalg.det(gram)) > 0.5
        weights = np.linalg.solve(gram[free], (chosen[free] @ flows)[..., None])
        misses = np.abs((weights * chosen[free]).sum(axis=1) - flows).max(axis=1, initial=0)
        if ((misses < 1e-7) & (weights > 1e-7).all(axis=(1, 2))).any():
            return k


def fewest_on_chain(gene):
    """For a chain of bubbles: the fewest integers that can be dealt out to every bubble."""
    layers = {}
    for (src, _, _), flow in gene.items():
        layers.setdefault(src, []).append(flow)

    def partitions(total, k, largest):
        if k == 0 and total == 0:
            yield ()
        for first in range(min(largest, total - k + 1), (total - 1) // k, -1) if k else ():
            yield from ((first, *rest) for rest in partitions(total - first, k - 1, first))

    @cache
    def deals(weights, rooms):
        return not weights or any(
            deals(weights[1:], (*rooms[:i], room - weights[0], *rooms[i + 1 :]))
            for i, room in enumerate(rooms)
            if room >= weights[0]
        )

    total = sum(layers[0])
    for k in range(1, total + 1):
        for weights in partitions(total, k, total):
            if all(deals(weights, tuple(rooms)) for rooms in layers.values()):
                return k


def solutions(result):
    """For each gene, in order, the list of its solutions as lists of (route, weight)."""
    found = {gene: {} for gene in result.genes["gene"]}
    for row in result.paths.iter_rows(named=True):
        steps = zip(pairwise(row["nodes"]), row["edges"], strict=True)
        route = tuple((src, dst, edge) for (src, dst), edge in steps)
        found[row["gene"]].setdefault(row["solution"], []).append((route, row["weight"]))
    return [list(each.values()) for each in found.values()]


def assert_adds_up(genes, result):
    for gene, listed in zip(genes, solutions(result), strict=True):
        assert listed
        for solution in listed:
            total = Counter()
            for route, weight in solution:
                assert weight > 0
                assert not any(edge[1] == route[0][0] or edge[0] == route[-1][1] for edge in gene)
                for edge in route:
                    total[edge] += Fraction(weight).limit_denominator(1000)
            assert total == gene
