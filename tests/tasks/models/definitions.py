"""Tiny genes with all that the wider models read, and each model by brute force."""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations, combinations_with_replacement, pairwise, permutations, product

import numpy as np
import polars as pl

from tests.tasks.noisy import definitions as plain

HEAVIEST = 5


@dataclass
class Place:
    """A row, as (src, dst), or a node."""

    name: object
    flow: int | None
    trust: float | None
    penalty: float | None
    length: int
    below: int
    above: int | None

    @property
    def is_node(self):
        return not isinstance(self.name, tuple)


@dataclass
class Gene:
    """`graph` has the rows, their routes and the constraints. `places` are the rows, then nodes."""

    graph: plain.Gene
    places: list

    @cached_property
    def uses(self):
        """[route, place]"""
        nodes = [{n for row in route for n in self.graph.rows[row]} for route in self.graph.routes]
        names = [place.name for place in self.places if place.is_node]
        return np.hstack([self.graph.uses, [[name in own for name in names] for own in nodes]])

    def holds(self, share=1, of="edges"):
        """[route, constraint]"""
        table = np.zeros((len(self.uses), len(self.graph.constraints)), int)
        lengths = {p.name: p.length for p in sorted(self.places, key=lambda p: -p.length)}
        for c, (rows, _) in enumerate(self.graph.constraints):
            nodes, steps = {n for row in rows for n in row}, {s for r in rows for s in pairwise(r)}
            sizes = {
                "edges": dict.fromkeys(steps, 1),
                "nodes": dict.fromkeys(nodes, 1),
                "length": {part: lengths[part] for part in nodes | steps},
            }[of]
            if share == 1 or not any(sizes.values()):
                sizes = dict.fromkeys(nodes | steps if share == 1 else nodes, 1)
            need = Fraction(str(share)) * sum(sizes.values())
            for r, uses in enumerate(self.uses):
                has = {place.name for place, used in zip(self.places, uses, strict=True) if used}
                table[r, c] = sum(size for part, size in sizes.items() if part in has) >= need
        return table


def random_genes(seed, count, *, noise=0.5, holes=True, constrained=True):
    """With `holes`, some flows are 0 or unknown. Two in three genes may have constraints."""
    rng, genes = random.Random(seed), []
    for index in range(count):
        graph = plain.random_gene(rng, constrained=constrained and index % 3 > 0)
        names = [*graph.rows, *sorted({n for row in graph.rows for n in row} - {None})]
        gene = Gene(graph, [Place(name, *[None] * 6) for name in names])
        while True:
            loads = np.array([rng.choice([0, 1, 1, 2, 3]) for _ in graph.routes]) @ gene.uses
            if loads.max() <= HEAVIEST and loads.any() and (holes or noise or loads.all()):
                break
            if rng.random() < 0.02:
                loads = gene.uses.sum(axis=0)
                break
        is_noisy = rng.random() < 2 * noise
        for place, load in zip(gene.places, loads.tolist(), strict=True):
            off = rng.randint(-2, 2) * (is_noisy and rng.random() < noise)
            place.flow = min(max(load + off, int(not holes)), HEAVIEST if noise else 99)
            place.flow = None if holes and rng.random() < 0.2 else place.flow
            place.trust = rng.choice([None, 1, 1, 0, 0.5, 0.3, 2])
            place.penalty = rng.choice([None, 0, 0, 0, 1, 1.5])
            place.length, place.below = rng.randint(0, 3), rng.randint(0, 2)
            place.above = rng.choice([0, 1, None])
        genes.append(gene)
    return genes


def dataset(genes, *, penalties=False, intervals=False):
    """The tables of these genes, named by their index."""
    tables, edges, nodes = {}, [], []
    for index, gene in enumerate(genes):
        for number, place in enumerate(gene.places):
            row = {"gene": f"{index:04}", "flow": place.flow, "trust": place.trust}
            row |= {"length": place.length} | ({"penalty": place.penalty} if penalties else {})
            if place.is_node:
                nodes.append(row | {"node": place.name})
                continue
            if intervals:
                row["flow_min"], row["flow_max"] = _interval(place)
                del row["flow"]
            edges.append(row | {"src": place.name[0], "dst": place.name[1], "edge": number})
    for name, rows in (("edges", edges), ("nodes", nodes)):
        tables[name] = pl.DataFrame(rows, infer_schema_length=None).sample(
            fraction=1, shuffle=True, seed=1
        )
    return plain.dataset([gene.graph for gene in genes]) | tables


def _interval(place):
    if place.flow is None:
        return None, None
    return max(
        place.flow - place.below, 0
    ), None if place.above is None else place.flow + place.above


