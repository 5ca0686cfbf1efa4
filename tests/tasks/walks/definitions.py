"""Every model of walks by its definition. Here a walk is how often it takes each edge."""

import math
import random
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, combinations_with_replacement, pairwise, product

import numpy as np
import polars as pl


@dataclass(frozen=True)
class Gene:
    edges: tuple
    """Pairs of nodes. None is a start or an end, and a pair may come twice."""
    flow: tuple
    constraints: tuple = ()
    """Pairs of a demand and some lists of nodes."""

    def walks(self, caps, again=False):
        """All walks that take each edge at most so often; or if `again`, all sums of walks."""
        tails, heads = ({edge[end] for edge in self.edges} for end in (0, 1))
        empty = (0,) * len(self.edges)
        starts = [node for node in tails if node is None or node not in heads]
        todo = [(node, empty) for node in starts]
        seen, found = set(), set()
        while todo:
            node, counts = todo.pop()
            for index, (tail, head) in enumerate(self.edges):
                if tail == node and counts[index] < caps[index]:
                    state = head, (*counts[:index], counts[index] + 1, *counts[index + 1 :])
                    if head is None or head not in tails:
                        if again and state[1] not in found:
                            todo += [(node, state[1]) for node in starts]
                        found.add(state[1])
                    elif state not in seen:
                        seen.add(state)
                        todo.append(state)
        return sorted(found)

    def holds(self, walk):
        """For each constraint, whether the walk has all its nodes and steps."""
        steps = {edge for edge, count in zip(self.edges, walk, strict=True) if count}
        nodes = {node for edge in steps for node in edge}
        return tuple(
            all({*row} <= nodes and {*pairwise(row)} <= steps for row in rows)
            for _, rows in self.constraints
        )

    @property
    def demands(self):
        return tuple(max(demand, 1) for demand, _ in self.constraints)


