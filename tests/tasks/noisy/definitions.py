"""Tiny noisy genes, and each noise model by brute force over their routes."""

import math
import random
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement, pairwise, product

import highspy
import numpy as np
import polars as pl


@dataclass
class Gene:
    """Rows are (src, dst). A constraint is some subpaths, as lists of nodes, and a demand."""

    rows: list
    low: np.ndarray
    high: np.ndarray
    constraints: list = field(default_factory=list)

    @cached_property
    def routes(self):
        """Every path as the indexes of its rows."""
        tails, heads = zip(*self.rows, strict=True)

        def onward(node):
            if node is None or node not in tails:
                return [()]
            return [
                (r, *rest) for r, u in enumerate(tails) if u == node for rest in onward(heads[r])
            ]

        opening = [r for r, u in enumerate(tails) if u is None or u not in heads]
        return [(row, *rest) for row in opening for rest in onward(heads[row])]

    @cached_property
    def uses(self):
        return (
            np.array([[row in route for row in range(len(self.rows))] for route in self.routes]) * 1
        )

    @cached_property
    def holds(self):
        table = np.zeros((len(self.routes), len(self.constraints)), int)
        for (r, route), (c, (parts, _)) in product(
            enumerate(self.routes), enumerate(self.constraints)
        ):
            steps = [self.rows[row] for row in route]
            nodes = {node for step in steps for node in step}
            table[r, c] = all(set(p) <= nodes and set(pairwise(p)) <= set(steps) for p in parts)
        return table

    @property
    def demands(self):
        return np.array([demand for _, demand in self.constraints], float)

    @property
    def width(self):
        return next(
            k
            for k in range(1, len(self.routes) + 1)
            if any(
                self.uses[list(c)].any(axis=0).all()
                for c in combinations(range(len(self.routes)), k)
            )
        )


def random_gene(rng, *, intervals=False, constrained=False, largest=5):
    """A gene with 2 to 6 routes, which may have parallel edges, several ends and inner ends."""
    while True:
        n_nodes = rng.randint(3, 6)
        rows = [pair for pair in combinations(range(n_nodes), 2) if rng.random() < 0.5]
        if not rows:
            continue
        for extra in (rng.choice(rows), (None, rng.choice(rows)[0]), (rng.choice(rows)[1], None)):
            rows += [extra] * (rng.random() < 0.15)
        gene = Gene(rows, None, None)
        if 2 <= len(gene.routes) <= 6:
            break
    planted = np.array([rng.choice([0, 1, 1, 2, 3]) for _ in gene.routes]) @ gene.uses
    flow = np.clip(planted + [rng.randint(-2, 2) * (rng.random() < 0.6) for _ in rows], 1, largest)
    gene.low = gene.high = flow
    if intervals:
        gene.low = np.maximum(flow - [rng.randint(0, 3) for _ in rows], 0)
        gene.high = np.minimum(flow + [rng.randint(0, 2) for _ in rows], largest)
    for _ in range(rng.randint(1, 3) * constrained):
        walk = _nodes(gene, rng.choice(gene.routes))
        parts = [_stretch(rng, walk)]
        if rng.random() < 0.3:
            other = walk if rng.random() < 0.8 else _nodes(gene, rng.choice(gene.routes))
            parts.append(_stretch(rng, other))
        gene.constraints.append((parts, rng.choice([0, 0, 0, 2, 3])))
    return gene


def _nodes(gene, route):
    nodes = [gene.rows[route[0]][0], *(gene.rows[row][1] for row in route)]
    return [node for node in nodes if node is not None]


def _stretch(rng, walk):
    first = rng.randrange(len(walk))
    return walk[first : first + rng.randint(1, 4)]


def random_genes(seed, count, constrained=True, **kinds):
    """If `constrained`, two in three of them have constraints."""
    rng = random.Random(seed)
    return [random_gene(rng, constrained=constrained and i % 3 > 0, **kinds) for i in range(count)]


def dataset(genes, *, intervals=False):
    """The tables of these genes, named by their index."""
    edges = pl.DataFrame(
        [
            (f"{index:04}", *row, number, float(gene.low[number]), float(gene.high[number]))
            for index, gene in enumerate(genes)
            for number, row in enumerate(gene.rows)
        ],
        {"gene": str, "src": int, "dst": int, "edge": int, "flow_min": float, "flow_max": float},
        orient="row",
    )
    tables = {"edges": edges if intervals else edges.drop("flow_min").rename({"flow_max": "flow"})}
    rows = [
        (f"{index:04}", number, part, float(demand))
        for index, gene in enumerate(genes)
        for number, (parts, demand) in enumerate(gene.constraints)
        for part in parts
    ]
    if rows:
        schema = {"gene": str, "constraint": int, "nodes": pl.List(pl.Int64), "demand": float}
        tables["constraints"] = pl.DataFrame(rows, schema, orient="row")
    return tables