class Model:
    """One gene under some of the options of `decompose`."""

    def __init__(self, gene, *, penalties=False, intervals=False, **options):
        self.gene, self.options, self.noise = gene, options, options.get("noise")
        flow_on, columns = options.get("flow_on", "edges"), []
        for place in gene.places:
            is_read = flow_on in ("both", "nodes" if place.is_node else "edges")
            trust = place.trust if options.get("trust") and place.trust is not None else 1
            trust *= place.length if options.get("by_length") else 1
            low, high = _interval(place) if intervals and not place.is_node else [place.flow] * 2
            is_charged = penalties and (is_read or not place.is_node)
            is_known = is_read and place.flow is not None
            high = math.inf if high is None else high
            columns.append((low or 0, high, trust * is_known, (place.penalty or 0) * is_charged))
        self.low, self.high, self.trust, self.penalty = np.array(columns, float).T
        self.holds = gene.holds(
            options.get("constraint_share", 1), options.get("share_of", "edges")
        )

    def least(self, k):
        """The least objective of exactly k paths: 0 without errors, infinite with no answer."""
        uses, best = self.gene.uses, math.inf
        if "weight_set" in self.options:
            weights, demands = {*permutations(self.options["weight_set"], k)}, 1e-9
        else:
            weights, demands = (
                product(range(1, max(HEAVIEST, int(self.low.max())) + 1), repeat=k),
                1,
            )
        weights = np.array(list(weights), float)
        for chosen in map(list, combinations_with_replacement(range(len(uses)), k)):
            if len(weights):
                held = weights @ self.holds[chosen] >= np.maximum(self.gene.graph.demands, demands)
                loads = weights[held.all(axis=1)] @ uses[chosen]
                errors = np.maximum(np.maximum(self.low - loads, loads - self.high), 0)
                penalty = self.penalty @ uses[chosen].any(axis=0)
                best = min(best, self._cost(errors, uses[chosen]) + penalty)
        return best

    def fewest(self, most):
        """The least objective of at most so many paths, and the fewest paths that have it."""
        return min((round(self.least(k), 9), k) for k in range(most + 1))

    def least_change(self):
        """The least weighted error of any number of paths."""
        weights = np.array(list(product(range(HEAVIEST + 1), repeat=len(self.gene.uses))))
        held = (weights @ self.holds >= np.maximum(self.gene.graph.demands, 1)).all(axis=1)
        return (np.abs(weights[held] @ self.gene.uses - self.low) @ self.trust).min(
            initial=math.inf
        )

    def _cost(self, errors, uses):
        if self.noise in (None, "bounded"):
            fits = (errors * self.trust <= self.options.get("max_error", 0) + 1e-9).all(axis=1)
            return 0 if fits.any() else math.inf
        if self.noise != "path-error":
            return (errors ** (1 + (self.noise == "least-squares")) @ self.trust).min(
                initial=math.inf
            )
        if not len(errors) or (errors[0] * self.trust)[~uses.any(axis=0)].any():
            return math.inf
        bands = {0: 1} | self.options.get("length_factors", {})
        lengths = uses @ [place.length for place in self.gene.places]
        factors = np.array([bands[max(b for b in bands if b <= length)] for length in lengths])
        most = math.ceil((errors * self.trust).max(axis=1).min() / factors.min(initial=1)) * len(
            uses
        )
        slacks = np.array(list(product(range(most + 1), repeat=len(uses))), float)
        covered = ((errors * self.trust)[:, None] <= (slacks * factors) @ uses + 1e-9).all(axis=2)
        return slacks.sum(axis=1)[covered.any(axis=0)].min(initial=math.inf)


def chosen_by_gain(model, most, amount=0, share=0):
    """The objective at the first number of paths at which one more gains too little."""
    errors = np.minimum.accumulate([model.least(k) for k in range(most + 1)])[1:]
    for error, lower in pairwise(errors):
        if error < math.inf and error - lower <= max(amount, share * error) + 1e-9:
            return error
    return errors[-1]


def smallest_cover(gene, of, trust=False, constraint_share=1, share_of="edges"):
    """The fewest routes that have all that is due and hold the constraints; None if none do."""
    due = [p.is_node == (of == "nodes") and not (trust and p.trust == 0) for p in gene.places]
    table = np.hstack([gene.uses[:, due], gene.holds(constraint_share, share_of)])
    for k in range(len(table) + 1):
        if any(table[list(c)].any(axis=0).all() for c in combinations(range(len(table)), k)):
            return k
    return None