def fewest(gene):
    """The fewest walks with whole weights that add up to the flow; None if there are none."""
    walks = [(walk, gene.holds(walk)) for walk in gene.walks(gene.flow)]

    @cache
    def needed(left, owed):
        if not any(left):
            return math.inf if any(owed) else 0
        edge, best = next(index for index, flow in enumerate(left) if flow), math.inf
        for walk, holds in walks:
            most = min(flow // count for flow, count in zip(left, walk, strict=True) if count)
            for weight in range(1, most + 1 if walk[edge] else 1):
                rest = tuple(flow - weight * count for flow, count in zip(left, walk, strict=True))
                still = tuple(max(a - weight * b, 0) for a, b in zip(owed, holds, strict=True))
                best = min(best, 1 + needed(rest, still))
        return best

    best = needed(gene.flow, gene.demands)
    return None if best == math.inf else best


def least_cover(gene, of):
    """The fewest walks that have every node or edge, and hold the constraints."""

    def has(walk):
        steps = [(index, edge) for index, edge in enumerate(gene.edges) if walk[index]]
        nodes = {node for _, edge in steps for node in edge} - {None}
        held = {("constraint", index) for index, does in enumerate(gene.holds(walk)) if does}
        return frozenset(held | (nodes if of == "nodes" else {index for index, _ in steps}))

    sets = {has(walk) for walk in gene.walks([4] * len(gene.edges))}
    sets = [one for one in sets if not any(one < other for other in sets)]
    everything = frozenset().union(*sets)
    if not all(("constraint", index) in everything for index in range(len(gene.constraints))):
        return None
    sizes = range(1, len(sets) + 1)
    return next(
        k for k in sizes for some in combinations(sets, k) if frozenset().union(*some) == everything
    )


def least_error(gene, noise, k, repeats, *, exactly=False, trust=1):
    """The least objective of up to k walks, 1 or 2, that take no edge more than `repeats` times."""
    walks = gene.walks([repeats] * len(gene.edges))
    counts = np.array([*walks, [0] * len(gene.edges)][: len(walks) + (not exactly)])
    holds = np.array([gene.holds(walk) for walk in counts]).reshape(len(counts), -1)
    weights = range(1, max(*gene.flow, *gene.demands, 1) + 2)
    second, best = (np.arange(len(counts)) if k == 2 else [0]), math.inf
    one, other = counts[:, None], counts[None, second] * (k - 1)
    for first_weight, second_weight in combinations_with_replacement(weights, 2):
        held = first_weight * holds[:, None] + second_weight * holds[None, second] * (k - 1)
        is_allowed = (held >= gene.demands).all(axis=2)
        miss = np.abs(first_weight * one + second_weight * other - gene.flow) * trust
        if noise == "least-absolute":
            best = min(best, miss.sum(axis=2)[is_allowed].min(initial=10**9))
            continue
        for slacks in product(range(weights[-1] + 1), repeat=2):
            if sum(slacks) < best:
                fits = (miss <= slacks[0] * one + slacks[1] * other).all(axis=2)
                best = sum(slacks) if (fits & is_allowed).any() else best
    return best if best < 10**9 else math.inf


def least_change(gene, trust=1):
    """How near a sum of walks can be, which gives each node and step of a constraint its demand."""
    caps = [2 * max(*gene.flow, *gene.demands, 1)] * len(gene.edges)
    sums = [(0,) * len(caps), *gene.walks(caps, again=True)]
    sink = max({dst for _, dst in gene.edges} - {src for src, _ in gene.edges} - {None}, default=0)

    def is_enough(flow):
        return all(
            sum(
                f
                for edge, f in zip(gene.edges, flow, strict=True)
                if edge[: len(step)] == step or (edge[1],) == step == (sink,)
            )
            >= max(demand, 1)
            for demand, rows in gene.constraints
            for row in rows
            for step in [*pairwise(row), *zip(row)]
        )

    return min(
        (np.abs(np.subtract(flow, gene.flow)) * trust).sum() for flow in sums if is_enough(flow)
    )


def random_genes(
    seed,
    count,
    *,
    nodes=4,
    walks=3,
    heaviest=4,
    noise=0,
    constraints=0,
    parallel=False,
    most_edges=9,
):
    """Sums of random walks, each with a cycle. Some start or end on it."""
    rng, genes = random.Random(seed), []
    while len(genes) < count:
        flow, routes = {}, []
        for _ in range(rng.randint(1, walks)):
            inner = rng.choices(range(1, nodes + 1), k=rng.randint(1, nodes))
            route = [rng.choice([0, 0, None]), *inner, rng.choice([nodes + 1, nodes + 1, None])]
            weight = rng.randint(1, heaviest)
            routes.append([node for node in route if node is not None])
            for step in pairwise(route):
                edge = step, parallel and None not in step and rng.random() < 0.2
                flow[edge] = flow.get(edge, 0) + weight
        if len(flow) > most_edges or all(len({*route}) == len(route) for route in routes):
            continue
        measured = [max(each + rng.randint(-noise, noise), 1) for each in flow.values()]
        gene = Gene(tuple(step for step, _ in flow), tuple(measured))

        def row(routes=routes):
            route = rng.choice(routes)
            first = rng.randrange(len(route))
            return tuple(route[first : first + rng.randint(1, 3)])

        rows = [tuple(row() for _ in range(rng.randint(1, 2))) for _ in range(constraints)]
        genes.append(replace(gene, constraints=tuple((rng.choice([0, 0, 0, 2]), r) for r in rows)))
    return genes


def dataset(genes):
    edges = [
        (number, *edge, flow, index)
        for number, gene in enumerate(genes)
        for index, (edge, flow) in enumerate(zip(gene.edges, gene.flow, strict=True))
    ]
    columns = dict.fromkeys(["gene", "src", "dst", "flow", "edge"], pl.Int64)
    tables = {"edges": pl.DataFrame(edges, columns, orient="row")}
    rows = [
        (number, index, list(row), demand)
        for number, gene in enumerate(genes)
        for index, (demand, rows) in enumerate(gene.constraints)
        for row in rows
    ]
    if rows:
        columns = ["gene", "constraint", "nodes", "demand"]
        tables["constraints"] = pl.DataFrame(rows, columns, orient="row")
    return tables


def fewest_on_nodes(gene, flows, most):
    """The fewest walks whose visits add up to these flows of nodes; None if not within `most`."""
    walks = {
        (tuple(visits(gene, walk, node) for node in flows), gene.holds(walk))
        for walk in gene.walks([max(flows.values()) + 1] * len(gene.edges))
    }
    states = {(tuple(flows.values()), gene.demands)}
    for k in range(most + 1):
        if any(not any(left) and not any(owed) for left, owed in states):
            return k
        states = {
            (rest, tuple(max(a - weight * b, 0) for a, b in zip(owed, holds, strict=True)))
            for left, owed in states
            for times, holds in walks
            for weight in range(1, max(*left, *owed, 1) + 1)
            if min(rest := tuple(a - weight * b for a, b in zip(left, times, strict=True))) >= 0
        }
    return None


def visits(gene, counts, node):
    """How often a walk or a flow passes a node."""
    pairs = list(zip(gene.edges, counts, strict=True))
    return max(sum(count for edge, count in pairs if edge[end] == node) for end in (0, 1))