@cache
def _tuples(values, k):
    return np.array(list(product(values, repeat=k)), int).reshape(len(values) ** k, k)


def _answers(gene, k, heaviest):
    """For each k routes, their rows and the loads of all integer weights that meet the demands."""
    weights = _tuples(range(1, heaviest + 1), k)
    for chosen in map(list, combinations_with_replacement(range(len(gene.routes)), k)):
        meet = (weights @ gene.holds[chosen] >= np.maximum(gene.demands, 1)).all(axis=1)
        yield gene.uses[chosen], weights[meet] @ gene.uses[chosen]


def _all_loads(gene, heaviest):
    """The loads of all integer answers, and the number of distinct routes of each."""
    weights = _tuples(range(heaviest + 1), len(gene.routes))
    weights = weights[(weights @ gene.holds >= np.maximum(gene.demands, 1)).all(axis=1)]
    return weights @ gene.uses, weights


def fitting_counts(gene, low, high):
    """Every number of paths with integer weights that fits the intervals."""
    loads, weights = _all_loads(gene, int(high.max()))
    weights = weights[((low <= loads) & (loads <= high)).all(axis=1)]
    spans = np.unique(np.column_stack([(weights > 0).sum(axis=1), weights.sum(axis=1)]), axis=0)
    return {k for distinct, total in spans for k in range(distinct, total + 1)}


def least_change(gene):
    """The least absolute error of any number of paths, and the fewest paths with it."""
    loads, weights = _all_loads(gene, max(math.ceil(gene.high.max()), 3))
    errors = np.abs(loads - gene.high).sum(axis=1).round(9)
    if not len(errors):
        return math.inf, 0
    return errors.min(), (weights[errors == errors.min()] > 0).sum(axis=1).min()


def least_error(gene, noise, k):
    """The least objective of exactly k paths with integer weights; infinite if there are none."""
    best, heaviest = math.inf, max(math.ceil(gene.high.max()), 3)
    for uses, loads in _answers(gene, k, heaviest):
        errors = np.abs(loads - gene.high)
        if noise != "path-error":
            costs = (errors ** (1 + (noise == "least-squares"))).sum(axis=1)
        elif uses.any(axis=0).all():
            slacks = _tuples(range(heaviest + k), k)
            covered = (errors[:, None] <= slacks @ uses).all(axis=2)
            costs = slacks.sum(axis=1)[covered.any(axis=0)]
        else:
            continue
        best = costs.astype(float).min(initial=best)
    return best


def linear_minimum(cost, matrix, lower):
    """The least `cost @ x` with `matrix @ x >= lower` and x >= 0."""
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(cost), np.zeros(len(cost)), np.full(len(cost), np.inf))
    solver.changeColsCost(len(cost), np.arange(len(cost)), np.array(cost, float))
    for row, bound in zip(matrix, lower, strict=True):
        solver.addRow(bound, np.inf, len(row), np.arange(len(row)), row.astype(float))
    solver.run()
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue() if solved else math.inf


def least_real_error(gene, noise, k):
    """The least objective of at most k paths with real weights. For intervals: 0 or infinite."""
    best, flow = math.inf, gene.high
    for size in range(1, k + 1):
        for chosen in map(list, combinations(range(len(gene.routes)), size)):
            uses, holds = gene.uses[chosen].T, gene.holds[chosen].T
            if noise == "least-squares":
                weights = np.linalg.lstsq(uses, flow)[0]
                cost = ((uses @ weights - flow) ** 2).sum() if weights.min() >= 0 else math.inf
            else:
                room = {"least-absolute": np.eye(len(flow)), "path-error": uses}.get(
                    noise, uses[:, :0]
                )
                weight_rows = np.vstack([holds, np.eye(size)])
                padded = np.hstack([weight_rows, np.zeros((len(weight_rows), room.shape[1]))])
                matrix = np.vstack([np.hstack([uses, room]), np.hstack([-uses, room]), padded])
                lower = [*gene.low, *-flow, *np.maximum(gene.demands, 1e-6), *[1e-6] * size]
                cost = linear_minimum([0] * size + [1] * room.shape[1], matrix, lower)
            best = min(best, cost)
    return best
